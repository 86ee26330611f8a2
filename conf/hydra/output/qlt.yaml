# @package hydra
# The microseconds keep runs that start together apart.
run:
  dir: ${qlt.folder:${output_dir},outputs/${now:%Y-%m-%d_%H-%M-%S_%f}}
sweep:
  dir: ${qlt.folder:${output_dir},multirun/${now:%Y-%m-%d_%H-%M-%S_%f}}
  subdir: ${hydra.job.num}
callbacks:
  sweep_table:
    _target_: qlt.pipeline.command.sweep_table.SweepStart
