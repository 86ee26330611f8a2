# @package _global_
# A simulated repeated CZ that takes 11 to 02 with 1% a gate, read with three outcomes.
defaults:
  - override /source: leaky

grid:
  times: [1, 2, 3, 4, 5, 6, 8, 11, 16, 23, 32]

source:
  hamiltonian: {ZI: 0.785398, IZ: 0.785398, ZZ: -0.785398}
  jumps:
    - {operator: -I, rate: 0.001}
    - {operator: I-, rate: 0.001}
  transitions:
    - {from: "11", to: "02", coupling: 0.11, detuning: 1.5}
    - {from: I2, to: I1, rate: 0.002}
  state_error: 0.02
  povm_error: 0.04
  time_unit: gates
