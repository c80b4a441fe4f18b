"""Tells a broad, smooth hump, which rules of high order resolve, from a narrow or a rough excess."""

import numpy as np

from fraclap.features.excess import Excess
from fraclap.features.sides import Side
from fraclap.geometry.inscribed_balls import distance_gradient, unit_vectors
from fraclap.geometry.sampling import random_directions

_SAMPLES = 2048
# A Gaussian passes if its σ is at least 4% of the domain's size, or of its distance from the domain.
_STEP, _FOURTH_DIFFERENCE = 0.01, 0.012


def is_broad(side: Side, excess: Excess) -> bool:
    domain, points = side.domain, excess.sample(side, _SAMPLES)[0]
    if not len(points):
        return False
    reach = np.maximum(np.linalg.norm(points - domain.midpoint, axis=1, keepdims=True), domain.size)
    # Away from the boundary, so that what lies at it is seen too.
    away = unit_vectors(distance_gradient(domain, points, domain.signed_distance(points)))
    directions = random_directions(len(points), domain.d, np.random.default_rng(0))
    directions *= np.where((np.sum(directions * away, axis=1) < 0) == side.is_inside, 1, -1)[:, None]
    values = np.array([side.values(points + k * _STEP * reach * directions) for k in range(5)])
    if np.isinf(values).any() or (is_whole := ~np.isnan(values).any(axis=0)).mean() < 0.5:
        return False
    height = np.abs(excess.band.excess(values[0], points)).max()
    return bool(np.abs([1, -4, 6, -4, 1] @ values[:, is_whole]).max() < _FOURTH_DIFFERENCE * height)
