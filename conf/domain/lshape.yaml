_target_: fraclap.geometry.shapes.presets:lshape
