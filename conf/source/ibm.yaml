# @package _global_
# The IBM machine that source.backend names, through IBM's saved account or QISKIT_IBM_TOKEN. Times are in µs.
defaults:
  - override /grid: hardware

shots: 1024
source:
  _target_: qlt.sources.ibm.IbmSource
  backend: null
  qubits: [0, 1]
  patches: null
  coupling_map: null
  wait: delay
  step: 0.12
  auxiliary: null
  circuit: null
  granularity: 0.004
  passes: 1
  pulse_length: null
  rep_delay: null
  circuits_per_job: 2000
  account: null
  batch: true
  queued_jobs: 10
  retries: 6
  pause: 2.0
  lost_job: null
