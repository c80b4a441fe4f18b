_target_: fraclap.problems.examples:high_dimensional
coefficient_seed: null
