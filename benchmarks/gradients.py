"""The error of a solution's gradient, measured by `estimate(..., gradient=True)`."""

from functools import partial

import numpy as np

import fraclap as fl
from benchmarks.cases.high_dimension import HighCase
from benchmarks.measuring import print_header, print_row, short
from benchmarks.selection import Selection

_CASES = (
    HighCase("f=1", "L-shape", 2, 1.5),
    HighCase("basket", "cube", 10, 1.5),
)
_POINTS, _WALKS = 32, 2**18
# The bands of depth, as shares of the greatest.
_BANDS = ((0.1, 1.0), (0.01, 0.1))


def solutions(selection: Selection) -> None:
    print_header("Problem", "u.error", *(f"∇u at depths {low:g} to {high:g} (noise)" for low, high in _BANDS))
    for _, case in selection.rows({str(case): case for case in _CASES}):
        problem = case.build()
        u, drawn = fl.solve(problem), problem.domain.sample_interior(2**14, np.random.default_rng(0))
        depths = -problem.domain.signed_distance(np.vstack([drawn, problem.domain.midpoint]))
        shares = depths[:-1] / depths.max()
        bands = [drawn[(low <= shares) & (shares <= high)][:_POINTS] for low, high in _BANDS]
        print_row(case, short(u.error.rel_l2), *map(partial(_difference, problem, u), bands))


def _difference(problem: fl.Problem, u: fl.Solution, points: np.ndarray) -> str:
    """The relative L2 distance of u's gradient from that of walks, and in brackets their own noise."""
    est = fl.estimate(problem, points, _WALKS, gradient=True)
    assert est.gradient is not None and est.gradient_stderr is not None
    parts = u.gradient(points) - est.gradient, est.gradient_stderr
    size = np.linalg.norm(est.gradient)
    return "{} ({})".format(*(short(float(np.linalg.norm(each) / size)) for each in parts))


TABLES = {"solutions": solutions}
