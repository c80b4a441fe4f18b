_target_: fraclap.problems.examples:plane_wave
wavenumber: null
phase: null
