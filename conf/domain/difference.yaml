# a without b. Choose the parts as in union.yaml.
defaults:
  - /domain@a: cube
  - /domain@b: ellipsoid
  - _self_

_target_: fraclap.geometry.shapes.difference:Difference
