_target_: fraclap.problems.examples:survival
T: null
beta: null
