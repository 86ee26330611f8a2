# @package _global_
# The circuits of source=helmi on a simulated Helmi, offline. Times are in µs.
defaults:
  - override /grid: hardware

shots: 1024
source:
  _target_: qlt.sources.helmi_twin.HelmiTwin
  qubits: [0, 1]
  patches: null
  coupling_map: null
  wait: padding
  step: 0.12
  auxiliary: null
  circuit: null
  granularity: 0.008
  passes: 1
  pulse_length: null
  circuits_per_job: 100
