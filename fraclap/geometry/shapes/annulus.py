"""The shell between two concentric spheres."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fraclap.checks import Array, dimension, positive_number
from fraclap.errors import InputError
from fraclap.geometry.arrays import center_point, squared_norms
from fraclap.geometry.domain import Domain
from fraclap.geometry.sampling import log_unit_ball_volume, random_directions
from fraclap.geometry.shapes.ball import Ball, Round


class Annulus(Round):
    """The shell inner < |x − center| < outer. For d = 1 that is two intervals.

    Args:
        d: The dimension.
        inner: The hole's radius.
        outer: The outer radius.
        center: A point, or one number for every coordinate.
    """

    def __init__(self, d: int, inner: float, outer: float, center: ArrayLike = 0.0) -> None:
        self.inner, self.outer = positive_number("inner", inner), positive_number("outer", outer)
        if self.inner >= self.outer:
            raise InputError(f"inner must be less than outer, got {inner!r} and {outer!r}")
        self.center = center_point(center, dimension(d))
        super().__init__(self.center - self.outer, self.center + self.outer)
        self.require_width(min(self.outer - self.inner, 2 * self.inner))
        self._middle, self._half_width = (self.outer + self.inner) / 2, (self.outer - self.inner) / 2
        self._hole_share = (self.inner / self.outer) ** self.d

    def signed_distance(self, points: Array) -> Array:
        radii = self._radii(points)
        return np.maximum(self.inner - radii, radii - self.outer)

    def inscribed_ball(self, points: Array) -> tuple[Array, Array]:
        centres = self.center + (points - self.center) * (self._middle / self._radii(points))[:, None]
        return centres, np.full(len(points), self._half_width)

    def boundary_factor(self, points: Array) -> Array:
        radii = self._radii(points)
        return np.maximum((radii - self.inner) * (self.outer - radii), 0) / self._half_width**2

    def boundary_factor_gradient(self, points: Array) -> Array:
        slopes = 2 * (self._middle / self._radii(points) - 1) / self._half_width**2
        return slopes[:, None] * (points - self.center)

    def sample_interior(self, n: int, rng: np.random.Generator) -> Array:
        radii = self.outer * rng.uniform(self._hole_share, 1, (n, 1)) ** (1 / self.d)
        return self.center + radii * random_directions(n, self.d, rng)

    def sample_boundary(self, n: int, rng: np.random.Generator) -> Array:
        """Draws half on each sphere: by area, a small hole would get none."""
        return self.center + rng.choice([self.inner, self.outer], (n, 1)) * random_directions(n, self.d, rng)

    @cached_property
    def log_volume(self) -> float:
        return log_unit_ball_volume(self.d) + self.d * math.log(self.outer) + math.log1p(-self._hole_share)

    def constituents(self) -> list[Domain]:
        return [Ball(self.d, self.inner, self.center)]

    def arguments(self) -> dict[str, Any]:
        return {"d": self.d, "inner": self.inner, "outer": self.outer, "center": self.center}

    def _smooth_level(self, points: Array) -> Array:
        squares, inner, outer = squared_norms(points - self.center), self.inner**2, self.outer**2
        return (squares - inner) * (outer - squares) / ((outer - inner) * (self.inner + self.outer))

    def _ray_crossings(self, origins: Array, directions: Array) -> Array:
        return np.hstack([self._quadric_crossings(origins, directions, r) for r in (self.inner, self.outer)])

    def _radii(self, points: Array) -> Array:
        return np.sqrt(squared_norms(points - self.center))
