# The stages of `qlt`, configured by params.yaml. docs/workflows.md explains them.
vars:
  # The Python of .venv, or else the one on the PATH.
  - run_stage: PATH="$PWD/.venv/bin:$PATH" python -m qlt.pipeline.versioning.stages

stages:
  # Stands for the keys planner and sequences, which an older params.yaml lacks.
  request:
    cmd: PATH="$PWD/.venv/bin:$PATH" python -m qlt.pipeline.versioning.request
    params:
      - params.yaml:
    outs:
      - outputs/dvc/request.txt

  acquire:
    cmd: ${run_stage} acquire
    params: [source, grid, settings, shots, seed]
    deps:
      - ${watch}
      - outputs/dvc/request.txt
      - qlt/algebra
      - qlt/counts
      - qlt/pipeline/runs/acquisition.py
      - qlt/pipeline/runs/identity.py
      - qlt/planning
      - qlt/sample
      - qlt/seeds.py
      - qlt/sources
    outs:
      # Persistent, so that DVC never deletes counts ahead of a run that may fail.
      - outputs/dvc/counts.csv:
          persist: true
      - outputs/dvc/acquisition.npz:
          persist: true

  fit:
    cmd: ${run_stage} fit
    # Every key, so that a params.yaml from before a key existed still serves.
    params:
      - params.yaml:
    deps:
      - outputs/dvc/acquisition.npz
      - outputs/dvc/counts.csv
      - qlt/algebra
      - qlt/caching.py
      - qlt/counts
      - qlt/device
      - qlt/estimates.py
      - qlt/estimators
      - qlt/inference
      - qlt/notices.py
      - qlt/pipeline
      - qlt/released
      - qlt/seeds.py
      - qlt/wording.py
    outs:
      - outputs/dvc/models.npz
      - outputs/dvc/summary.json
      - outputs/dvc/plots
    metrics:
      - outputs/dvc/metrics.json

  report:
    cmd: ${run_stage} report
    params:
      - params.yaml:
    deps:
      - conf
      - outputs/dvc/acquisition.npz
      - outputs/dvc/models.npz
      - qlt/pipeline
      - qlt/predictions
      - qlt/released
      - qlt/report
    outs:
      - outputs/dvc/config.yaml
      - outputs/dvc/figures
      - outputs/dvc/report.html

plots:
  - Highest and lowest rate:
      x: generator/time
      y:
        outputs/dvc/plots/generators.csv: [generator/highest_rate, generator/lowest_rate]
      x_label: time
      y_label: rate
  - R2 of the maps:
      x: maps/time
      y:
        outputs/dvc/plots/maps.csv: maps/r2
      x_label: time
      y_label: R2
  - Spectrum of the frequency noise:
      template: scatter
      x: noise/log10_frequency
      y:
        outputs/dvc/plots/noise.csv: noise/log10_density
      x_label: log10 of the frequency
      y_label: log10 of the density
