# The paper's benchmark. qlt/pipeline/config/schema.py has the type of every key, and docs/reference.md its meaning.
defaults:
  - _self_
  # A group may override only those above it: a source picks its grid, an estimator its optimizer.
  - grid: paper
  - settings: all
  - source: environment
  - maps: full
  - optimizer: direct
  - bootstrap: standard
  - estimator: joint
  - tracking: mlflow
  - experiment: null
  - override hydra/output: qlt
  - override hydra/job_logging: qlt
  - override hydra/help: qlt

seed: 0
shots: 10000
sequences: [free]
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
# The file or folder on which DVC's stage acquire depends.
watch: ${oc.select:source.path.0,${oc.select:source.path,qlt/sources}}

hydra:
  # qlt writes config.yaml itself, once it knows that the folder does not belong to another experiment.
  output_subdir: null
  job:
    name: qlt
