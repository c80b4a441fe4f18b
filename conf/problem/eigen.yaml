# The lowest k eigenvalues of κ(−Δ)^{α/2} − νΔ − b·∇ + c, which `fraclap eigen` finds.
defaults:
  - _self_
  - /any_names@parameters
_target_: fraclap.problems.eigenproblem:Eigenproblem
k: null
c: null
# Each is {location: [0.5, 0], radius: 0.01}, and holds a narrow feature of c.
spots: []
# The drift is a list of d numbers or formulas, a vector formula such as -x, or file.py:name.
drift: null
diffusion: 0
intensity: 1
# Numbers that formulas and functions may name, as in parameters.depth=3.
parameters: {}
