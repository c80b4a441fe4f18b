"""Compiled loops over all the triangles of a small surface. The points `x` have shape (3, n)."""

import numpy as np

from fraclap.checks import Array
from fraclap.compiling import cached_kernel
from fraclap.geometry.kernels.polygon import append_crossings

Vector = tuple[float, float, float]
Edge = tuple[Vector, Vector, Vector, float]
"""An edge's start, its unit tangent, its unit normal into the triangle, and its length."""
Frame = tuple[Vector, Edge, Edge, Edge]
"""A triangle's normal and edges, as plain numbers that stay in registers."""

# Of the ray whose crossings tell a point's side. No face of a real mesh is parallel to it.
_DIRECTION = (0.5698402909980532, 0.7548776662466927, 0.32471795724474606)
_ARCTAN_SERIES = tuple((-1) ** (k // 2) / k for k in range(21, 0, -2))

# LLVM inlines these, and so can vectorise the loops over points that call them.
_inlined = cached_kernel(forceinline=True, fastmath={"contract"})
_vectorised = cached_kernel(fastmath={"contract"})


@_vectorised
def smooth_distance(x: Array, corners: Array, normals: Array) -> Array:
    """Returns (∬ |x − y|⁻⁴ dS / π)^(−1/2) with no quadrature, so that it is analytic except at edges."""
    first, second, third, integral = x[0], x[1], x[2], np.zeros(x.shape[1])
    for face in range(len(corners)):
        frame = _frame(corners[face], normals[face])
        for i in range(len(integral)):
            integral[i] += _exact((first[i], second[i], third[i]), frame)
    # On the surface a term is 0/0.
    return np.where(integral > 0, np.sqrt(np.pi / integral), 0.0)


@_vectorised
def signed_distance(x: Array, corners: Array, normals: Array) -> Array:
    """Returns the distance from a closed surface, negative where a ray crosses it an odd number of times."""
    squares, signs = np.full(x.shape[1], np.inf), np.ones(x.shape[1])
    first, second, third = x[0], x[1], x[2]
    for face in range(len(corners)):
        frame = _frame(corners[face], normals[face])
        for i in range(len(squares)):
            point = first[i], second[i], third[i]
            a, b, c = _about(point, frame[1]), _about(point, frame[2]), _about(point, frame[3])
            beside = min(_squared_gap(a), _squared_gap(b), _squared_gap(c))
            beside = beside if min(a[0], b[0], c[0]) < 0 else 0.0
            squares[i] = min(squares[i], _height(point, frame) ** 2 + beside)
            signs[i] *= -1.0 if _hit(point, _DIRECTION, frame) > 0 else 1.0
    return signs * np.sqrt(squares)


@_vectorised
def crossings(x: Array, directions: Array, corners: Array, normals: Array, most: int) -> Array:
    """Returns up to `most` distances at which each ray crosses a triangle, padded with infinity."""
    n = x.shape[1]
    found, counts, times = np.full((n, most), np.inf), np.zeros(n, np.int64), np.empty(n)
    first, second, third, dx, dy, dz = x[0], x[1], x[2], directions[0], directions[1], directions[2]
    for face in range(len(corners)):
        frame = _frame(corners[face], normals[face])
        for i in range(n):
            times[i] = _hit((first[i], second[i], third[i]), (dx[i], dy[i], dz[i]), frame)
        append_crossings(times, found, counts)
    return found[:, : counts.max()] if n else found


@cached_kernel()
def _frame(triangle: Array, normal: Array) -> Frame:
    n = normal[0], normal[1], normal[2]
    return n, _edge(triangle, 0, n), _edge(triangle, 1, n), _edge(triangle, 2, n)


@cached_kernel()
def _edge(triangle: Array, k: int, n: Vector) -> Edge:
    start = triangle[k, 0], triangle[k, 1], triangle[k, 2]
    j = (k + 1) % 3
    step = _minus((triangle[j, 0], triangle[j, 1], triangle[j, 2]), start)
    length = np.sqrt(_dot(step, step))
    t = step[0] / length, step[1] / length, step[2] / length
    return start, t, (n[1] * t[2] - n[2] * t[1], n[2] * t[0] - n[0] * t[2], n[0] * t[1] - n[1] * t[0]), length


@_inlined
def _minus(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@_inlined
def _dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@_inlined
def _height(point: Vector, frame: Frame) -> float:
    return _dot(_minus(point, frame[1][0]), frame[0])


@_inlined
def _about(point: Vector, edge: Edge) -> Vector:
    """Returns how far the point's foot lies inside the edge's line, and where the edge starts and ends."""
    start, tangent, inward, length = edge
    offset = _minus(point, start)
    along = _dot(offset, tangent)
    return _dot(offset, inward), -along, length - along


@_inlined
def _squared_gap(about: Vector) -> float:
    return about[0] ** 2 + max(about[1], -about[2], 0.0) ** 2


@_inlined
def _hit(point: Vector, direction: Vector, frame: Frame) -> float:
    """Returns the distance along a ray to the triangle, which is not positive if it misses."""
    time = -_height(point, frame) / _dot(direction, frame[0])
    first = _about(point, frame[1])[0] + time * _dot(direction, frame[1][2])
    second = _about(point, frame[2])[0] + time * _dot(direction, frame[2][2])
    third = _about(point, frame[3])[0] + time * _dot(direction, frame[3][2])
    return time if (first > 0) & (second > 0) & (third > 0) else 0.0


@_inlined
def _exact(point: Vector, frame: Frame) -> float:
    """Returns ∬ |x − y|⁻⁴ dS over a triangle, by the formula of `kernels.mesh`, in a form that vectorises.

    That one stays as it is, since the names of stored work depend on its rounding.
    """
    first, second, third = _about(point, frame[1]), _about(point, frame[2]), _about(point, frame[3])
    # In the plane and beside the triangle the sum is 0/0, though the integral is smooth there.
    square = _height(point, frame) ** 2 + 1e-7 * min(first[0], second[0], third[0], 0.0) ** 2
    return (_term(first, square) + _term(second, square) + _term(third, square)) / (2 * square)


@_inlined
def _term(about: Vector, squared_height: float) -> float:
    p, start, end = about
    q = np.sqrt(p * p + squared_height)
    return p / q * _angle(q * (end - start), q * q + start * end)


@_inlined
def _angle(y: float, x: float) -> float:
    """Returns arctan2(y, x) for y > 0, to rounding. A call to the C library would keep a loop scalar."""
    low, high = min(y, abs(x)), max(y, abs(x))
    # The angle from the nearest multiple of π/8 is at most π/16, where the series converges fast.
    eighths = 2.0 if low > 0.668 * high else 1.0 if low > 0.199 * high else 0.0
    tangent = np.sqrt(2.0) - 1 if eighths == 1 else eighths / 2
    z = (low - tangent * high) / (high + tangent * low)
    series = 0.0
    for coefficient in _ARCTAN_SERIES:
        series = series * (z * z) + coefficient
    angle = eighths * (np.pi / 8) + z * series
    angle = np.pi / 2 - angle if y > abs(x) else angle
    return np.pi - angle if x < 0 else angle
