# @package _global_
# The paper's method, to which sizes/paper_<problem>.yaml adds each example's own sizes.
defaults:
  - override /sampler: paper
  - override /network: paper
  - override /trainer: paper
