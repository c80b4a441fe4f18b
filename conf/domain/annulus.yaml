_target_: fraclap.geometry.shapes.annulus:Annulus
inner: 0.5
outer: 1.0
center: null
