"""The sharp edges of a solid, along which u is singular: a smooth distance from them, and their ends."""

import numpy as np
from numpy.typing import NDArray

from fraclap.checks import Array
from fraclap.geometry import kernels
from fraclap.geometry.arrays import kernel_array
from fraclap.geometry.domain import Domain
from fraclap.geometry.levels import level
from fraclap.geometry.sampling import random_directions


def has_creases(domain: Domain) -> bool:
    return domain.d == 3 and bool(domain._set_operands or len(domain._crease_segments))


def crease_distance(domain: Domain, points: Array) -> Array:
    """Returns about the distance from the nearest sharp edge, and at most the domain's size."""
    return (_inverse_squares(domain, points) + domain.size**-2) ** -0.5


def crease_vertices(domain: Domain) -> tuple[Array, NDArray[np.bool_]]:
    """Returns the points where three sharp edges or more meet, and whether one of those is re-entrant."""
    segments = domain.midpoint + domain._crease_segments
    lengths = np.linalg.norm(segments[:, 1] - segments[:, 0], axis=1)
    steps = 1e-3 * lengths[:, None] * random_directions(64, 3, np.random.default_rng(0))[:, None]
    ahead, behind = (
        domain.contains((segments.mean(axis=1) + each).reshape(-1, 3)) for each in (steps, -steps)
    )
    # Only a wedge of more than half a turn holds opposite directions.
    is_reentrant = (ahead & behind).reshape(len(steps), -1).any(axis=0)
    ends, owners, counts = np.unique(segments.reshape(-1, 3), axis=0, return_inverse=True, return_counts=True)
    reentrant = np.bincount(owners.ravel(), np.repeat(is_reentrant, 2), len(ends))
    return ends[counts > 2], reentrant[counts > 2] > 0


def _inverse_squares(domain: Domain, points: Array) -> Array:
    """Returns about Σ distance⁻², over the edges and the curves in which operands' boundaries meet."""
    if not domain._set_operands:
        local = kernel_array((points - domain.midpoint).T)
        return kernels.mesh.inverse_cubes_along(local, kernel_array(domain._crease_segments)) / 2
    a, b = domain._set_operands
    meeting = 1 / (level(a, points) ** 2 + level(b, points) ** 2 + domain.resolution**2)
    return meeting + _inverse_squares(a, points) + _inverse_squares(b, points)
