"""Fronts, jumps, data that are infinite at the boundary, and a confining potential: with the defaults."""

from functools import partial

import numpy as np
from scipy import special

import fraclap as fl
from benchmarks.cases.hard_data import CASES
from benchmarks.measuring import interval, over_seeds, print_header, print_row, short
from benchmarks.selection import Selection

_EIGEN_SECONDS = 5


def solve(selection: Selection) -> None:
    fl.solve(CASES[3].problem, M=256, P=256)
    print_header("Problem", "Target", "Error", "`u.error` (95%)", "Seconds (allowed)", "Peak MB", "Met")
    for _, case in selection.rows({case.name: case for case in CASES}):
        solutions, seconds, megabytes = over_seeds(partial(fl.solve, case.problem), selection.seeds(1))
        error, u = max(((case.error_of(u), u) for u in solutions), key=lambda pair: pair[0])
        print_row(
            case.name,
            short(case.target),
            short(error),
            interval(u.error),
            f"{seconds:.0f} " + f"({case.seconds_allowed:g})" * (case.seconds_allowed < np.inf),
            f"{megabytes:.0f}",
            "yes" if error <= case.target and seconds <= case.seconds_allowed else "NO",
        )


def eigen(selection: Selection) -> None:
    """On the whole line, the eigenvalues for c = x² at α = 1 are the zeros of Ai′(−λ) and Ai(−λ)."""
    fl.eigen(fl.Ball(1), 1, 2, c="x", M=256, P=256)
    print_header("Problem", "From the line's values", "Half-width (95%)", "Seconds (allowed)", "Met")
    if selection.has(name := "c = x², interval of radius 8, α=1, k=4"):
        runs, seconds, _ = over_seeds(
            lambda seed: fl.eigen(fl.Ball(1, 8), 1, 4, "x^2", seed=seed), selection.seeds(1)
        )
        line = np.sort(-np.concatenate(special.ai_zeros(2)[:2]))
        distance = max(np.abs(run.values / line - 1).max() for run in runs)
        width = max((run.errors / run.values).max() for run in runs)
        is_met = seconds <= _EIGEN_SECONDS
        print_row(
            name,
            short(distance),
            short(width),
            f"{seconds:.1f} ({_EIGEN_SECONDS})",
            "yes" if is_met else "NO",
        )


TABLES = SEEDED = {"solve": solve, "eigen": eigen}
