_target_: fraclap.geometry.shapes.box:Box
lower: [-1, -0.5]
upper: [1, 0.5]
