# The points within `radius` of any of the segments, each given by its two ends. `radius` may be a list.
_target_: fraclap.geometry.shapes.tubes:Tubes
segments: [[[-1, 0], [0, 0]], [[0, 0], [1, 0.6]], [[0, 0], [1, -0.4]]]
radius: 0.1
