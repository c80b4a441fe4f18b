# f, g and exact are numbers, formulas, or file.py:name. A pole is {location: [2, 0], order: 1}.
_target_: fraclap.experiment.configs.adapters:custom_problem
f: 0
g: 0
exact: null
poles: []
