"""The error of collocation in strong form, which no walk measures: from other solutions and residuals."""

import math
from dataclasses import replace

import numpy as np

from fraclap.accuracy.interval import ErrorEstimate
from fraclap.analysis.boundary_exponents import boundary_exponents
from fraclap.bases.basis import Expansion
from fraclap.bases.time_grid import TimeExpansion
from fraclap.problems.fields import exterior_values
from fraclap.problems.problem import Problem

# The error's range in units of the distance to other solutions: see `python -m benchmarks transport`.
_BELOW, _ABOVE = 20, 5
_ROUNDING = 9e-10  # Below this, the interval starts at 0.
_UNSOLVED = (
    0.05  # Beyond this distance, as where exits are very rare, all solutions may miss most of u alike.
)
_BOUNDARY_POINTS, _TIMES = 4096, 8  # At which g is checked.


def pointwise_error(
    residual: ErrorEstimate, distances: list[float], excess: float, shared: float
) -> ErrorEstimate:
    """Returns an interval for the error, from the relative `distances` to the solutions of subsamples.

    All solutions may have a `shared` error. Fresh equations show another: their `residual`, which is `excess`
    times what the held-out equations explain.
    """
    likely = math.prod(distances) ** (1 / len(distances))
    high = _ABOVE * max(distances) * max(excess, 1) + residual.rel_l2 + shared
    low = max(min(*distances, residual.rel_l2, 1) / _BELOW - _ROUNDING, 0)
    return replace(residual, rel_l2=min(likely, 1), low=low, high=high if likely < _UNSOLVED else math.inf)


def boundary_misfit(u: Expansion | TimeExpansion, problem: Problem, rng: np.random.Generator) -> float:
    """Returns the root mean square of u − g on the boundary, which no residual at a point inside shows."""
    if all(each.power for each in u.basis.enrichments):
        return 0.0
    edge = problem.domain.sample_boundary(_BOUNDARY_POINTS, rng)
    if not len(edge := edge[boundary_exponents(problem, edge) > 0]):
        return 0.0
    values, squares = u.basis.at(edge, on_boundary=True), []
    for t in (problem.T or 0.0) * np.linspace(1, 0, _TIMES if problem.T else 1, endpoint=False):
        now = u.at(t) if isinstance(u, TimeExpansion) else u
        g = exterior_values(problem.domain, problem.g, edge, t=np.full(len(edge), t))
        squares.append((now.offset + values @ now.weights - g) ** 2)
    return math.sqrt(np.mean(squares))
