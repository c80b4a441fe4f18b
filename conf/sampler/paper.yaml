# The centred walk with plain Monte Carlo, from points in and around the ball.
walk: centred
variance_reduction: false
sobol: false
points: paper
