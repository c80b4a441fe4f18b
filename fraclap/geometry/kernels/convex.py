"""Compiled loops for boxes and polytopes. The points `x` have shape (d, n)."""

from typing import NamedTuple

import numpy as np

from fraclap.checks import Array
from fraclap.compiling import cached_kernel

# The faces that an inscribed ball may touch. Later ones add little to R² − |x − c|², and cost more.
_MOST_FACES = 3
# Markov chains that advance together, so that the inner loops vectorise.
_CHAINS_A_BLOCK = 64

_fused = cached_kernel(fastmath={"contract"})


@cached_kernel()
def box_distance(x: Array, lower: Array, upper: Array) -> Array:
    d, n = x.shape
    distance = np.full(n, -np.inf)
    squared_excess = np.zeros(n)
    for axis in range(d):
        row, low, high = x[axis], lower[axis], upper[axis]
        for i in range(n):
            excess = max(low - row[i], row[i] - high)
            distance[i] = max(distance[i], excess)
            squared_excess[i] += max(excess, 0.0) ** 2
    for i in range(n):
        distance[i] = min(distance[i], 0.0) + np.sqrt(squared_excess[i])
    return distance


@cached_kernel()
def box_ball(x: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
    """Returns the centres and radii of the inscribed balls with the largest R² − |x − c|².

    That is R² − Σ max(R − depth, 0)², summed over the axes. With the k depths below R summing to S, the
    derivative vanishes at R = S / (k − 1). Iterating that is Newton's method on a convex, piecewise linear
    function: it falls to the root in a few steps.
    """
    d, n = x.shape
    radii = np.full(n, np.min(upper - lower) / 2)
    sums, counts = np.full(n, np.inf), np.empty(n)
    for axis in range(d):
        # The two least depths give the start, which is exact in the plane.
        row, low, high = x[axis], lower[axis], upper[axis]
        for i in range(n):
            depth = min(row[i] - low, high - row[i])
            radii[i] = min(radii[i], sums[i] + depth)
            sums[i] = min(sums[i], depth)
    for _ in range(d - 2):
        sums[:] = 0.0
        counts[:] = 0.0
        for axis in range(d):
            row, low, high = x[axis], lower[axis], upper[axis]
            for i in range(n):
                depth = min(row[i] - low, high - row[i])
                sums[i] += depth if depth < radii[i] else 0.0
                counts[i] += 1.0 if depth < radii[i] else 0.0
        falling = 0
        for i in range(n):
            root = sums[i] / (counts[i] - 1) if counts[i] > 1 else np.inf
            falling += root < radii[i]
            radii[i] = min(radii[i], root)
        if not falling:
            break
    centres = np.empty((d, n))
    for axis in range(d):
        row, centre, low, high = x[axis], centres[axis], lower[axis], upper[axis]
        for i in range(n):
            centre[i] = min(max(row[i], low + radii[i]), high - radii[i])
    return centres, radii


class Faces(NamedTuple):
    """The polytope normals @ (x − centre) < heights. `cosines` holds the inner products of the normals."""

    centre: Array
    normals: Array
    heights: Array
    cosines: Array


@_fused
def polytope_distance(x: Array, faces: Faces) -> Array:
    distance, tile = np.empty(x.shape[1]), _tile(faces)
    for first in range(0, len(distance), tile):
        depths = _slacks(x, first, faces)[-1]
        for i in range(len(depths)):
            distance[first + i] = -depths[i]
    return distance


@_fused
def polytope_ball(x: Array, faces: Faces, resolution: float) -> tuple[Array, Array]:
    """Returns the centres and radii of grown balls, or of centred ones where rounding makes those larger."""
    centres, radii = np.empty(x.shape), np.empty(x.shape[1])
    for first in range(0, len(radii), _tile(faces)):
        slacks = _slacks(x, first, faces)
        depths, n = slacks[-1], slacks.shape[1]
        shifts, squares = _centre_shifts(slacks[:-1], depths, faces), np.zeros(n)
        for axis in range(len(x)):
            row, centre = x[axis, first:], centres[axis, first:]
            for i in range(n):
                centre[i] = row[i] + shifts[axis, i]
                squares[i] += (centre[i] - row[i]) ** 2
        grown = _slacks(centres, first, faces)[-1]
        for i in range(n):
            radii[first + i], length = grown[i], np.sqrt(squares[i])
            if not (grown[i] - length - resolution / 4) * abs(grown[i] + length) > depths[i] * abs(depths[i]):
                radii[first + i] = depths[i]
                for axis in range(len(x)):
                    centres[axis, first + i] = x[axis, first + i]
    return centres, radii


@_fused
def _tile(faces: Faces) -> int:
    """Returns how many points are taken together: enough for vector loops, and few enough for the cache."""
    return 256 if len(faces.heights) <= 32 else 64


@_fused
def _slacks(x: Array, first: int, faces: Faces) -> Array:
    """Returns the distances of a tile of points from the faces, a row for each, and then the least."""
    n, m = min(_tile(faces), x.shape[1] - first), len(faces.heights)
    offsets = np.empty((len(x), n))
    for axis in range(len(x)):
        row, centre = x[axis, first:], faces.centre[axis]
        for i in range(n):
            offsets[axis, i] = row[i] - centre
    slacks = np.empty((m + 1, n))
    np.dot(faces.normals, offsets, slacks[:m])
    for face in range(m):
        height = faces.heights[face]
        for i in range(n):
            slacks[face, i] = height - slacks[face, i]
        for i in range(n):
            slacks[m, i] = min(slacks[m, i], slacks[face, i]) if face else slacks[0, i]
    return slacks


@_fused
def _centre_shifts(gaps: Array, depths: Array, faces: Faces) -> Array:
    """Returns c − x for balls about points at the distances `gaps` (m, n) from faces, which it overwrites.

    A ball starts centred and grows while R² − |x − c|² does, staying tangent to each face that it meets.
    `shift` and `velocity`, which is dc/dR, are coordinates in an orthonormal basis of those faces' normals,
    as are the `projections` of all normals, and the `factor` of those met. A `scale` of 0 ends the growth.
    """
    (m, n), d = gaps.shape, len(faces.centre)
    most = min(d, _MOST_FACES)
    projections, closing, factor = np.empty((most, m, n)), np.ones((m, n)), np.empty((most, most, n))
    shift, velocity, scale = np.zeros((most, n)), np.empty((most, n)), np.ones((most, n))
    met, rise, bend, growth = np.zeros((most + 1, n), np.uint64), depths.copy(), -np.ones(n), depths.copy()
    for j in range(m):
        for i in range(n):
            met[0, i] = np.uint64(j) if gaps[j, i] == depths[i] else met[0, i]
    steps, row, cosines = np.empty(n), np.empty(n), faces.cosines
    for k in range(most):
        face, own, speed, following = met[k], scale[k], velocity[k], met[k + 1]
        for e in range(k):
            for i in range(n):
                factor[k, e, i] = projections[e, face[i], i]
                own[i] -= factor[k, e, i] ** 2
        for i in range(n):
            speed[i] = closing[face[i], i]
        for i in range(n):
            own[i] = 1 / np.sqrt(own[i]) if own[i] > 1e-10 else 0.0
            speed[i] *= -own[i]
            bend[i] += speed[i] ** 2
        for i in range(n):
            steps[i], following[i] = (max(rise[i], 0.0) / bend[i] if bend[i] > 1e-12 else np.inf), 0
        # `following` counts the next face from 1, and stays 0 if the growth ends before any.
        for j in range(m):
            for i in range(n):
                row[i] = cosines[j, face[i]]
            for e in range(k):
                for i in range(n):
                    row[i] -= factor[k, e, i] * projections[e, j, i]
            for i in range(n):
                projections[k, j, i] = projection = row[i] * own[i]
                gaps[j, i] -= growth[i] * closing[j, i]
                closing[j, i] += speed[i] * projection
            for i in range(n):
                step = gaps[j, i] / closing[j, i] if closing[j, i] > 1e-12 else np.inf
                following[i] = max(following[i], np.uint64((j + 1) * (step < steps[i])))
                steps[i] = min(steps[i], step)
        growing = 0
        for i in range(n):
            growth[i] = steps[i] if (steps[i] < np.inf) & (own[i] > 0) else 0.0
            rise[i] -= growth[i] * bend[i]
        for i in range(n if k + 1 < most else 0):
            goes_on = (following[i] > 0) & (own[i] > 0)
            scale[k + 1, i], following[i], growing = (
                goes_on,
                following[i] - (following[i] > 0),
                growing + goes_on,
            )
        for e in range(k + 1):
            for i in range(n):
                shift[e, i] += growth[i] * velocity[e, i]
        if not growing:
            break
    # The shift as a combination of the normals, by back substitution.
    weights, stages = np.zeros((m, n)), k + 1
    for k in range(stages - 1, -1, -1):
        weight, face = shift[k] * scale[k], met[k]
        for e in range(k):
            for i in range(n):
                shift[e, i] -= weight[i] * factor[k, e, i]
        for i in range(n):
            weights[face[i], i] += weight[i]
    return faces.normals.T @ weights


@cached_kernel()
def chain_ends(rates: Array, heights: Array, n: int, sweeps: int, rng: np.random.Generator) -> Array:
    """Returns the ends of n coordinate hit-and-run chains in {y: y @ rates < heights}, begun at y = 0."""
    d, m = rates.shape
    ends = np.zeros((n, d))
    for first in range(0, n, _CHAINS_A_BLOCK):
        count = min(_CHAINS_A_BLOCK, n - first)
        slacks = np.outer(heights, np.ones(count))
        for move in range(sweeps * d):
            axis = move % d
            ahead, behind = np.full(count, np.inf), np.full(count, np.inf)
            for face in range(m):
                if rates[axis, face]:
                    room = ahead if rates[axis, face] > 0 else behind
                    slack, inverse = slacks[face], 1 / abs(rates[axis, face])
                    for i in range(count):
                        room[i] = min(room[i], slack[i] * inverse)
            steps = rng.random(count)
            for i in range(count):
                steps[i] = steps[i] * (ahead[i] + behind[i]) - behind[i]
                ends[first + i, axis] += steps[i]
            for face in range(m):
                slack, rate = slacks[face], rates[axis, face]
                if rate:
                    for i in range(count):
                        slack[i] -= rate * steps[i]
    return ends
