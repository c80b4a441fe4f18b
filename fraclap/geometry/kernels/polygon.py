"""Compiled loops for polygons. `xy` is (2, n). A row of `edges` is (x0, y0, x1, y1), with D on its left."""

import numpy as np

from fraclap.checks import Array, Indices
from fraclap.compiling import cached_kernel


@cached_kernel()
def signed_distance(xy: Array, edges: Array) -> Array:
    x, y, n = xy[0], xy[1], xy.shape[1]
    distance, sign = np.full(n, np.inf), np.ones(n)
    for edge in range(len(edges)):
        x0, y0, y1 = edges[edge, 0], edges[edge, 1], edges[edge, 3]
        tx, ty, length = _tangent(edges, edge)
        for i in range(n):
            along, height = (x[i] - x0) * tx + (y[i] - y0) * ty, (y[i] - y0) * tx - (x[i] - x0) * ty
            beyond = along - min(max(along, 0.0), length)
            distance[i] = min(distance[i], beyond * beyond + height * height)
            crosses_ray = ((y0 > y[i]) != (y1 > y[i])) & ((height > 0) == (y1 > y0))
            sign[i] *= -1.0 if crosses_ray else 1.0
    for i in range(n):
        distance[i] = sign[i] * np.sqrt(distance[i])
    return distance


@cached_kernel()
def inscribed_ball(xy: Array, edges: Array, margin: float) -> tuple[Array, Array]:
    """Returns the largest disc in D that is tangent at each point's nearest boundary point, less `margin`.

    The margin keeps rounding from making an obstacle of the nearest edge, or of one in line with it.
    """
    x, y, n = xy[0], xy[1], xy.shape[1]
    depth, nx, ny = _nearest(x, y, edges)
    for i in range(n):
        depth[i] -= margin
    shift = np.full(n, np.inf)
    for edge in range(len(edges)):
        x0, y0 = edges[edge, 0], edges[edge, 1]
        tx, ty, length = _tangent(edges, edge)
        for i in range(n):
            dx, dy = x[i] - x0, y[i] - y0
            approach = 2 * (depth[i] - dx * nx[i] - dy * ny[i])
            to_vertex = max(dx * dx + dy * dy - depth[i] * depth[i], 0.0) / approach
            gap, closing = dy * tx - dx * ty - depth[i], 1 - (ny[i] * tx - nx[i] * ty)
            to_line = max(gap, 0.0) / closing
            foot = (dx + to_line * nx[i]) * tx + (dy + to_line * ny[i]) * ty
            touches = (gap > -margin) & (closing > 0) & (foot >= 0) & (foot <= length)
            limit = min(to_vertex if approach > 0 else np.inf, to_line if touches else np.inf)
            shift[i] = min(shift[i], limit)
    centres = np.empty((2, n))
    for i in range(n):
        centres[0, i], centres[1, i] = x[i] + shift[i] * nx[i], y[i] + shift[i] * ny[i]
        depth[i] += shift[i]
    return centres, depth


@cached_kernel()
def smooth_distance(xy: Array, edges: Array) -> Array:
    """Returns (½ ∮ |x − y|⁻³ ds)^(−1/2): the distance for a straight line, however it is cut into edges."""
    x, y, n = xy[0], xy[1], xy.shape[1]
    integral = np.zeros(n)
    for edge in range(len(edges)):
        x0, y0 = edges[edge, 0], edges[edge, 1]
        tx, ty, length = _tangent(edges, edge)
        for i in range(n):
            along, height = (x[i] - x0) * tx + (y[i] - y0) * ty, (y[i] - y0) * tx - (x[i] - x0) * ty
            r0, r1 = np.sqrt(along**2 + height**2), np.sqrt((along - length) ** 2 + height**2)
            dot = along * (along - length) + height**2
            # r0 r1 + dot, in the form that does not cancel.
            spread = r0 * r1 + dot if dot >= 0 else (length * height) ** 2 / (r0 * r1 - dot)
            integral[i] += length * (r0 + r1) / (r0 * r1 * spread)
    return np.sqrt(2 / integral)


@cached_kernel()
def crossings(xy: Array, directions: Array, edges: Array, most: int) -> Array:
    """Returns up to `most` distances at which each ray crosses an edge, padded with infinity."""
    x, y, dx, dy, n = xy[0], xy[1], directions[0], directions[1], xy.shape[1]
    found, counts, times = np.full((n, most), np.inf), np.zeros(n, np.int64), np.empty(n)
    for edge in range(len(edges)):
        x0, y0, x1, y1 = edges[edge, 0], edges[edge, 1], edges[edge, 2], edges[edge, 3]
        for i in range(n):
            first = (y0 - y[i]) * dx[i] - (x0 - x[i]) * dy[i]
            second = (y1 - y[i]) * dx[i] - (x1 - x[i]) * dy[i]
            time = ((x0 - x[i]) * (y1 - y0) - (y0 - y[i]) * (x1 - x0)) / (second - first)
            times[i] = time if (first > 0) != (second > 0) else 0.0
        append_crossings(times, found, counts)
    return found[:, : counts.max()] if n else found


@cached_kernel()
def append_crossings(times: Array, found: Array, counts: Indices) -> None:
    """Appends each ray's time, if it is positive, to its row of `found`, of which `counts` are filled."""
    for i in range(len(times)):
        if times[i] > 0 and counts[i] < found.shape[1]:
            found[i, counts[i]] = times[i]
            counts[i] += 1


@cached_kernel()
def _nearest(x: Array, y: Array, edges: Array) -> tuple[Array, Array, Array]:
    """Returns the distance to the boundary, and the unit vector away from its nearest point."""
    n = len(x)
    depth, nx, ny = np.full(n, np.inf), np.zeros(n), np.zeros(n)
    for edge in range(len(edges)):
        x0, y0 = edges[edge, 0], edges[edge, 1]
        tx, ty, length = _tangent(edges, edge)
        for i in range(n):
            along, height = (x[i] - x0) * tx + (y[i] - y0) * ty, (y[i] - y0) * tx - (x[i] - x0) * ty
            beyond = along - min(max(along, 0.0), length)
            squared = beyond * beyond + height * height
            nearer = squared < depth[i]
            depth[i] = min(depth[i], squared)
            nx[i] = beyond * tx - height * ty if nearer else nx[i]
            ny[i] = beyond * ty + height * tx if nearer else ny[i]
    for i in range(n):
        depth[i] = np.sqrt(depth[i])
        nx[i] /= depth[i]
        ny[i] /= depth[i]
    return depth, nx, ny


@cached_kernel()
def _tangent(edges: Array, edge: int) -> tuple[float, float, float]:
    dx, dy = edges[edge, 2] - edges[edge, 0], edges[edge, 3] - edges[edge, 1]
    length = np.sqrt(dx * dx + dy * dy)
    return dx / length, dy / length, length
