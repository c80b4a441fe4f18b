"""Potentials with poles, with the defaults: eigenvalues, and solutions."""

from functools import partial
from typing import Any

import numpy as np

import fraclap as fl
from benchmarks.cases import coulomb
from benchmarks.measuring import interval, print_header, print_row, short, timed
from benchmarks.selection import Selection


def _well(d: int, alpha: float, k: int) -> tuple[dict[str, Any], Any]:
    return {"domain": fl.Ball(d), "alpha": alpha, "k": k}, partial(coulomb.eigenvalues, d, alpha, k)


EIGEN_CASES = {
    "disc, α=1.5": _well(2, 1.5, 1),
    "disc, α=1.5, k=4": _well(2, 1.5, 4),
    "ball, d=3, α=1.5": _well(3, 1.5, 1),
    "ball, d=3, α=1.2": _well(3, 1.2, 1),
    "disc of radius 50, α=1.5": (
        {"domain": fl.Ball(2, radius=50), "alpha": 1.5},
        partial(coulomb.whole_space_eigenvalue, 2, 1.5),
    ),
    "hydrogen: d=3, radius 50, α=2": ({"domain": fl.Ball(3, radius=50), "alpha": 2}, lambda: -1 / 4),
    "hydrogen: square of side 24 about (1, 2), α=2": (
        {"domain": fl.Box([-11, -10], [13, 14]), "alpha": 2},
        lambda: -1,
    ),
}

# The pole, α, Z and s.
SOLVE_CASES: dict[str, tuple[list[float], float, float, float]] = {
    "−1/r, d=3, α=1.5": ([0, 0, 0], 1.5, -1, 1),
    "−1/r, disc, α=1.5": ([0, 0], 1.5, -1, 1),
    "1/r, disc, α=1": ([0, 0], 1, 1, 1),
    "−1/√r about 0.3, interval, α=1.5": ([0.3], 1.5, -1, 0.5),
    "−0.4/r about (0.3, 0.2), disc, α=1.5": ([0.3, 0.2], 1.5, -0.4, 1),
    "−1/r about (0.3, 0.2, 0), d=3, α=1.5": ([0.3, 0.2, 0], 1.5, -1, 1),
}


def eigen(selection: Selection) -> None:
    print_header("c = −1/r", "λ₁", "Error", "Half-width (95%)", "Covered", "Seconds")
    for name, (arguments, reference) in selection.rows(EIGEN_CASES):
        modes, seconds = timed(partial(fl.eigen, c="-1/r", **arguments))
        errors = np.abs(modes.values - reference())
        covered = f"{np.sum(errors <= modes.errors)}/{len(errors)}"
        widths = short(errors.max()), short(modes.errors.max())
        print_row(name, f"{modes.values[0]:.7f}", *widths, covered, f"{seconds:.0f}")


def solve(selection: Selection) -> None:
    print_header("c", "Error", "`u.error` (95%)", "Seconds")
    for name, (pole, alpha, Z, order) in selection.rows(SOLVE_CASES):
        problem, points, exact = coulomb.moved_problem(pole, alpha, Z, order)
        u, seconds = timed(partial(fl.solve, problem))
        error = float(np.linalg.norm(u(points) - exact) / np.linalg.norm(exact))
        print_row(name, short(error), interval(u.error), f"{seconds:.0f}")


TABLES = {"eigen": eigen, "solve": solve}
