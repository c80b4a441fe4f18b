# What a and b have in common. Choose the parts as in union.yaml.
defaults:
  - /domain@a: box
  - /domain@b: ball
  - _self_

_target_: fraclap.geometry.shapes.intersection:Intersection
