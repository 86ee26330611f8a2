# As many samples as the paper takes.
samples: 6
verdict_samples: null
