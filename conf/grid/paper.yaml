# Each time with t ± dt, where dt changes the probabilities by 0.02 on average. Simulators only.
times: [0.1, 0.2, 0.3, 0.4]
dt: []
change: 0.02
