# The points with A x < b.
_target_: fraclap.geometry.shapes.polytope:Polytope
A: [[0, -1], [1, 1], [-1, 1]]
b: [0, 1, 1]
