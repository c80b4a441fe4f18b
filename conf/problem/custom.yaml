# f, g and exact are numbers, formulas, or file.py:name. A pole is {location: [2, 0], order: 1},
# a source {location: [0.5, 0], strength: 1}, and a spot {location: [0.5, 0], radius: 0.01}.
defaults:
  - _self_
  - /any_names@parameters
_target_: fraclap.experiment.configs.adapters:custom_problem
f: 0
g: 0
# The potential, and where the iteration starts if f depends on u.
c: 0
guess: null
exact: null
poles: []
sources: []
spots: []
# With initial and T, the problem depends on time, and its fields may use t.
# initial may also be a release at a point, {location: [0.5, 0], strength: 1}, or a list of them.
initial: null
T: null
beta: 1
# The drift is a list of d numbers or formulas, a vector formula such as -x, or file.py:name.
drift: null
diffusion: 0
intensity: 1
# A lower bound of u.
obstacle: null
# Numbers that formulas and functions may name, as in problem.parameters.lam=3.
parameters: {}
