"""`continuation` with the defaults: Gelfand's folds, and the bifurcations of Allen–Cahn."""

import math
import warnings
from functools import partial
from typing import Any

import numpy as np

import fraclap as fl
from benchmarks.cases.gelfand import first_fold
from benchmarks.measuring import print_header, print_row, short, timed
from benchmarks.selection import Selection

TARGET = 1e-6
# The dimension, α, and the seconds allowed.
GELFAND = {
    "Gelfand's fold, interval, α=1": (1, 1.0, 30),
    "Gelfand's fold, interval, α=1.5": (1, 1.5, 30),
    "Gelfand's fold, disc, α=1": (2, 1.0, 90),
    "Gelfand's fold, disc, α=1.5": (2, 1.5, 90),
    "Gelfand's fold, disc, α=2": (2, 2.0, 90),
}
# The dimension, the stop, and which of the eigenvalues are the first three that differ.
ALLEN_CAHN = {
    "Allen–Cahn's first three bifurcations, interval, α=1": (1, 10.0, [0, 1, 2]),
    "Allen–Cahn's first three bifurcations, disc, α=1": (2, 4.95, [0, 1, 3]),
}


def followed(d: int, alpha: float, f: str, stop: float, **settings: Any) -> Any:
    with warnings.catch_warnings(action="ignore", category=fl.FraclapWarning):
        return fl.continuation(
            fl.Problem(fl.Ball(d), alpha, f, parameters={"lam": 0}), "lam", stop, **settings
        )


def _row(name: str, branch: Any, error: float, seconds: float, allowed: float) -> None:
    last = branch.solutions[-1]
    print_row(
        name,
        short(TARGET),
        short(error),
        len(branch.parameter),
        f"λ = {branch.parameter[-1]:.2g}, u(0) = {last(np.zeros((1, last.d)))[0]:.1f}",
        short(last.error.high),
        f"{seconds:.0f}",
        "yes" if error <= TARGET and seconds <= allowed else "NO",
    )


def branches(selection: Selection) -> None:
    followed(1, 1.0, "lam*exp(u)", 0.1, M=256, P=128)
    print_header("Problem", "Target", "Error", "Points", "The last", "Its `error.high`", "Seconds", "Met")
    seed = selection.first_seed
    for name, (d, alpha, allowed) in selection.rows(GELFAND):
        branch, seconds = timed(partial(followed, d, alpha, "lam*exp(u)", 10, seed=seed))
        _row(name, branch, abs(branch.folds[0] / first_fold(d, alpha) - 1), seconds, allowed)
    for name, (d, stop, distinct) in selection.rows(ALLEN_CAHN):
        branch, seconds = timed(partial(followed, d, 1.0, "lam*(u - u^3)", stop, seed=seed))
        values = fl.eigen(fl.Ball(d), 1.0, distinct[-1] + 1).values[distinct]
        _row(name, branch, np.abs(branch.bifurcations[:3] / values - 1).max(), seconds, math.inf)
