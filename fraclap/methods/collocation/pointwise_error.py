"""The error of collocation in strong form, which no walk measures: from other solutions and residuals."""

import math
from dataclasses import replace

import numpy as np

from fraclap.accuracy.interval import ErrorEstimate
from fraclap.analysis.boundary_exponents import boundary_exponents
from fraclap.analysis.potential import drift_scales, typical_exit_time
from fraclap.bases.basis import Expansion
from fraclap.bases.time_grid import TimeExpansion
from fraclap.checks import Array
from fraclap.methods.collocation.error import diagnose, disagreement, refuse_unsolved, sample, shared_error
from fraclap.methods.collocation.rounds import CollocationRounds
from fraclap.problems.fields import exterior_values
from fraclap.problems.problem import Problem, has_reaction

# The error's range in units of the distance to other solutions: see `python -m benchmarks transport`.
_BELOW, _ABOVE = 20, 5
_ROUNDING = 9e-10  # Below this, the interval starts at 0.
_UNSOLVED = (
    0.05  # Beyond this distance, as where exits are very rare, all solutions may miss most of u alike.
)
_BOUNDARY_POINTS, _TIMES = 4096, 8  # At which g is checked.


def pointwise_error(
    rounds: CollocationRounds, weights: Array, residual: ErrorEstimate, size: float, excess: float
) -> ErrorEstimate:
    """Returns an interval for the error, from the relative distances to the solutions of subsamples.

    Fresh equations show an error that all of these may have: their `residual`, relative to the `size` of u.
    It is `excess` times what the held-out equations explain.
    """
    problem, system = rounds.problem, rounds.latest.system
    if rounds.context.walks.diagnosis:
        return replace(residual, low=0.0, high=math.inf)
    u = rounds.form.expansion(rounds.latest.basis, weights)
    distances = [disagreement(u, weights, rounds, each) for each in rounds.latest.subsamples]
    refuse_unsolved(residual, problem)
    shared = shared_error(problem) + boundary_misfit(u, problem, sample(rounds, 2)[1]) / size
    shared += rounds.context.analysis.core_error
    # Where a drift holds the process in, a residual grows as the data do.
    stay = 1 + typical_exit_time(problem) / drift_scales(problem)[0]
    shared += (max(stay * size / (rounds.form.scale or 1), 1) - 1) * residual.rel_l2
    likely = math.prod(distances) ** (1 / len(distances))
    high = _ABOVE * max(distances) * max(excess, 1) + residual.rel_l2 + shared
    low = max(min(*distances, residual.rel_l2, 1) / _BELOW - _ROUNDING, 0)
    error = replace(residual, rel_l2=min(likely, 1), low=low, high=high if likely < _UNSOLVED else math.inf)
    if problem.T is None and has_reaction(problem):
        diagnose(error, system.amplification(weights) or 1, problem, system, weights)
    return error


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
