# @package _global_
# One or two qubits with a third level, simulated. experiment/leaky_cz.yaml is an example.
defaults:
  - override /grid: even

source:
  _target_: qlt.sources.leaky.LeakySimulator
  qubits: 2
  hamiltonian: {}
  jumps: []
  transitions: []
  outcomes: 3
  confusion: 0.02
  prepare_2: false
  state_error: 0.1
  povm_error: 0.2
  time_unit: null
  model_seed: null
  flaws:
    pulse_angle: 0.0
    pulse_lean: 0.0
