"""The time scale of a problem, and the random times at which a network is trained and its error estimated."""

import math

import numpy as np

from fraclap.analysis.potential import typical_exit_time
from fraclap.analysis.pulses import pulses_of
from fraclap.checks import Array
from fraclap.problems.problem import Problem

_EARLIEST_TRAINED = 1e-3  # Where the log-uniform times begin, in units of the time scale.
_EARLY_SHARE = 0.3
_AT_PULSES = 3  # One time in so many goes to the slabs that resolve the data's pulses.
_MOST_E_FOLDS = 25  # The time scale is at least T e^−25.


def time_scale(problem: Problem, rate: float = 0.0) -> float:
    """Returns the decay time of the initial data, (rate + 1 / mean exit time)^(−1/β), or T if less."""
    assert problem.T is not None
    e_folds = math.log(problem.T) + math.log(rate + 1 / typical_exit_time(problem)) / problem.beta
    return problem.T * math.exp(-np.clip(e_folds, 0, _MOST_E_FOLDS))


def drawn_times(
    problem: Problem,
    n: int,
    rng: np.random.Generator,
    earliest: float | None = None,
    early_share: float = _EARLY_SHARE,
) -> tuple[Array, Array]:
    """Draws n times, with importance weights for a mean over [0, T].

    A share is uniform in log t from `earliest` on, since early times hold boundary layers and fast decay.
    If the data have pulses, some times fall into the slabs that resolve them.
    """
    T, low = problem.T or 1, earliest or _EARLIEST_TRAINED * time_scale(problem)
    edges = pulses_of(problem).edges
    aimed, slabs = n // _AT_PULSES * bool(len(edges)), len(edges) - 1
    t, at_pulses = _spread_times(T, n - aimed, rng, low, earliest or 0.0, early_share), np.zeros(n)
    if aimed:
        more = np.interp((np.arange(aimed) + rng.random(aimed)) / aimed * slabs, np.arange(slabs + 1), edges)
        t = rng.permutation(np.append(t, np.maximum(more, earliest or 0)))
        at_pulses = np.pad(T / np.diff(edges) / slabs, 1)[np.searchsorted(edges, t)]
    spread = 1 - early_share + early_share * (t >= low) * T / (t * math.log(T / low))
    return t, 1 / (spread + aimed / max(n, 1) * (at_pulses - spread))


def with_drawn_times(problem: Problem, points: Array, rng: np.random.Generator) -> Array:
    """Adds times for training. They pass over pulses, whose few targets a network could not follow."""
    if problem.T is None:
        return points
    low = _EARLIEST_TRAINED * time_scale(problem)
    return np.column_stack([points, _spread_times(problem.T, len(points), rng, low, 0.0, _EARLY_SHARE)])


def _spread_times(
    T: float, n: int, rng: np.random.Generator, low: float, start: float, early: float
) -> Array:
    """Draws the share `early` uniformly in log t from `low` on, and the rest uniformly from `start` on."""
    shares = (rng.permutation(n) + 1 - rng.random(n)) / max(n, 1)
    late = start + (T - start) * (shares - early) / (1 - early)
    return np.minimum(
        np.where(shares > early, late, low * np.exp(math.log(T / low) * np.minimum(shares / early, 1))), T
    )
