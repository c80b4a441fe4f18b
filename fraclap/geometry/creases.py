"""A smooth distance from the edges of a solid, along which u is singular."""

import math
from weakref import WeakKeyDictionary

import numpy as np

from fraclap.checks import Array
from fraclap.geometry.arrays import kernel_array
from fraclap.geometry.boundaries.triangles import directed_edges
from fraclap.geometry.domain import Domain
from fraclap.geometry.kernels.mesh import inverse_cubes_along
from fraclap.geometry.levels import level
from fraclap.geometry.outlines import hull_of
from fraclap.geometry.shapes.box import Box
from fraclap.geometry.shapes.combination import Combination
from fraclap.geometry.shapes.mesh import Mesh
from fraclap.geometry.shapes.polytope import Polytope

# In radians. The facets of a smooth surface turn by less.
_SHARP = 0.4

_SEGMENTS: WeakKeyDictionary[Domain, Array] = WeakKeyDictionary()


def has_creases(domain: Domain) -> bool:
    return domain.d == 3 and (isinstance(domain, Combination) or bool(len(_segments(domain))))


def crease_distance(domain: Domain, points: Array) -> Array:
    """Returns about the distance from the nearest edge, and at most the domain's size."""
    return (_nearness(domain, points) + domain.size**-2) ** -0.5


def _nearness(domain: Domain, points: Array) -> Array:
    if not isinstance(domain, Combination):
        return inverse_cubes_along(kernel_array((points - domain.midpoint).T), _segments(domain)) / 2
    seam = 1 / (level(domain.a, points) ** 2 + level(domain.b, points) ** 2 + domain.resolution**2)
    return seam + _nearness(domain.a, points) + _nearness(domain.b, points)


def _segments(domain: Domain) -> Array:
    """Returns the sharp edges' ends, from the domain's midpoint, of shape (n, 2, 3)."""
    if domain not in _SEGMENTS:
        if isinstance(domain, Mesh):
            found = _sharp(domain._surface.corners, domain._surface._faces, domain._surface.normals)
        elif isinstance(domain, Box | Polytope):
            hull = hull_of(domain)
            found = _sharp(hull.points[hull.simplices], hull.simplices, hull.equations[:, :3])
        else:
            found = np.zeros((0, 2, 3))
        _SEGMENTS[domain] = kernel_array(found)
    return _SEGMENTS[domain]


def _sharp(corners: Array, faces: np.ndarray, normals: Array) -> Array:
    ends = np.stack([corners, np.roll(corners, -1, axis=1)], axis=2).reshape(-1, 2, 3)
    labels = np.sort(directed_edges(faces), axis=1)
    order = np.lexsort(labels.T)
    twins = np.flatnonzero((labels[order[1:]] == labels[order[:-1]]).all(axis=1))
    cosines = np.sum(normals[order[twins] // 3] * normals[order[twins + 1] // 3], axis=1)
    return ends[order[twins[cosines < math.cos(_SHARP)]]]
