"""The box's queries. `x` has shape (d, n)."""

import numpy as np

from fraclap.checks import Array
from fraclap.geometry.kernels import kernel


@kernel
def signed_distance(x: Array, lower: Array, upper: Array) -> Array:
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


@kernel
def inscribed_ball(x: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
    """Maximises R² − Σ max(R − depth, 0)², the sum being over the axes.

    With the k depths below R summing to S, the derivative vanishes at R = S / (k − 1). Iterating that
    is Newton's method on a convex, piecewise linear function: it falls to the root in a few steps.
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
