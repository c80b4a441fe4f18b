"""Notices scores whose variance or mean does not exist, for which a standard error means nothing."""

import numpy as np

from fraclap.checks import Array, describe_point, field_values
from fraclap.errors import InputError
from fraclap.geometry.sampling import random_directions
from fraclap.problems.problem import Constant, Problem, exterior_values
from fraclap.walk.jump_steps import FARTHEST

KEPT = 512
"""The most of the largest scores that the tail index is estimated from."""

_FEWEST = 32
_CLIMBS = 60
_STEEP = 10


class Extremes:
    """The least and the greatest value that were read, in `values`, and the `points` where they were."""

    def __init__(self) -> None:
        self.values, self.points = np.zeros(0), np.zeros((0, 0))

    def add(self, values: Array, points: Array) -> None:
        if not len(values):
            return
        rows = [values.argmin(), values.argmax()]
        values, points = values[rows], points[rows]
        if len(self.values):
            kept = np.array([self.values[0] <= values[0], self.values[1] >= values[1]])
            values, points = np.where(kept, self.values, values), np.where(kept[:, None], self.points, points)
        self.values, self.points = values, points


class Tail:
    """The largest exit scores in size, where the very largest arose, and the extremes of f as `sources`."""

    def __init__(self) -> None:
        self.largest = np.zeros(0)
        self.count = 0
        self.location = np.zeros(0)
        self.sources = Extremes()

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
        self.sources.add(other.sources.values, other.sources.points)
        if self.add(other.largest, other.count) is not None:
            self.location = other.location

    def index(self) -> tuple[float, float] | None:
        """Returns Hill's estimate of k in P(|score| > t) ~ t^−k, from the top 5% at most, and its relative
        error.

        Moments below k exist.
        """
        used = min(len(self.largest) - 1, self.count // 20)
        if used < _FEWEST:
            return None
        slope = np.mean(np.log(self.largest[-used:] / self.largest[-used - 1]))
        return (1 / slope, 1 / np.sqrt(used)) if slope > 0 else None


def tail_warning(problem: Problem, tail: Tail) -> str | None:
    estimate = tail.index()
    is_heavy = estimate is not None and estimate[0] * (1 + 2 * estimate[1]) < 2
    summit = _unbounded_from(problem, tail.location) if is_heavy else None
    if estimate is None or summit is None:
        return _truncation_warning(problem)
    index, relative_error = estimate
    missing = "mean" if index * (1 - 2 * relative_error) <= 1 else "variance"
    if (
        np.abs(summit - problem.domain.midpoint).max()
        > 10 * np.abs(tail.location - problem.domain.midpoint).max()
    ):
        cause = f"g grows too fast far away: it must stay below |x|^(alpha/2) = |x|^{problem.alpha / 2:g}"
    else:
        rounded = np.round(summit, 2 - int(np.floor(np.log10(problem.domain.size)))) + 0.0
        cause = f"g has a pole near {describe_point(rounded)}: declare it in `poles`"
        if problem.poles:
            cause += ", and keep sampler.variance_reduction on"
    return (
        f"the scores have a heavy tail (index about {index:.2g}), so their {missing} may not exist, "
        f"and neither the values nor their errors can be trusted. Likely cause: {cause}"
    )


def _unbounded_from(problem: Problem, start: Array) -> Array | None:
    """Climbs |g| outside the domain by random steps of every size. None if it finds a modest summit.

    A bounded g has every moment, however heavy the scores' tail may look so far.
    """
    domain, rng = problem.domain, np.random.default_rng(0)
    if domain.contains(start[None])[0]:
        return None
    best = start
    first = height = abs(exterior_values(domain, problem.g, best[None])[0])
    for _ in range(_CLIMBS):
        lengths = (np.abs(best - domain.midpoint).max() + domain.size) * 10 ** rng.uniform(-10, 0.5, (256, 1))
        trials = np.clip(best + lengths * random_directions(256, problem.d, rng), -FARTHEST, FARTHEST)
        trials = trials[domain.signed_distance(trials) > domain.resolution]
        try:
            heights = np.abs(field_values("g", problem.g, trials))
        except InputError:
            return best  # g overflowed.
        if heights.max(initial=0) > height:
            best, height = trials[heights.argmax()], heights.max()
    return best if height > _STEEP * first else None


def _truncation_warning(problem: Problem) -> str | None:
    """Warns if jumps are cut at FARTHEST, as many are for tiny α, before g has settled."""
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
        f"g still changes at distance {FARTHEST:g}, where {share:.1g} of the jumps are cut short, "
        "so the values are biased. Likely cause: g grows, or settles too slowly for so small an alpha"
    )
