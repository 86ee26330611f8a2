# @package _global_
# A simulated Markovian qubit that precesses, decays and dephases.
defaults:
  - override /source: lindbladian

source:
  qubits: 1
  hamiltonian: {Z: 1.0}
  jumps:
    - {operator: "-", rate: 0.5}
    - {operator: Z, rate: 0.1}
