boundary_aware: false
use_symmetry: false
depth: 7
width: 110
activation: relu
