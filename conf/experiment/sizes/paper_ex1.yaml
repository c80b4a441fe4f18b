# @package _global_
M: 100
P: 2000
trainer:
  batch_size: 400
  learning_rate: ${if_equal:${d},15,5e-4,5e-3}
  symmetry_loss: true
