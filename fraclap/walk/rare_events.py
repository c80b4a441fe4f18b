"""Standard errors next to the boundary, where the walks that matter may be too rare to be seen."""

import numpy as np

from fraclap.checks import Array
from fraclap.problems.problem import Constant
from fraclap.walk.jump import leaves_in_one_jump
from fraclap.walk.tasks import Replication
from fraclap.walk.walks import Walks

_RARE_SHARE = 0.05
_ENOUGH_SEEN = 30
_PILOT_POINTS = 128


def unseen_variance(walks: Walks, points: Array, values: Array, M: int) -> Array:
    """What to add to the variances that M walks showed.

    From depth h, a share of about (2h/size)^{α/2} of the walks gets far from its start. Where few are expected,
    the spread of the scores misses them, so one such walk is counted in, or its expected fraction.
    """
    problem, domain = walks.problem, walks.problem.domain
    variance = np.zeros(len(points))
    if (
        leaves_in_one_jump(problem, walks.sampler)
        and isinstance(problem.g, Constant)
        and walks.sampler.variance_reduction
    ):
        return variance  # Deep sources are importance-sampled.
    share = (-2 * domain.signed_distance(points) / domain.size) ** (problem.alpha / 2)
    rare = (share < _RARE_SHARE) & (share * M < _ENOUGH_SEEN)
    if not rare.any():
        return variance
    starts = domain.sample_evaluation(_PILOT_POINTS, np.random.default_rng(0))
    pilot = walks.run(starts[domain.contains(starts)], Replication(count=2, length=1), key=0)
    if pilot.variance.sum() <= 1e-16 * np.sum(pilot.mean**2):
        return variance  # Every walk scores the solution itself.
    far_score = pilot.mean.var() + pilot.variance.mean() + (pilot.mean.mean() - values[rare]) ** 2
    variance[rare] = far_score * np.minimum(share[rare], 1 / M) ** 2 * 4
    return variance
