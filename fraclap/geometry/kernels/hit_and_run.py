"""Coordinate hit-and-run: a Markov chain whose limit is uniform in a polytope."""

import numpy as np

from fraclap.checks import Array
from fraclap.geometry.kernels import kernel

_CHAINS_A_BLOCK = 64


@kernel
def chain_ends(rates: Array, heights: Array, n: int, sweeps: int, rng: np.random.Generator) -> Array:
    """Runs n chains in {y: y @ rates < heights} from y = 0. A sweep redraws each coordinate on its chord."""
    d, m = rates.shape
    ends = np.zeros((n, d))
    for first in range(0, n, _CHAINS_A_BLOCK):
        count = min(_CHAINS_A_BLOCK, n - first)
        slacks = np.outer(heights, np.ones(count))
        for move in range(sweeps * d):
            axis = move % d
            ahead, behind = np.full(count, np.inf), np.full(count, np.inf)
            for face in range(m):
                if rates[axis, face]:
                    room = ahead if rates[axis, face] > 0 else behind
                    slack, inverse = slacks[face], 1 / abs(rates[axis, face])
                    for i in range(count):
                        room[i] = min(room[i], slack[i] * inverse)
            steps = rng.random(count)
            for i in range(count):
                steps[i] = steps[i] * (ahead[i] + behind[i]) - behind[i]
                ends[first + i, axis] += steps[i]
            for face in range(m):
                slack, rate = slacks[face], rates[axis, face]
                if rate:
                    for i in range(count):
                        slack[i] -= rate * steps[i]
    return ends
