# The stages of `qlt`, configured by params.yaml. `qlt init` wrote this file, and it is yours to edit.
vars:
  - qlt: qlt

stages:
  # DVC cannot watch an installed package. After an upgrade this file differs, so fit and report run again.
  # Nor can it watch the variables that choose an IQM machine, for which machine.txt stands.
  # request.txt stands for the keys planner and sequences, which an older params.yaml lacks.
  version:
    cmd: ${qlt} --stage version
    always_changed: true
    outs:
      - outputs/dvc/version.txt
      - outputs/dvc/machine.txt
      - outputs/dvc/request.txt

  acquire:
    cmd: ${qlt} --stage acquire
    params: [source, grid, settings, shots, seed]
    deps:
      - ${watch}
      - outputs/dvc/machine.txt
      - outputs/dvc/request.txt
    outs:
      # Persistent, so that DVC never deletes counts ahead of a run that may fail.
      - outputs/dvc/counts.csv:
          persist: true
      - outputs/dvc/acquisition.npz:
          persist: true

  fit:
    cmd: ${qlt} --stage fit
    # Every key, so that those of a later qlt count too.
    params:
      - params.yaml:
    deps:
      - outputs/dvc/acquisition.npz
      - outputs/dvc/counts.csv
      - outputs/dvc/version.txt
    outs:
      - outputs/dvc/models.npz
      - outputs/dvc/summary.json
      - outputs/dvc/plots
    metrics:
      - outputs/dvc/metrics.json

  report:
    cmd: ${qlt} --stage report
    params:
      - params.yaml:
    deps:
      - outputs/dvc/acquisition.npz
      - outputs/dvc/models.npz
      - outputs/dvc/version.txt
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
