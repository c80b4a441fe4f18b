"""What the spread of M scores cannot show: first jumps so long that M walks are unlikely to contain one.

Near the boundary, in high dimension or for α near 2, such jumps can carry most of the error.
"""

import numpy as np

from fraclap.checks import Array
from fraclap.problems.problem import Constant
from fraclap.walk.jump import leaves_in_one_jump
from fraclap.walk.walks import Walks

_RARITIES = 2.0 ** (1 - np.arange(20))
_COORDINATES_AT_ONCE = 2**19


def unseen_error(walks: Walks, points: Array, values: Array, M: int, key: int, indices: np.ndarray) -> Array:
    """From each point, walks whose first jumps are as long as one in M/2, M, 2M, ... would be.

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
        walk_indices = indices[rows, None] * len(_RARITIES) + np.arange(len(_RARITIES))
        starts = np.repeat(points[rows], len(_RARITIES), axis=0)
        scores = walks.long_jumps(
            starts, np.tile(probabilities, len(walk_indices)), key, walk_indices.ravel()
        )
        errors[rows] = np.sum(
            np.abs(scores.reshape(walk_indices.shape) - values[rows, None]) * probabilities / 2, axis=1
        )
    return errors
