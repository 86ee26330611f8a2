# No resampling: no intervals, and no p-value for the verdict.
samples: 0
verdict_samples: null
