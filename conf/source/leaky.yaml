# @package _global_
# Qubits with a third level, simulated. As it stands, a repeated CZ that takes 11 to 02 with 1% a gate.
defaults:
  - override /grid: even

grid:
  times: [1, 2, 3, 4, 5, 6, 8, 11, 16, 23, 32]

source:
  _target_: qlt.sources.leaky.LeakySimulator
  qubits: 2
  hamiltonian: {ZI: 0.785398, IZ: 0.785398, ZZ: -0.785398}
  jumps:
    - {operator: -I, rate: 0.001}
    - {operator: I-, rate: 0.001}
  transitions:
    - {from: "11", to: "02", coupling: 0.11, detuning: 1.5}
    - {from: I2, to: I1, rate: 0.002}
  outcomes: 3
  confusion: 0.02
  prepare_2: false
  state_error: 0.02
  povm_error: 0.04
  time_unit: gates
  model_seed: null
