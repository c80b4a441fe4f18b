"""Level-set functions that are analytic except at corners and edges, as five digits of accuracy need."""

from collections.abc import Iterator

import numpy as np

from fraclap.checks import Array
from fraclap.geometry.domain import Domain, primitives


def smooth_depth(domain: Domain, points: Array) -> Array:
    """Returns, for points inside, a smooth length that vanishes on the boundary as the distance does."""
    if polygon := domain._exact_polygon:
        return polygon._smooth_distance(points)
    return domain._smooth_depth(points)


def level(domain: Domain, points: Array) -> Array:
    """Returns a smooth length that vanishes on the boundary as the distance does, and is negative outside."""
    if domain._exact_polygon:
        return np.copysign(smooth_depth(domain, points), -domain.signed_distance(points))
    return domain._smooth_level(points)


def r_conjunction(a: Array, b: Array) -> Array:
    """Returns Rvachev's a + b − √(a² + b²), which is positive where both are, without cancellation."""
    total, length = a + b, np.sqrt(a * a + b * b)
    return np.where(total > 0, 2 * a * b / np.maximum(total + length, 1e-300), total - length)


def has_kinks(domain: Domain) -> bool:
    """Tells whether `smooth_depth` rests on a user's distance function, with kinks on the medial axis."""
    return any(shape._depth_has_kinks for shape in primitives(domain))


def has_smooth_depth(domain: Domain) -> bool:
    """Tells whether `smooth_depth` may be differentiated twice: it has no kinks, and is not interpolated."""
    return not (has_kinks(domain) or any(shape._depth_is_interpolated for shape in primitives(domain)))


def exact_mesh_depths(domain: Domain) -> list[bool]:
    """Tells for each of the `primitives` whether it is a mesh whose depth is not interpolated."""
    return [shape._has_few_faces for shape in primitives(domain)]


def with_mesh_depths(domain: Domain, are_exact: Iterator[bool]) -> Domain:
    """Returns the domain with those `exact_mesh_depths`, which a stored basis may need. Others are False."""
    if not domain._set_operands:
        return domain._with_depth(next(are_exact, False))
    a, b = (with_mesh_depths(operand, are_exact) for operand in domain._set_operands)
    return domain if (a, b) == domain._set_operands else domain.from_arguments({"a": a, "b": b})
