# @package _global_
# A generator of your own, simulated. experiment/damped_qubit.yaml and experiment/eternal.yaml are examples.
defaults:
  - override /grid: even

source:
  _target_: qlt.sources.lindbladian.LindbladianSimulator
  qubits: 2
  hamiltonian: {}
  jumps: []
  state_error: 0.1
  povm_error: 0.2
  time_unit: null
  model_seed: null
  hidden_qubits: 0
  hidden_excitation: 0.5
  frequency_noise: []
  flaws:
    pulse_angle: 0.0
    pulse_lean: 0.0
    t1_wander: 0.0
    dephasing_wander: 0.0
    frequency_wander: 0.0
    passes: 1
    broken_times: []
