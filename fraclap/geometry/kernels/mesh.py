"""Compiled integrals over the triangles and edges of a surface. The points `x` have shape (3, n)."""

import numpy as np

from fraclap.checks import Array
from fraclap.compiling import cached_kernel

# In radii of a triangle, the distances between which its exact integral gives way to a quadrature.
_NEAR, _FAR = 3.0, 6.0


@cached_kernel()
def smooth_distance(x: Array, corners: Array, normals: Array, areas: Array) -> Array:
    """Returns (∬ |x − y|⁻⁴ dS / π)^(−1/2), which for a plane is the distance, however it is cut up."""
    n = x.shape[1]
    integral, ratios, quadrature = np.zeros(n), np.empty(n), np.empty(n)
    for face in range(len(corners)):
        triangle = corners[face]
        centroid = triangle.sum(axis=0) / 3
        squared_radius = ((triangle - centroid) ** 2).sum(axis=1).max()
        for i in range(n):
            ratios[i] = _squared_distance(x, i, centroid[0], centroid[1], centroid[2]) / squared_radius
        quadrature[:] = 0.0
        for k in range(3):
            px, py, pz = (centroid + triangle[k]) / 2
            for i in range(n):
                quadrature[i] += 1 / _squared_distance(x, i, px, py, pz) ** 2
        for i in range(n):
            term = areas[face] / 3 * quadrature[i]
            if ratios[i] < _FAR**2:
                t = (ratios[i] - _NEAR**2) / (_FAR**2 - _NEAR**2)
                exact = _exact(x[0, i], x[1, i], x[2, i], triangle, normals[face])
                term = exact if t <= 0 else exact + t * t * (3 - 2 * t) * (term - exact)
            integral[i] += term
    return np.sqrt(np.pi / integral)


@cached_kernel()
def inverse_cubes_along(x: Array, segments: Array) -> Array:
    """Returns ∫ |x − y|⁻³ ds over the segments."""
    first, second, third, integral = x[0], x[1], x[2], np.zeros(x.shape[1])
    for segment in segments:
        (px, py, pz), step = segment[0], segment[1] - segment[0]
        length = np.sqrt(np.sum(step**2))
        tx, ty, tz = step / length
        for i in range(len(integral)):
            dx, dy, dz = first[i] - px, second[i] - py, third[i] - pz
            along = dx * tx + dy * ty + dz * tz
            squared = (dx - along * tx) ** 2 + (dy - along * ty) ** 2 + (dz - along * tz) ** 2 + 1e-100
            r0, r1 = np.sqrt(along**2 + squared), np.sqrt((along - length) ** 2 + squared)
            dot = along * (along - length) + squared
            # r0 r1 + dot, in the form that does not cancel.
            above, below = (r0 * r1 + dot, 1.0) if dot >= 0 else (length**2 * squared, r0 * r1 - dot)
            integral[i] += length * (r0 + r1) * below / (r0 * r1 * above)
    return integral


@cached_kernel()
def _squared_distance(x: Array, i: int, px: float, py: float, pz: float) -> float:
    return (x[0, i] - px) ** 2 + (x[1, i] - py) ** 2 + (x[2, i] - pz) ** 2


@cached_kernel()
def _exact(x: float, y: float, z: float, triangle: Array, normal: Array) -> float:
    """Returns ∬ |x − y|⁻⁴ dS over a triangle, which is Σ (p / q) · angle / 2h² over its edges.

    Here h is the height above the plane, p the distance from the foot to the edge's line,
    q² = p² + h², and the edge subtends the angle.
    """
    nx, ny, nz = normal[0], normal[1], normal[2]
    first = _edge(x, y, z, triangle, 0, normal)
    second = _edge(x, y, z, triangle, 1, normal)
    third = _edge(x, y, z, triangle, 2, normal)
    height = (triangle[0, 0] - x) * nx + (triangle[0, 1] - y) * ny + (triangle[0, 2] - z) * nz
    # In the plane and beside the triangle the sum is 0/0, though the integral is smooth there.
    squared_height = height**2 + 1e-7 * min(first[0], second[0], third[0], 0.0) ** 2
    total = 0.0
    for p, start, end in (first, second, third):
        q = np.sqrt(p * p + squared_height)
        total += p / q * np.arctan2(q * (end - start), q * q + start * end)
    return total / (2 * squared_height)


@cached_kernel()
def _edge(x: float, y: float, z: float, triangle: Array, k: int, normal: Array) -> tuple[float, float, float]:
    """Returns the p of `_exact` for edge k, and where that edge starts and ends along its line."""
    ax, ay, az = triangle[k, 0] - x, triangle[k, 1] - y, triangle[k, 2] - z
    j = (k + 1) % 3
    ex = triangle[j, 0] - triangle[k, 0]
    ey = triangle[j, 1] - triangle[k, 1]
    ez = triangle[j, 2] - triangle[k, 2]
    length = np.sqrt(ex * ex + ey * ey + ez * ez)
    nx, ny, nz = normal[0], normal[1], normal[2]
    moment = (ay * ez - az * ey) * nx + (az * ex - ax * ez) * ny + (ax * ey - ay * ex) * nz
    start = (ax * ex + ay * ey + az * ez) / length
    return moment / length, start, start + length
