"""The ball, which a walk leaves in one jump."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fraclap.checks import Array, dimension, positive_number
from fraclap.geometry.arrays import center_point, squared_norms
from fraclap.geometry.domain import Domain
from fraclap.geometry.sampling import random_directions


class Ball(Domain):
    """The ball |x − center| < radius.

    Args:
        d: The dimension.
        radius: Positive.
        center: A point, or one number for every coordinate.
    """

    is_its_inscribed_ball = True
    # In high dimension nearly all the volume lies at the boundary, where u says little.
    evaluation_law = "uniform radius"

    def __init__(self, d: int, radius: float = 1.0, center: ArrayLike = 0.0) -> None:
        d = dimension(d)
        self.radius = positive_number("radius", radius)
        self.center = center_point(center, d)
        super().__init__(self.center - self.radius, self.center + self.radius)

    def signed_distance(self, points: Array) -> Array:
        return np.sqrt(self._squared_radii(points)) - self.radius

    def inscribed_ball(self, points: Array) -> tuple[Array, Array]:
        return np.broadcast_to(self.center, points.shape), np.full(len(points), self.radius)

    def boundary_factor(self, points: Array) -> Array:
        return np.maximum(1 - self._squared_radii(points) / self.radius**2, 0)

    def boundary_factor_gradient(self, points: Array) -> Array:
        return -2 * (points - self.center) / self.radius**2

    def sample_interior(self, n: int, rng: np.random.Generator) -> Array:
        return self._at_radii(rng.random(n) ** (1 / self.d), rng)

    def sample_boundary(self, n: int, rng: np.random.Generator) -> Array:
        return self._at_radii(np.ones(n), rng)

    def sample_evaluation(self, n: int, rng: np.random.Generator) -> Array:
        return self._at_radii(rng.random(n), rng)

    def arguments(self) -> dict[str, Any]:
        return {"d": self.d, "radius": self.radius, "center": self.center}

    def _at_radii(self, fractions: Array, rng: np.random.Generator) -> Array:
        return self.center + self.radius * fractions[:, None] * random_directions(len(fractions), self.d, rng)

    def _squared_radii(self, points: Array) -> Array:
        return squared_norms(points - self.center)
