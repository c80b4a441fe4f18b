alpha: 0.5
d: 2
M: 16
P: 64
seed: 0
tolerance: null
time_limit: 600.0
figures: false
targets: null
domain:
  _target_: fraclap.geometry.shapes.ball:Ball
  radius: 1.0
  center: 0.0
problem:
  _target_: fraclap.problems.examples:ex2
sampler:
  walk: inscribed
  variance_reduction: true
  sobol: true
  directions: uniform
  occupation: exact
  points: domain
  threads: null
  search: true
  cluster: null
network:
  boundary_aware: true
  use_symmetry: true
  depth: 2
  width: 4
  activation: sin
trainer:
  adam_steps: null
  learning_rate: 0.005
  batch_size: 512
  symmetry_loss: false
  lm_steps: 2
  accelerator: cpu
