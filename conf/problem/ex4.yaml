_target_: fraclap.problems.examples:ex4
