# @package _global_
# The damped Jaynes-Cummings model, simulated: a qubit decays into a Lorentzian line of half-width λ = 0.25, which is
# Δ = 2 away, with the coupling g = 1. With one excitation the line acts as a two-level system that decays at 2λ.
defaults:
  - override /source: lindbladian

source:
  qubits: 1
  state_error: 0.02
  povm_error: 0.05
  hidden_qubits: 1
  hidden_excitation: 0.0
  hamiltonian: {XX: 0.5, YY: 0.5, IZ: 1.0}
  jumps:
    - {operator: "I-", rate: 0.5}
grid:
  times: [0.0, 0.2, 0.4, 0.6, 0.8, 1.0, 1.2, 1.4, 1.6, 1.8, 2.0, 2.2, 2.4, 2.6, 2.8, 3.0, 3.2, 3.4, 3.6, 3.8, 4.0, 4.2, 4.4]
