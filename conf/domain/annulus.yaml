_target_: fraclap.geometry.annulus:Annulus
inner: 0.5
outer: 1.0
center: null
