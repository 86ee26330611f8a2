# qlt -m seed=1,2,3 hydra/launcher=slurm hydra.launcher.partition=small hydra.launcher.account=PROJECT
defaults:
  - submitit_slurm

timeout_min: 60
cpus_per_task: ${threads}
mem_gb: 8
array_parallelism: 64
