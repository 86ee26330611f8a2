seed: 0
shots: 20
at: null
output_dir: null
dry_run: false
report: true
progress: false
threads: 1
model:
  hamiltonian: {}
  jumps: []
  search: true
chip:
  workers: null
  launcher: joblib
  slurm: {}
  pages: 3
planner:
  goal: device
  shots: null
  pilot: null
  t1: null
  t2: null
  detuning: null
  zz: null
  readout_error: null
watch: qlt/sources
grid:
  times:
  - 0.36
  - 1.2
  dt: []
  change: null
settings:
  subset: null
  calibration: all
source:
  _target_: qlt.sources.iqm.IqmSource
  qubits:
  - 1
  patches: null
  coupling_map: null
  wait: padding
  step: 0.12
  auxiliary: null
  circuit: null
  granularity: 0.008
  passes: 1
  circuits_per_job: 18
  quantum_computer: stand-in
  use_timeslot: false
  queued_jobs: 10
  retries: 6
  pause: 0.5
  lost_job: null
maps:
  rank: null
optimizer:
  _target_: qlt.estimators.optimizers.Direct
bootstrap:
  samples: 0
  verdict_samples: null
estimator:
  _target_: qlt.estimators.generator.joint.Joint
  anchor: true
tracking:
  enabled: false
  experiment: null
  run_name: null
