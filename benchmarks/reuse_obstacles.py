"""Obstacle problems with known solutions: errors, their intervals, and seconds."""

from functools import partial

import numpy as np

import fraclap as fl
from benchmarks.cases.obstacles import manufactured, paraboloid
from benchmarks.measuring import interval, print_header, print_row, short, timed, verdict
from benchmarks.selection import Selection

_SECONDS = 60
# The problem and its target. In the manufactured ones, u is smooth across the free boundary.
CASES = {
    **{
        f"manufactured, {name}, α = {alpha}": (partial(manufactured, d, alpha), target)
        for d, name, target in ((1, "interval", 1e-5), (2, "disc", 2e-4))
        for alpha in (0.5, 1, 1.5)
    },
    "paraboloid off centre, interval, α = 0.5": (partial(paraboloid, 1, 0.5, 0.2), None),
    "paraboloid, disc, α = 1.5": (partial(paraboloid, 2, 1.5), None),
    "paraboloid off centre, disc, α = 1.5": (partial(paraboloid, 2, 1.5, 0.2), None),
}


def relative_error(u: fl.Solution, problem: fl.Problem) -> float:
    assert problem.exact
    points = problem.domain.sample_interior(8192, np.random.default_rng(1))
    exact = problem.exact(points)
    return float(np.linalg.norm(u(points) - exact) / np.linalg.norm(exact))


def obstacles(selection: Selection) -> None:
    print_header("Problem", "Target", "Relative L2 error", "`u.error`", "Verdict", "Seconds (allowed)", "Met")
    for name, (make, target) in selection.rows(CASES):
        u, seconds = timed(partial(fl.solve, problem := make(), seed=selection.first_seed))
        error = relative_error(u, problem)
        figures = short(error), interval(u.error), verdict(u.error, error)
        if target:
            met = "yes" if error <= target and seconds <= _SECONDS else "NO"
            print_row(name, short(target), *figures, f"{seconds:.0f} ({_SECONDS})", met)
        else:
            print_row(name, "", *figures, f"{seconds:.0f}", "")
