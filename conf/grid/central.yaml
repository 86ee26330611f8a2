# Each time with t ± dt, for every dt.
times: [0.1, 0.2, 0.3, 0.4]
dt: [0.02]
change: null
