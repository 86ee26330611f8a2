# qlt config, format 1
seed: 0
shots: 10000
at: null
output_dir: planned_run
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
  shots: 100000
  pilot: null
  t1: 4
  t2: 6
  detuning: 0.02
  zz: null
  readout_error: null
watch: qlt/sources
grid:
  times:
  - 0.0
  - 0.1
  - 0.2
  - 0.3
  - 0.4
  - 0.5
  - 0.6
  - 0.7
  - 0.8
  - 0.9
  - 1.0
  dt: []
  change: null
settings:
  subset: null
  calibration: all
source:
  _target_: qlt.sources.lindbladian.LindbladianSimulator
  qubits: 1
  hamiltonian:
    Z: 1.0
  jumps:
  - operator: '-'
    rate: 0.5
  - operator: Z
    rate: 0.1
  state_error: 0.1
  povm_error: 0.2
  time_unit: null
  model_seed: null
  hidden_qubits: 0
  hidden_excitation: 0.5
  flaws:
    pulse_angle: 0.0
    pulse_lean: 0.0
    t1_wander: 0.0
    dephasing_wander: 0.0
    frequency_wander: 0.0
    passes: 1
    broken_times: []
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
