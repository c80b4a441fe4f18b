"""Where the network is trained."""

import numpy as np

from fraclap.checks import Array
from fraclap.errors import InputError
from fraclap.geometry.ball import Ball, random_directions
from fraclap.geometry.domain import Domain
from fraclap.surrogate.symmetry import Directions

_PAPER_SHARE_OUTSIDE = 0.3
_PAPER_OUTER_RADIUS = 1.5
_SHARE_IN_SUBSPACE = 0.15


def interior_points(domain: Domain, n: int, directions: Directions, rng: np.random.Generator) -> Array:
    """Drawn as the evaluation points are, in random order.

    In high dimension such points barely move along any one direction. So where u depends on few directions,
    some points are turned towards them, which keeps their distance from the midpoint and so keeps them inside.
    """
    points = domain.sample_evaluation(n, rng)
    rank = directions.basis.shape[1]
    if directions.complete and 0 < rank < domain.d:
        rows = np.flatnonzero(rng.random(n) < _SHARE_IN_SUBSPACE)
        offsets = points[rows] - domain.midpoint
        radii = np.linalg.norm(offsets, axis=1, keepdims=True)
        across = offsets - offsets @ directions.basis @ directions.basis.T
        along = random_directions(len(rows), rank, rng) @ directions.basis.T
        angles = rng.uniform(0, np.pi / 2, (len(rows), 1))
        across /= np.linalg.norm(across, axis=1, keepdims=True)
        turned = domain.midpoint + radii * (np.cos(angles) * along + np.sin(angles) * across)
        inside = domain.contains(turned)
        points[rows[inside]] = turned[inside]
    return points


def paper_points(domain: Domain, n: int, rng: np.random.Generator) -> Array:
    """Uniform in radius: 70% in the ball, and 30% outside it, within 1.5 radii."""
    if not isinstance(domain, Ball):
        raise InputError(
            f"sampler.points = 'paper' needs a ball, got a {type(domain).__name__}: use 'domain'"
        )
    outside = round(_PAPER_SHARE_OUTSIDE * n)
    radii = rng.permutation(np.append(rng.random(n - outside), rng.uniform(1, _PAPER_OUTER_RADIUS, outside)))
    return domain.center + domain.radius * radii[:, None] * random_directions(n, domain.d, rng)
