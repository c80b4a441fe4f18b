_target_: fraclap.geometry.ball:Ball
radius: null
center: null
