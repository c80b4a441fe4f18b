_target_: fraclap.problems.examples:ex1
