"""Widens the error bars that rest on few scores, and notices those that rest on none."""

import numpy as np
from numpy.typing import NDArray

from fraclap.checks import Array
from fraclap.problems.formula import Formula
from fraclap.problems.problem import Constant
from fraclap.walk.runner import Walks
from fraclap.walk.settings import Sampler
from fraclap.walk.tasks import Replication, Tally

# A count of k rare scores has a 95% interval of about ±1.96 √(k + this).
_MORE_LIKE_THEM = 3
_FEW = 10
_CHECKING_WALKS = Replication(count=256, length=1)


def skew_error(tally: Tally) -> Array:
    """Allows for a few more replicates like those that stand out to one side."""
    return np.sqrt(_MORE_LIKE_THEM) * np.abs(tally.lean) / tally.count


def rests_on_few(tally: Tally, offset: float) -> NDArray[np.bool_]:
    """Tells where fewer than ten walks carry most of the value's distance from `offset`."""
    with np.errstate(all="ignore"):
        carriers = tally.deviations / tally.lean / tally.lean
        carried = carriers * tally.lean / tally.count
        share = carried / (tally.mean - offset)
    return (tally.count >= 2 * _FEW) & (carriers < _FEW) & (share > 0.5) & (share < 1.5)


def scored_nothing(walks: Walks, points: Array, tally: Tally, offset: float, key: int) -> NDArray[np.bool_]:
    """Tells where all walks scored the same although the data vary, or may.

    A Python function that gives one value is taken for that constant, unless nothing else is in the value.
    """
    problem, features = walks.problem, walks.features
    fields = [(problem.f, features.f), (problem.g, features.g)]
    if not problem.sources and all(isinstance(field, Constant) for field, _ in fields):
        return np.zeros(len(points), bool)
    is_suspect = any(
        found.excess or (isinstance(field, Formula) and not found.is_scanned) for field, found in fields
    )
    silent = (tally.count > 1) & (tally.deviations == 0) & (is_suspect | (tally.mean == offset))
    if problem.domain.is_its_inscribed_ball and problem.sources and not is_suspect:
        silent[:] = False
    if silent.any() and walks.sampler.variance_reduction and not (features.f.excess or features.g.excess):
        # Pairs and control variates make some data exact. Plain walks then show that the data were met.
        plain = Walks(
            problem, Sampler(variance_reduction=False, threads=walks.sampler.threads), walks.cluster
        )
        check = plain.run(points[silent], _CHECKING_WALKS, key, np.zeros(silent.sum(), np.int64))
        source = plain.tail.sources.values
        varies = (len(source) and source[0] != source[1]) or (
            len(largest := plain.tail.largest) and np.ptp(largest) > 0
        )
        silent[silent] = (check.deviations == 0) | (not varies)
    return silent
