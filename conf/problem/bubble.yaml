_target_: fraclap.problems.examples:bubble
