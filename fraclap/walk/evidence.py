"""Widens the error bars that rest on few scores, and notices those that rest on none."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from fraclap.checks import Array
from fraclap.features.sides import Side
from fraclap.problems.formula import Formula
from fraclap.problems.problem import Constant, Problem
from fraclap.walk.laws import mean_exit_time
from fraclap.walk.runner import Walks
from fraclap.walk.settings import Sampler
from fraclap.walk.tasks import Replication, Tally

# A count of k rare scores has a 95% interval of about ±1.96 √(k + this).
_MORE_LIKE_THEM = 4
_FEW = 10
_ROUNDING = 1e-14
_SHALLOW = 0.05
_CHECKING_WALKS = Replication(count=256, length=1)

Mask = NDArray[np.bool_]


class Doubts(NamedTuple):
    """Where all walks scored alike although the data vary, and where fewer than ten carry the value."""

    silent: Mask
    few: Mask


def sampling_error(tally: Tally, replication: Replication, are_few: bool = False) -> Array:
    """Returns the standard error, with room for a few more replicates like those that stand out to one side.

    More walks make Sobol replicates longer, not more. So their spread gets Student's factor for 95%, as it
    does if the replicates `are_few` for another reason.
    """
    student = 1.0
    if replication.count > 1 and (are_few or replication.length > 1):
        student = special.stdtrit(replication.count - 1, 0.975) / special.ndtri(0.975)
    return np.hypot(
        student * np.sqrt(tally.variance), np.sqrt(_MORE_LIKE_THEM) * np.abs(tally.lean) / tally.count
    )


def unmet_error(problem: Problem, tally: Tally, M: int) -> Array:
    """Allows for what M walks never met: its chance is up to 3/M, and its size unknown if all scored 0."""
    scored = np.abs(tally.mean - _offset(problem))
    return np.where(scored > 0, 3 * scored / M, np.inf)


def doubts_of(walks: Walks, points: Array, tally: Tally, M: int, key: int) -> Doubts:
    """Judges the evidence. A Python function that gives one value, not 0, is taken for a constant."""
    problem, features = walks.problem, walks.features
    fields = [(problem.f, features.f), (problem.g, features.g)]
    is_suspect = any(
        found.excess or (isinstance(field, Formula) and not found.is_scanned) for field, found in fields
    )
    varies = problem.sources or not all(isinstance(field, Constant) for field, _ in fields)
    is_flat = (tally.count > 1) & (tally.variance <= (_ROUNDING * tally.mean) ** 2)
    silent = is_flat & (is_suspect | (bool(varies) & (tally.mean == _offset(problem))))
    few = _rests_on_few(problem, tally) & ~silent
    rows, is_split = np.flatnonzero(silent | few), features.f.excess or features.g.excess
    if len(rows) and walks.sampler.variance_reduction and not is_split and _varies_widely(problem):
        # Pairs and control variates make some data exact. Then plain walks are noisy.
        plain = Walks(
            problem, Sampler(variance_reduction=False, threads=walks.sampler.threads), walks.cluster
        )
        check = plain.run(points[rows], _CHECKING_WALKS, key, np.zeros(len(rows), np.int64))
        exact = rows[check.variance > 1e16 * tally.variance[rows]]
        silent[exact] = few[exact] = False
    if few.any() and not is_split:
        few[few] = ~_is_only_shallow(problem, points[few], tally.lean[few] * M / tally.count[few])
    return Doubts(silent, few)


def longest_stay(problem: Problem) -> float:
    """Returns a bound of the mean time that a flight spends in the domain."""
    d, alpha = problem.d, problem.alpha
    return mean_exit_time(d, alpha) * (d * problem.domain.size**2) ** (alpha / 2)


def _is_only_shallow(problem: Problem, points: Array, carried: Array) -> Mask:
    """Tells where the few walks are just the long ones from near the boundary, with ordinary scores.

    They hint at nothing unseen, and the forced long jumps have put their like into the error bar.
    """
    domain, rng = problem.domain, np.random.default_rng(0)
    f, g = (side.read(side.typical_points(256, rng)) for side in (Side.of_f(problem), Side.of_g(problem)))
    ordinary = longest_stay(problem) * np.quantile(np.abs(f), 0.9) + np.ptp(np.quantile(g, [0.1, 0.9]))
    return (-domain.signed_distance(points) < _SHALLOW * domain.size) & (np.abs(carried) < _FEW * ordinary)


def _varies_widely(problem: Problem) -> bool:
    """Tells whether f or g varies by a fair share of its range among most points, not just at a few."""
    for side in (Side.of_f(problem), Side.of_g(problem)):
        values = side.read(side.typical_points(256, np.random.default_rng(0)))
        if len(values) and np.ptp(np.quantile(values, [0.1, 0.9])) > 1e-4 * np.ptp(values):
            return True
    return False


def _rests_on_few(problem: Problem, tally: Tally) -> Mask:
    with np.errstate(all="ignore"):
        carriers = tally.deviations / tally.lean / tally.lean
        share = carriers * tally.lean / tally.count / (tally.mean - _offset(problem))
    return (tally.count >= 2 * _FEW) & (carriers < _FEW) & (share > 0.5) & (share < 1.5)


def _offset(problem: Problem) -> float:
    """Returns the value of a walk that scores nothing."""
    return problem.g.value if isinstance(problem.g, Constant) else 0.0
