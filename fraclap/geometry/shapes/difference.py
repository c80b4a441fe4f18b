"""One domain without another."""

import math
from functools import cached_property

import numpy as np

from fraclap.checks import Array
from fraclap.errors import InputError
from fraclap.geometry.arrays import soft_minimum
from fraclap.geometry.domain import Domain
from fraclap.geometry.inscribed_balls import balls_from_distance, better_balls
from fraclap.geometry.levels import level, r_conjunction
from fraclap.geometry.sampling import accepted_share, rejection_sample
from fraclap.geometry.shapes.combination import Combination


class Difference(Combination, operator="-"):
    """The domain `a - b`: `a` without `b` and its boundary."""

    def __init__(self, a: Domain, b: Domain) -> None:
        super().__init__(a, b)
        if not accepted_share(a.sample_interior, self.contains, trials=2**15, hits=1):
            raise InputError("the difference a - b is empty, or under 1e-4 of a: b must leave a part of a")

    def signed_distance(self, points: Array) -> Array:
        return np.maximum(self.a.signed_distance(points), -self.b.signed_distance(points))

    def inscribed_ball(self, points: Array) -> tuple[Array, Array]:
        """Returns the ball of `a` where it misses `b`; else the better of it shrunk and a grown one."""
        centres, radii = self.a.inscribed_ball(points)
        centres, clearances = np.array(centres), self.b.signed_distance(centres)
        rows = np.flatnonzero(clearances < radii)
        radii, blocked = np.minimum(radii, clearances), points[rows]
        grown, shrunk = balls_from_distance(self, blocked), (centres[rows], radii[rows])
        centres[rows], radii[rows] = better_balls(blocked, grown, shrunk, self.resolution)
        return centres, radii

    def boundary_factor(self, points: Array) -> Array:
        return self._as_stored._raw_factor(points) / self._as_stored._peak

    def sample_interior(self, n: int, rng: np.random.Generator) -> Array:
        return rejection_sample(self.a.sample_interior, self.contains, n, rng)

    @cached_property
    def log_volume(self) -> float:
        return self.a.log_volume + math.log(accepted_share(self.a.sample_interior, self.contains))

    def _smooth_level(self, points: Array) -> Array:
        return r_conjunction(level(self.a, points), -level(self.b, points))

    def _bounds(self) -> tuple[Array, Array]:
        return self.a.lower, self.a.upper

    def _raw_factor(self, points: Array) -> Array:
        clearances = 2 * self.b.signed_distance(points) / self.size
        return soft_minimum(np.column_stack([self.a.boundary_factor(points), clearances]))

    @cached_property
    def _peak(self) -> float:
        rng = np.random.default_rng(0)
        points = self.sample_interior(1024, rng)
        # In high dimension uniform points all lie near the boundary; the centres of their balls do not.
        return float(self._raw_factor(np.vstack([points, self.a.inscribed_ball(points)[0]])).max())
