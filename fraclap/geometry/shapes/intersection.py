"""What two domains have in common."""

import math
from functools import cached_property

import numpy as np

from fraclap.checks import Array
from fraclap.errors import InputError
from fraclap.geometry.arrays import soft_minimum
from fraclap.geometry.domain import Domain
from fraclap.geometry.inscribed_balls import balls_from_distance, better_balls
from fraclap.geometry.levels import level, r_conjunction
from fraclap.geometry.sampling import accepted_share, rejection_sample, uniform_in_box
from fraclap.geometry.shapes.combination import Combination

_EMPTY = "the intersection a & b is empty, or under 1e-4 of each part: a and b must overlap"


class Intersection(Combination, operator="&"):
    """The domain `a & b`."""

    def __init__(self, a: Domain, b: Domain) -> None:
        super().__init__(a, b)
        if not accepted_share(self._propose, self.contains, trials=2**15, hits=1):
            raise InputError(_EMPTY)

    def signed_distance(self, points: Array) -> Array:
        return np.maximum(self.a.signed_distance(points), self.b.signed_distance(points))

    def inscribed_ball(self, points: Array) -> tuple[Array, Array]:
        """Returns the best of a grown ball, and each part's own, shrunk to fit the other."""
        best = balls_from_distance(self, points)
        for own, other in ((self.a, self.b), (self.b, self.a)):
            centres, radii = own.inscribed_ball(points)
            shrunk = centres, np.minimum(radii, -other.signed_distance(centres))
            best = better_balls(points, best, shrunk, self.resolution)
        return best

    def boundary_factor(self, points: Array) -> Array:
        return self._as_stored._raw_factor(points) / self._as_stored._peak

    def sample_interior(self, n: int, rng: np.random.Generator) -> Array:
        return rejection_sample(self._propose, self.contains, n, rng)

    @cached_property
    def log_volume(self) -> float:
        return min(self._log_volumes) + math.log(accepted_share(self._propose, self.contains))

    def _smooth_level(self, points: Array) -> Array:
        return r_conjunction(level(self.a, points), level(self.b, points))

    def _bounds(self) -> tuple[Array, Array]:
        lower, upper = np.maximum(self.a.lower, self.b.lower), np.minimum(self.a.upper, self.b.upper)
        if (lower >= upper).any():
            raise InputError(_EMPTY)
        return lower, upper

    @cached_property
    def _log_volumes(self) -> list[float]:
        return [self.a.log_volume, self.b.log_volume, float(np.log(self.upper - self.lower).sum())]

    def _propose(self, n: int, rng: np.random.Generator) -> Array:
        """Draws from the smallest of the two parts and the box."""
        if (smallest := int(np.argmin(self._log_volumes))) == 2:
            return uniform_in_box(self.lower, self.upper, n, rng)
        return (self.a, self.b)[smallest].sample_interior(n, rng)

    def _raw_factor(self, points: Array) -> Array:
        depths = [part.size * part.boundary_factor(points) for part in (self.a, self.b)]
        return soft_minimum(np.column_stack(depths))

    @cached_property
    def _peak(self) -> float:
        points = self.sample_interior(1024, np.random.default_rng(0))
        return float(self._raw_factor(np.vstack([points, self.inscribed_ball(points)[0]])).max())
