_target_: fraclap.geometry.presets:simplex
