# A formula or file.py:name, negative inside, and a box that holds the domain.
_target_: fraclap.experiment.configs.adapters:signed_distance
function: r - 1
lower: [-1, -1]
upper: [1, 1]
