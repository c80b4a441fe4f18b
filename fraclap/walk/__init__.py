"""Walk-on-spheres Monte Carlo: the laws, the compiled kernel and the estimator."""
