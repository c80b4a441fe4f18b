# Choose the parts with domain@domain.a=box, and set their keys with domain.a.lower=...
defaults:
  - /domain@a: box
  - /domain@b: ball
  - _self_

_target_: fraclap.geometry.shapes.union:Union
