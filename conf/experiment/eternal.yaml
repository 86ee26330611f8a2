# @package _global_
# A simulated qubit with rates (1, 1, −tanh t), which has memory at every t > 0.
defaults:
  - override /source: lindbladian

source:
  qubits: 1
  jumps:
    - {operator: X, rate: 0.5}
    - {operator: "Y", rate: 0.5}
    - {operator: Z, rate: -0.5 * tanh(t)}
