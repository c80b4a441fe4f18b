"""What the spread of M scores cannot show: jumps so long that M walks are unlikely to contain one.

Near the boundary, in high dimension or for α near 2, such jumps can carry most of the error.
"""

import numpy as np

from fraclap.checks import Array
from fraclap.geometry.arrays import squared_norms
from fraclap.problems.problem import Constant, Problem
from fraclap.walk.jump import balls_around, leaves_in_one_jump
from fraclap.walk.laws import mean_exit_time
from fraclap.walk.runner import Walks
from fraclap.walk.settings import Sampler
from fraclap.walk.tasks import Replication

_RARITIES = 2.0 ** (1 - np.arange(20))
_TIMING_WALKS = Replication(count=16, length=1)
_COORDINATES_AT_ONCE = 2**19


def unseen_error(walks: Walks, points: Array, values: Array, M: int, key: int, indices: np.ndarray) -> Array:
    """Estimates the error that lies in jumps too rare for M walks.

    From each point, walks that begin with a jump as long as one walk in M/2, M, 2M, ... would make.

    Each adds its distance from the value, times the probability that it stands for. Where rare jumps do not
    matter, that is about two scores in M, which the standard error dwarfs.
    """
    problem, errors = walks.problem, np.zeros(len(points))
    if leaves_in_one_jump(problem, walks.sampler) and isinstance(problem.g, Constant):
        return errors
    probabilities = _RARITIES / max(M, 4)
    stride = max(_COORDINATES_AT_ONCE // (len(_RARITIES) * problem.d), 1)
    for first in range(0, len(points), stride):
        rows = slice(first, first + stride)
        rarities = np.outer(_first_balls_share(walks, points[rows], key ^ 1, indices[rows]), probabilities)
        walk_indices = indices[rows, None] * len(_RARITIES) + np.arange(len(_RARITIES))
        starts = np.repeat(points[rows], len(_RARITIES), axis=0)
        scores = walks.long_jumps(starts, rarities.ravel(), key, walk_indices.ravel()).reshape(rarities.shape)
        errors[rows] = np.sum(np.abs(scores - values[rows, None]) * probabilities / 2, axis=1)
    return errors


def _first_balls_share(walks: Walks, points: Array, key: int, indices: np.ndarray) -> Array:
    """Returns the first ball's share of the time in D, and so of long jumps, whose rate is steady."""
    problem, sampler = walks.problem, walks.sampler
    if leaves_in_one_jump(problem, sampler):
        return np.ones(len(points))
    clock = Walks(
        Problem(problem.domain, problem.alpha, f=1), Sampler(threads=sampler.threads), walks.cluster
    )
    centres, radii = balls_around(problem, sampler, points)
    room = np.maximum(radii**2 - squared_norms(points - centres), 0)
    first_time = mean_exit_time(problem.d, problem.alpha) * room ** (problem.alpha / 2)
    return np.minimum(first_time / clock.run(points, _TIMING_WALKS, key, indices).mean, 1)
