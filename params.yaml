seed: 0
shots: 10000
sequences:
- free
at: null
output_dir: null
dry_run: false
report: true
progress: true
threads: 1
model:
  hamiltonian: {}
  jumps: []
  search: true
  pulse_length: null
  pulse_error: null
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
  - 0.1
  - 0.2
  - 0.3
  - 0.4
  dt: []
  change: 0.02
settings:
  subset: null
  calibration: all
source:
  _target_: qlt.sources.environment.EnvironmentSimulator
  qubits: 2
  environment_qubits: 2
  alpha: 1.0
  g: 0.5
  gue_scale: 1.0
  environment_state: ground
  state_error: 0.1
  povm_error: 0.2
  time_unit: null
  model_seed: null
  flaws:
    pulse_angle: 0.0
    pulse_lean: 0.0
    broken_times: []
maps:
  rank: null
optimizer:
  _target_: qlt.estimators.optimizers.Direct
bootstrap:
  samples: 200
  verdict_samples: null
estimator:
  _target_: qlt.estimators.generator.joint.Joint
  anchor: true
tracking:
  enabled: true
  experiment: null
  run_name: null
