# @package _global_
# A random Kraus map, simulated.
defaults:
  - override /grid: single

source:
  _target_: qlt.sources.kraus.KrausSimulator
  qubits: 2
  rank: null
  state_error: 0.1
  povm_error: 0.2
  time_unit: null
  model_seed: null
  flaws:
    pulse_angle: 0.0
    pulse_lean: 0.0
