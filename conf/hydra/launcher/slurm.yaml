# One Slurm job a cell. Needs the extra `slurm`, and MLFLOW_TRACKING_URI set to a tracking server.
defaults:
  - submitit_slurm

name: fraclap
cpus_per_task: 4
mem_gb: 8
timeout_min: 60
array_parallelism: 64
# A cell that reaches its time limit is queued again, and continues from its folder.
max_num_timeout: 3
