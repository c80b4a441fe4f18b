"""Without jumps, a path ends on the boundary. So g is read only there, whatever point is asked for."""

import numpy as np

from fraclap.checks import Array, Field, field_values
from fraclap.geometry.domain import Domain
from fraclap.geometry.inscribed_balls import unit_vectors
from fraclap.problems.fields import Constant, Extension, off_boundary
from fraclap.variables import variables_of

_NEAR, _MOST_MOVES = 1e3, 30  # Points within so many resolutions are on the boundary; the Newton steps to it.


class BoundaryValues(Extension):
    """g at the nearest point of the boundary."""

    def __init__(self, g: Field, domain: Domain) -> None:
        self.inner, self._domain, self.variables = (g,), domain, variables_of(g)

    def __call__(self, points: Array, t: Array | None = None) -> Array:
        return field_values("g", self.inner[0], projected(self._domain, points), t=t)


def boundary_values(g: Field, domain: Domain) -> Field:
    """Returns a field that reads g only on the boundary."""
    return g if _stays_on_boundary(g) else BoundaryValues(g, domain)


def _stays_on_boundary(g: Field) -> bool:
    parts = getattr(g, "inner", ()) if type(g).__module__.startswith("fraclap.") else ()
    return isinstance(g, Constant | BoundaryValues) or (bool(parts) and all(map(_stays_on_boundary, parts)))


def projected(domain: Domain, points: Array) -> Array:
    """Returns the nearest points of the boundary, a few roundings outside it, by Newton's method."""
    x, rows = points.copy(), np.arange(len(points))
    if (np.abs(distances := domain.signed_distance(x)) > _NEAR * domain.resolution).any():
        # Exact for spheres about the midpoint, whose symmetry differences would hide.
        radial = distances[:, None] * unit_vectors(x - domain.midpoint)
        for y in (x + radial, x - radial):
            arrived = np.abs(domain.signed_distance(y)) <= _NEAR * domain.resolution
            x[arrived] = y[arrived]
    for _ in range(_MOST_MOVES):
        distances = domain.signed_distance(x[rows])
        far = np.abs(distances) > _NEAR * domain.resolution
        if not len(rows := rows[far]):
            return off_boundary(domain, x)
        y, distances, slopes = x[rows], distances[far, None], np.empty((len(rows), domain.d))
        steps = 1e-4 * np.abs(distances) + 16 * domain.resolution
        for axis, unit in enumerate(np.eye(domain.d)):
            ahead, behind = (domain.signed_distance(y + sign * steps * unit) for sign in (1, -1))
            slopes[:, axis] = (ahead - behind) / (2 * steps[:, 0])
        lengths = np.maximum(np.linalg.norm(slopes, axis=1, keepdims=True), 0.1)
        x[rows] -= distances / lengths * unit_vectors(slopes)
    # A distance that is only a bound may lead nowhere. Any point of the boundary then serves.
    x[rows] = domain.sample_boundary(1, np.random.default_rng(0))
    return off_boundary(domain, x)
