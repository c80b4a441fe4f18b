"""Notices scores whose variance or mean does not exist, for which a standard error means nothing."""

import numpy as np

from fraclap.checks import Array, describe_point, field_values
from fraclap.geometry.ball import random_directions
from fraclap.problems.problem import Constant, Problem
from fraclap.walk.kernel import FARTHEST

KEPT = 512
"""The most of the largest scores that the tail index is estimated from."""

_FEWEST = 32


class Tail:
    """The largest exit scores in size, and where the very largest arose."""

    def __init__(self) -> None:
        self.largest = np.zeros(0)
        self.count = 0
        self.location = np.zeros(0)

    def add(self, sizes: Array, count: int) -> int | None:
        """Returns the index of a new record in `sizes`, whose location the caller then sets."""
        self.count += count
        entering = sizes[sizes > (self.largest[0] if len(self.largest) == KEPT else 0)]
        if not len(entering):
            return None
        is_record = not len(self.largest) or entering.max() > self.largest[-1]
        self.largest = np.sort(np.concatenate([self.largest, entering]))[-KEPT:]
        return int(sizes.argmax()) if is_record else None

    def merge(self, other: "Tail") -> None:
        if self.add(other.largest, other.count) is not None:
            self.location = other.location

    def index(self) -> tuple[float, float] | None:
        """Hill's estimate of k in P(|score| > t) ~ t^−k, from the top 1% at most, and its relative error.

        Moments below k exist. A bounded but peaked g looks heavy until its peak is reached, so the top
        quarter has to agree: the larger of the two estimates counts.
        """
        used = min(len(self.largest) - 1, self.count // 100)
        if used < _FEWEST:
            return None
        logs = np.log(self.largest[::-1])
        slope, top_slope = (np.mean(logs[:k]) - logs[k] for k in (used, used // 4))
        if min(slope, top_slope) <= 0:
            return None
        return 1 / min(slope, top_slope * (1 + 2 / np.sqrt(used // 4))), 1 / np.sqrt(used)


def tail_warning(problem: Problem, tail: Tail) -> str | None:
    estimate = tail.index()
    if estimate is None or estimate[0] * (1 + 2 * estimate[1]) >= 2:
        return _truncation_warning(problem)
    index, relative_error = estimate
    missing = "mean" if index * (1 - 2 * relative_error) <= 1 else "variance"
    domain = problem.domain
    if np.abs(tail.location - domain.midpoint).max() > 20 * domain.size:
        cause = f"g grows too fast far away: it must grow more slowly than |x|^(alpha/2) = |x|^{problem.alpha / 2:g}"
    else:
        cause = (
            f"g has a pole or a sharp peak near {describe_point(tail.location)}: declare a pole in `poles`"
        )
        if problem.poles:
            cause += ", with its full order, and keep sampler.variance_reduction on"
    return (
        f"the scores have a heavy tail (index about {index:.2g}), so their {missing} may not exist, and neither "
        f"the values nor their errors can be trusted. Likely cause: {cause}"
    )


def _truncation_warning(problem: Problem) -> str | None:
    """For tiny α many jumps are cut at FARTHEST, which is harmless only if g has settled by then."""
    share = (FARTHEST / problem.domain.size) ** -problem.alpha
    if share < 1e-9 or isinstance(problem.g, Constant):
        return None
    rng = np.random.default_rng(0)
    directions = random_directions(256, problem.d, rng) * rng.uniform(0.7, 1, (256, 1))
    far, nearer = (
        sum(field_values("g", problem.g, side * distance * directions) for side in (1, -1)) / 2
        for distance in (FARTHEST, FARTHEST**0.9)
    )
    change = np.asarray(far - nearer)
    if abs(change.mean()) <= 5 * change.std() / np.sqrt(len(change)) or share * abs(change.mean()) < 1e-12:
        return None
    return (
        f"g still changes at distance {FARTHEST:g}, where {share:.1g} of the jumps are cut short, so the values "
        "are biased. Likely cause: g grows too fast, or settles too slowly, for so small an alpha"
    )
