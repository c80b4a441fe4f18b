_target_: fraclap.geometry.presets:cube
