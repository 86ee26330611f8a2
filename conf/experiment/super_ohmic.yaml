# @package _global_
# Pure dephasing by a cold bath with J(ω) = η ω⁴ exp(−ω), simulated, for η = 0.4. The rate is
# γ = 6η sin(4 arctan t)/(1 + t²)², which is negative from t = 1 on.
defaults:
  - override /source: lindbladian

source:
  qubits: 1
  state_error: 0.02
  povm_error: 0.05
  jumps:
    - {operator: Z, rate: 0.4 * 12 * t * (1 - t**2) / (1 + t**2)**4}
grid:
  times: [0.0, 0.2, 0.4, 0.6, 0.8, 1.0, 1.2, 1.4, 1.6, 1.8, 2.0, 2.4, 2.8, 3.2, 3.6, 4.0]
