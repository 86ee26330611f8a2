# qlt config, format 1
seed: 0
shots: 1024
at: null
output_dir: chip
dry_run: false
report: false
progress: false
threads: 1
model:
  hamiltonian: {}
  jumps: []
  search: true
chip:
  workers: 1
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
  - 2
  - 8
  dt: []
  change: null
settings:
  subset: null
  calibration: all
source:
  _target_: qlt.sources.aer.AerSource
  qubits:
  - 0
  - 1
  patches:
  - - 0
    - 1
  - - 2
  coupling_map:
  - - 0
    - 1
  - - 1
    - 2
  wait: delay
  step: 0.12
  auxiliary: null
  circuit: null
  granularity: 0.001
  passes: 1
  circuits_per_job: 999
  t1:
  - 30.0
  - 20.0
  - 25.0
  - 35.0
  - 22.0
  t2:
  - 18.0
  - 12.0
  - 20.0
  - 15.0
  - 10.0
  detuning:
  - 0.05
  - -0.03
  - 0.02
  - -0.04
  - 0.06
  zz: 0.02
  preparation_error: 0.01
  readout_error: 0.02
  spectator: false
  spectator_zz: 0.3
  scatter: null
  defects: []
  model_seed: 0
maps:
  rank: null
optimizer:
  _target_: qlt.estimators.optimizers.Direct
bootstrap:
  samples: 5
  verdict_samples: 39
estimator:
  _target_: qlt.estimators.generator.joint.Joint
  anchor: true
tracking:
  enabled: false
  experiment: null
  run_name: null
