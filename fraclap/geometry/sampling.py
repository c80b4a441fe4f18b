"""Random points, drawn directly or by rejection, and Monte Carlo estimates of volumes."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from fraclap.checks import Array
from fraclap.errors import InputError

Proposal = Callable[[int, np.random.Generator], Array]
Filter = Callable[[Array], NDArray[np.bool_]]

# Rejection sampling gives up below this acceptance rate, rather than run for minutes.
_LEAST_SHARE = 1e-4
# An acceptance rate is estimated from at most so many trials, or hits: enough for about 1%.
_TRIALS, _HITS = 2**18, 2**15


def uniform_in_box(lower: Array, upper: Array, n: int, rng: np.random.Generator) -> Array:
    return lower + (upper - lower) * rng.random((n, len(lower)))


def random_directions(n: int, d: int, rng: np.random.Generator) -> Array:
    """Draws n points uniformly from the unit sphere."""
    normals = rng.standard_normal((n, d))
    return normals / np.linalg.norm(normals, axis=1, keepdims=True)


def log_unit_ball_volume(d: int) -> float:
    return d / 2 * math.log(math.pi) - math.lgamma(d / 2 + 1)


def log_unit_sphere_area(d: int) -> float:
    return math.log(2) + d / 2 * math.log(math.pi) - math.lgamma(d / 2)


def rejection_sample(propose: Proposal, accept: Filter, n: int, rng: np.random.Generator) -> Array:
    """Returns the first n accepted proposals. Raises instead of running for ever."""
    kept = [propose(0, rng)]
    largest = 2**20 // kept[0].shape[1]  # Bounds the memory of a batch.
    found = tried = 0
    while found < n:
        if tried > (found + 20) / _LEAST_SHARE:
            raise InputError(
                f"only {found} of {tried:,} trial points fell in the domain: it fills too little of "
                "the shapes or the box that it was cut from"
            )
        count = min(int(1.1 * (n - found) * (tried + 1) / (found + 1)) + 16, largest)
        trials = propose(count, rng)
        kept.append(trials[accept(trials)])
        found += len(kept[-1])
        tried += count
    return np.concatenate(kept)[:n]


def accepted_share(propose: Proposal, accept: Filter, trials: int = _TRIALS, hits: int = _HITS) -> float:
    """Returns the acceptance rate after `trials` or `hits`. Seeded, so that all processes agree on it."""
    rng = np.random.default_rng(0)
    found = tried = 0
    while tried < trials and found < hits:
        found += int(accept(propose(2048, rng)).sum())
        tried += 2048
    return found / tried


def counting_error(share: float) -> float:
    """Returns about the relative 95% half-width of an `accepted_share`."""
    return 2 / math.sqrt(min(share * _TRIALS, _HITS))
