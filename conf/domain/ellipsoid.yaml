_target_: fraclap.geometry.ellipsoid:Ellipsoid
semi_axes: [1, 0.5]
center: null
