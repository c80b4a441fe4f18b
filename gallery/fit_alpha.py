"""Which order α and intensity κ explain noisy measurements of the mean exit time from a triangle?"""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np

import fraclap as fl

TRIANGLE = fl.Polygon([(0, 0), (2, 0), (0.5, 1.2)])
SENSORS = TRIANGLE.sample_interior(30, np.random.default_rng(0))
TRUE, NOISE = {"alpha": 1.3, "intensity": 0.7}, 0.005


def main(M: int = 1024, P: int = 1024) -> Any:
    """Returns the fit."""
    start = fl.Problem(TRIANGLE, alpha=1, f=1)
    # Walks stand in for the experiment.
    measured = np.random.default_rng(1).normal(fl.estimate(start.replace(**TRUE), SENSORS).value, NOISE)
    fit = fl.fit(start, SENSORS, measured, ["alpha", "intensity"], sigma=NOISE, M=M, P=P)
    slope = fl.Solver(start.replace(**fit.values), M=M, P=P).derivative("alpha")

    _, (left, right) = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained", width_ratios=[2, 3])
    left.errorbar(fit.solution(SENSORS), measured, NOISE, fmt="o", markersize=3)
    left.axline((0, 0), slope=1, color="black", linewidth=0.8)
    left.set(xlabel="the fitted u", ylabel="measured", title=summary(fit))
    x = np.vstack(
        [f(4000, np.random.default_rng(0)) for f in (TRIANGLE.sample_interior, TRIANGLE.sample_boundary)]
    )
    plt.colorbar(right.tricontourf(*x.T, slope(x), 12))
    right.plot(*SENSORS.T, "o", color="white", markeredgecolor="black", markersize=4)
    right.set(aspect="equal", title="∂u/∂α, and the sensors")
    return fit


def summary(fit: Any) -> str:
    pairs = zip("ακ", fit.values.values(), fit.errors.values(), strict=True)
    return ", ".join(f"{symbol} = {value:.3f} ± {error:.3f}" for symbol, value, error in pairs)


if __name__ == "__main__":
    print(summary(main()))
    plt.savefig("fit_alpha.png", dpi=100)
