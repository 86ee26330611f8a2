samples: 200
verdict_samples: null
