# @package _global_
# The IQM machine that IQM_SERVER_URL, IQM_QUANTUM_COMPUTER and IQM_TOKEN name. Times are in µs.
defaults:
  - override /grid: hardware

shots: 1024
source:
  _target_: qlt.sources.iqm.IqmSource
  qubits: [0, 1]
  patches: null
  coupling_map: null
  wait: delay
  step: 0.12
  auxiliary: null
  circuit: null
  granularity: 0.008
  passes: 1
  pulse_length: null
  circuits_per_job: 100
  quantum_computer: ${oc.env:IQM_QUANTUM_COMPUTER,null}
  use_timeslot: false
  queued_jobs: 10
  retries: 6
  pause: 0.5
  lost_job: null
