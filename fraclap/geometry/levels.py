"""A boundary factor that is analytic but at corners and edges, as five digits need."""

from functools import reduce

import numpy as np

from fraclap.checks import Array
from fraclap.geometry.arrays import squared_norms
from fraclap.geometry.domain import Domain
from fraclap.geometry.mesh_depth import mesh_depth
from fraclap.geometry.outlines import as_polygon, faces_of
from fraclap.geometry.shapes.annulus import Annulus
from fraclap.geometry.shapes.ball import Ball
from fraclap.geometry.shapes.box import Box
from fraclap.geometry.shapes.combination import Combination
from fraclap.geometry.shapes.difference import Difference
from fraclap.geometry.shapes.ellipsoid import Ellipsoid
from fraclap.geometry.shapes.intersection import Intersection
from fraclap.geometry.shapes.mesh import Mesh
from fraclap.geometry.shapes.polygon import Polygon
from fraclap.geometry.shapes.polytope import Polytope
from fraclap.geometry.shapes.signed_distance import SignedDistance
from fraclap.geometry.shapes.union import Union


def smooth_depth(domain: Domain, points: Array) -> Array:
    """Returns a length that vanishes on the boundary as the distance does, for points inside."""
    if polygon := as_polygon(domain):
        return polygon._smooth_distance(points)
    if isinstance(domain, Mesh):
        return mesh_depth(domain, points)
    if isinstance(domain, Box | Polytope):
        return domain._peak * domain.boundary_factor(points)
    if isinstance(domain, Ball | Ellipsoid | Annulus | Combination | SignedDistance):
        return np.maximum(level(domain, points), 0)
    return domain.size * domain.boundary_factor(points)


def level(domain: Domain, points: Array) -> Array:
    """Returns such a length on both sides of the boundary, negative outside."""
    if as_polygon(domain) or isinstance(domain, Mesh):
        return np.copysign(smooth_depth(domain, points), -domain.signed_distance(points))
    match domain:
        case Ball():
            return (domain.radius**2 - squared_norms(points - domain.center)) / (2 * domain.radius)
        case Ellipsoid():
            return (
                domain.semi_axes.min() / 2 * (1 - squared_norms((points - domain.center) / domain.semi_axes))
            )
        case Annulus():
            squares, inner, outer = squared_norms(points - domain.center), domain.inner**2, domain.outer**2
            return (squares - inner) * (outer - squares) / ((outer - inner) * (domain.inner + domain.outer))
        case Box():
            return reduce(_both, domain._parabolas(points).T)
        case Polytope():
            normals, bounds = faces_of(domain)
            return reduce(_both, bounds[:, None] - normals @ (points - domain.midpoint).T)
        case Union():
            return -_both(-level(domain.a, points), -level(domain.b, points))
        case Difference():
            return _both(level(domain.a, points), -level(domain.b, points))
        case Intersection():
            return _both(level(domain.a, points), level(domain.b, points))
    return -domain.signed_distance(points)


def _both(a: Array, b: Array) -> Array:
    """Returns Rvachev's a + b − √(a² + b²), which is positive where both are, without cancelling."""
    total, length = a + b, np.sqrt(a * a + b * b)
    return np.where(total > 0, 2 * a * b / np.maximum(total + length, 1e-300), total - length)


def has_kinks(domain: Domain) -> bool:
    """Tells whether the depth rests on a user's distance, with kinks where two sides are equally near."""
    if isinstance(domain, Combination):
        return has_kinks(domain.a) or has_kinks(domain.b)
    return not isinstance(domain, Ball | Ellipsoid | Annulus | Box | Polytope | Polygon | Mesh)
