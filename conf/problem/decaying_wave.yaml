_target_: fraclap.problems.examples:decaying_wave
wavenumber: null
phase: null
T: null
beta: null
