"""Which α explains noisy measurements of the mean exit time from a triangle?"""

import matplotlib.pyplot as plt
import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline

import fraclap as fl

Array = NDArray[np.float64]

TRIANGLE = fl.Polygon([(0, 0), (2, 0), (0.5, 1.2)])
SENSORS = TRIANGLE.sample_interior(20, np.random.default_rng(0))
TRUE_ALPHA, NOISE = 1.3, 0.01
TRIED, FINE = np.linspace(0.7, 1.9, 7), np.linspace(0.7, 1.9, 2401)


def exit_times(alpha: float, M: int, seed: int) -> fl.Estimate:
    return fl.estimate(fl.Problem(TRIANGLE, alpha, f=1), SENSORS, M, seed)


def fit(measured: Array, model: list[fl.Estimate]) -> tuple[Array, Array]:
    """Returns χ² at each of `FINE`, and the α in the 95% interval. The walks' own error counts too."""
    values = CubicSpline(TRIED, [each.value for each in model])(FINE)
    variances = NOISE**2 + np.max([each.stderr for each in model], axis=0) ** 2
    misfit = np.sum((values - measured) ** 2 / variances, axis=1)
    return misfit, FINE[misfit <= misfit.min() + 1.96**2]


def main(M: int = 2**16) -> tuple[float, float, float]:
    """Returns the best α, and its interval."""
    measured = exit_times(TRUE_ALPHA, M, seed=1).value + np.random.default_rng(1).normal(0, NOISE, 20)
    # One seed for every α keeps the model smooth in α.
    misfit, plausible = fit(measured, [exit_times(alpha, M, seed=0) for alpha in TRIED])
    best = FINE[misfit.argmin()]

    _, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
    fitted = exit_times(best, M, seed=0).value
    left.errorbar(fitted, measured, NOISE, fmt="o")
    left.axline((0, 0), slope=1, color="black", linewidth=0.8)
    left.set(xlabel=f"the model, at α = {best:.3f}", ylabel="measured")
    right.plot(FINE, misfit)
    right.axvspan(plausible[0], plausible[-1], alpha=0.2, label="95% interval")
    right.axvline(TRUE_ALPHA, color="black", linewidth=0.8, label="true α")
    right.set(xlabel="α", ylabel="χ²", xlim=(best - 0.1, best + 0.1), ylim=(0, misfit.min() + 60))
    right.legend()
    return best, plausible[0], plausible[-1]


if __name__ == "__main__":
    print("α = {:.3f}, from {:.3f} to {:.3f}".format(*main()))
    plt.savefig("fit_alpha.png", dpi=100)
