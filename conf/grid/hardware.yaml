# The paper's experiment, in µs: τ = 3, 10, 20 T and dt = T, 2T, with T = 120 ns.
times: [0.36, 1.2, 2.4]
dt: [0.12, 0.24]
change: null
