"""The ellipsoid with axes along the coordinates."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fraclap.checks import Array
from fraclap.errors import InputError
from fraclap.geometry.arrays import center_point, coordinates, squared_norms
from fraclap.geometry.domain import Domain
from fraclap.geometry.sampling import log_unit_ball_volume, random_directions


class Ellipsoid(Domain):
    """The ellipsoid Σ ((x − center) / semi_axes)² < 1.

    In its methods, z = x − center, Q = diag(semi_axes⁻²), w = 1 − zᵀQz, and a is the least semi-axis.

    Args:
        semi_axes: One for each coordinate.
        center: A point, or one number for every coordinate.
    """

    def __init__(self, semi_axes: ArrayLike, center: ArrayLike = 0.0) -> None:
        self.semi_axes = coordinates("semi_axes", semi_axes)
        if self.semi_axes.min() <= 0:
            raise InputError(f"semi_axes must be positive, got {self.semi_axes.min():g}")
        self.center = center_point(center, len(self.semi_axes))
        super().__init__(self.center - self.semi_axes, self.center + self.semi_axes)
        self._least = self.semi_axes.min()

    def signed_distance(self, points: Array) -> Array:
        """Returns the depth in the inscribed ball, or outside, at most the distance to a tangent plane."""
        pull, power = self._pull_and_power(points)
        squared_pull = squared_norms(pull)
        return -power / (np.sqrt(squared_pull) + np.sqrt(squared_pull + np.maximum(power, 0)))

    def inscribed_ball(self, points: Array) -> tuple[Array, Array]:
        """Returns the best ball.

        The best one: R² − |y − c|² = a² w(y) − (y − x)ᵀ(I − a²Q)(y − x), which is at most a² w(y).
        """
        pull, power = self._pull_and_power(points)
        return points - pull, np.sqrt(power + squared_norms(pull))

    def boundary_factor(self, points: Array) -> Array:
        return np.maximum(1 - squared_norms((points - self.center) / self.semi_axes), 0)

    def boundary_factor_gradient(self, points: Array) -> Array:
        return -2 * (points - self.center) / self.semi_axes**2

    def sample_interior(self, n: int, rng: np.random.Generator) -> Array:
        radii = rng.random((n, 1)) ** (1 / self.d)
        return self.center + self.semi_axes * radii * random_directions(n, self.d, rng)

    def sample_boundary(self, n: int, rng: np.random.Generator) -> Array:
        return self.center + self.semi_axes * random_directions(n, self.d, rng)

    @cached_property
    def log_volume(self) -> float:
        return log_unit_ball_volume(self.d) + float(np.log(self.semi_axes).sum())

    def arguments(self) -> dict[str, Any]:
        return {"semi_axes": self.semi_axes, "center": self.center}

    def _pull_and_power(self, points: Array) -> tuple[Array, Array]:
        """Returns a²Qz and a²w."""
        scaled = (points - self.center) / self.semi_axes
        return scaled * (self._least**2 / self.semi_axes), self._least**2 * (1 - squared_norms(scaled))
