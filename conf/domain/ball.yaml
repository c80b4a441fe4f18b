_target_: fraclap.geometry.shapes.ball:Ball
radius: null
center: null
