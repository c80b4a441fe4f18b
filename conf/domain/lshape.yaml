_target_: fraclap.geometry.presets:lshape
