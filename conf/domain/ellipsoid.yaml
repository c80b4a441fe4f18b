_target_: fraclap.geometry.shapes.ellipsoid:Ellipsoid
semi_axes: [1, 0.5]
center: null
