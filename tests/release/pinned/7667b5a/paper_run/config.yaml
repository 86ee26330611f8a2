# qlt config, format 1
seed: 0
shots: 10000
at: null
output_dir: paper_run
dry_run: false
report: false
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
  - 0.2
  - 0.4
  dt:
  - 0.02
  change: null
settings:
  subset: null
  calibration: all
source:
  _target_: qlt.sources.environment.EnvironmentSimulator
  qubits: 1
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
  samples: 5
  verdict_samples: 39
estimator:
  _target_: qlt.estimators.paper.choices.Paper
  difference: central
  dt: null
  calibration: z
tracking:
  enabled: false
  experiment: null
  run_name: null
