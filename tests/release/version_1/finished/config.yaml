alpha: 1.0
d: 2
M: 16
P: 64
seed: 0
tolerance: null
time_limit: 600.0
figures: false
targets: null
domain:
  a:
    _target_: fraclap.geometry.presets:cube
  b:
    _target_: fraclap.geometry.ellipsoid:Ellipsoid
    semi_axes:
    - 1
    - 0.5
    center: 0.0
  _target_: fraclap.geometry.combined:Difference
problem:
  _target_: fraclap.experiment.adapters:custom_problem
  f: x1
  g: 0
  exact: null
  poles: []
sampler:
  walk: inscribed
  variance_reduction: true
  sobol: true
  directions: uniform
  occupation: exact
  points: domain
  threads: null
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
