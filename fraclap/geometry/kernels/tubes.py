"""Compiled loops for a union of tubes. Points `x` and `directions` have shape (d, n)."""

from typing import NamedTuple

import numpy as np

from fraclap.checks import Array, Indices
from fraclap.compiling import cached_kernel

_vectorised = cached_kernel(fastmath={"contract"})


class Axes(NamedTuple):
    """The tubes' centre lines: their starts and unit tangents as rows, their lengths, and the radii."""

    starts: Array
    tangents: Array
    lengths: Array
    radii: Array


@_vectorised
def signed_distance(x: Array, axes: Axes) -> Array:
    """Returns the least distance from a tube. Where tubes overlap, the boundary may be farther."""
    n = x.shape[1]
    least, along, across = np.full(n, np.inf), np.empty(n), np.empty(n)
    for tube in range(len(axes.radii)):
        cylindrical(x, axes, tube, along, across)
        length, radius = axes.lengths[tube], axes.radii[tube]
        for i in range(n):
            least[i] = min(
                least[i], np.sqrt(across[i] + max(-along[i], along[i] - length, 0.0) ** 2) - radius
            )
    return least


@_vectorised
def deepest_tubes(x: Array, axes: Axes) -> tuple[Indices, Indices]:
    """Returns the tube in which radius² − distance² is greatest, and how many hold each point."""
    n = x.shape[1]
    best, chosen, counts = np.full(n, -np.inf), np.zeros(n, np.int64), np.zeros(n, np.int64)
    along, across = np.empty(n), np.empty(n)
    for tube in range(len(axes.radii)):
        cylindrical(x, axes, tube, along, across)
        length, radius = axes.lengths[tube], axes.radii[tube]
        for i in range(n):
            power = radius * radius - across[i] - max(-along[i], along[i] - length, 0.0) ** 2
            chosen[i] = tube if power > best[i] else chosen[i]
            best[i], counts[i] = max(best[i], power), counts[i] + (power > 0)
    return chosen, counts


@_vectorised
def crossings(x: Array, directions: Array, axes: Axes, most: int) -> Array:
    """Returns up to `most` distances at which each ray enters or leaves the union, padded with infinity."""
    d, n = x.shape
    chords, counts = np.empty((n, 4 * most, 2)), np.zeros(n, np.int64)
    along, across, rate, drift = np.empty(n), np.empty(n), np.empty(n), np.empty(n)
    for tube in range(len(axes.radii)):
        cylindrical(x, axes, tube, along, across)
        rate[:], drift[:] = 0.0, 0.0
        for axis in range(d):
            start, tangent = axes.starts[tube, axis], axes.tangents[tube, axis]
            row, step = x[axis], directions[axis]
            for i in range(n):
                rate[i] += step[i] * tangent
                drift[i] += step[i] * (row[i] - start - along[i] * tangent)
        length, square = axes.lengths[tube], axes.radii[tube] ** 2
        for i in range(n):
            room, speed = square - across[i], max(1 - rate[i] ** 2, 1e-30)
            if drift[i] ** 2 + speed * room > 0 and counts[i] < chords.shape[1]:
                enters = _crossing(-1, along[i], rate[i], drift[i], room, length)
                leaves = _crossing(1, along[i], rate[i], drift[i], room, length)
                if leaves > max(enters, 0.0):
                    chords[i, counts[i], 0], chords[i, counts[i], 1] = enters, leaves
                    counts[i] += 1
    return _ends_of_union(chords, counts, most)


@cached_kernel()
def _crossing(side: int, along: float, rate: float, drift: float, room: float, length: float) -> float:
    """Returns where a line that meets a tube's infinite cylinder enters the tube (side −1) or leaves it (1).

    At distance t, the line is `along` + `rate` t along the axis, and radius² − (distance from the axis)² is
    `room` − 2 `drift` t − (1 − `rate`²) t².
    """
    speed = max(1 - rate**2, 1e-30)
    time = (side * np.sqrt(drift**2 + speed * room) - drift) / speed
    reached = along + rate * time
    if 0 <= reached <= length:
        return time
    # The sphere at that end.
    beyond = along - (length if reached > length else 0.0)
    half = drift + beyond * rate
    square = half * half + room - beyond * beyond
    return side * np.sqrt(square) - half if square > 0 else -side * np.inf


@cached_kernel()
def _ends_of_union(chords: Array, counts: Indices, most: int) -> Array:
    """Returns the positive ends of each ray's chords that lie in none of its other chords."""
    found, widest = np.full((len(counts), most), np.inf), 0
    for i in range(len(counts)):
        count = 0
        for j in range(2 * counts[i]):
            end = chords[i, j // 2, j % 2]
            is_new = end > 0
            for k in range(counts[i]):
                is_new &= not chords[i, k, 0] < end < chords[i, k, 1]
            for k in range(count):
                # Tubes that are joined share a sphere.
                is_new &= abs(found[i, k] - end) > 1e-12 * end
            if is_new and count < most:
                found[i, count], count = end, count + 1
        widest = max(widest, count)
    return found[:, :widest]


@_vectorised
def cylindrical(x: Array, axes: Axes, tube: int, along: Array, across: Array) -> None:
    """Fills in each point's coordinate `along` a tube's axis, and its squared distance from that line."""
    along[:], across[:] = 0.0, 0.0
    for axis in range(len(x)):
        row, start, tangent = x[axis], axes.starts[tube, axis], axes.tangents[tube, axis]
        for i in range(len(row)):
            along[i] += (row[i] - start) * tangent
    # By components, since a difference of squares would cancel in a thin tube.
    for axis in range(len(x)):
        row, start, tangent = x[axis], axes.starts[tube, axis], axes.tangents[tube, axis]
        for i in range(len(row)):
            across[i] += (row[i] - start - along[i] * tangent) ** 2
