"""Flat shapes with straight sides, as polygons."""

from weakref import WeakKeyDictionary

import numpy as np
from scipy.spatial import ConvexHull, HalfspaceIntersection

from fraclap.checks import Array
from fraclap.geometry.domain import Domain
from fraclap.geometry.shapes.box import Box
from fraclap.geometry.shapes.polygon import Polygon
from fraclap.geometry.shapes.polytope import Polytope

_POLYGONS: WeakKeyDictionary[Domain, Polygon] = WeakKeyDictionary()


def faces_of(domain: Box | Polytope) -> tuple[Array, Array]:
    """Returns unit normals and bounds: the domain is where normals @ (x − midpoint) < bounds."""
    if isinstance(domain, Box):
        return np.vstack([np.eye(domain.d), -np.eye(domain.d)]), np.tile((domain.upper - domain.lower) / 2, 2)
    return domain._normals, domain._heights - domain._normals @ (domain.midpoint - domain._centre)


def hull_of(domain: Box | Polytope) -> ConvexHull:
    """Returns the hull of the vertices, which are taken from the midpoint."""
    normals, bounds = faces_of(domain)
    within = np.zeros(domain.d) if isinstance(domain, Box) else domain._centre - domain.midpoint
    return ConvexHull(HalfspaceIntersection(np.column_stack([normals, -bounds]), within).intersections)


def as_polygon(domain: Domain) -> Polygon | None:
    if type(domain) is Polygon:
        return domain
    if domain.d != 2 or not (type(domain) is Box or type(domain) is Polytope):
        return None
    if domain not in _POLYGONS:
        hull = hull_of(domain)
        _POLYGONS[domain] = Polygon(domain.midpoint + hull.points[hull.vertices])
    return _POLYGONS[domain]
