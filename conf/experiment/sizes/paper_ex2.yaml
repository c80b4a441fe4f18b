# @package _global_
M: 500
P: 1000
trainer:
  symmetry_loss: true
