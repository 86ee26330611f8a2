# @package _global_
# Circuits on a simulated chip. Times are in µs, frequencies in MHz.
defaults:
  - override /grid: hardware

shots: 1024
source:
  _target_: qlt.sources.aer.AerSource
  qubits: [0, 1]
  patches: null
  coupling_map: null
  wait: delay
  step: 0.12
  auxiliary: null
  circuit: null
  granularity: 0.001
  passes: 1
  pulse_length: null
  circuits_per_job: 100
  t1: [30.0, 20.0, 25.0, 35.0, 22.0]
  t2: [18.0, 12.0, 20.0, 15.0, 10.0]
  detuning: [0.05, -0.03, 0.02, -0.04, 0.06]
  zz: 0.02
  preparation_error: 0.01
  readout_error: 0.02
  spectator: false
  spectator_zz: 0.3
  scatter: null
  defects: []
  model_seed: 0
