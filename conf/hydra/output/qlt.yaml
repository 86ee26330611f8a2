# @package hydra
# The microseconds keep runs that start together apart.
run:
  dir: ${qlt.folder:${output_dir},outputs/${now:%Y-%m-%d_%H-%M-%S_%f}}
sweep:
  dir: ${qlt.folder:${output_dir},multirun/${now:%Y-%m-%d_%H-%M-%S_%f}}
  subdir: ${hydra.job.num}
# qlt writes config.yaml itself, once it knows that the folder does not belong to another experiment.
output_subdir: null
job:
  name: qlt
