"""A tree of cubes, each of which is a leaf or has 2^d children."""

from itertools import product

import numpy as np
from numpy.typing import NDArray

from fraclap.checks import Array
from fraclap.compiling import cached_kernel
from fraclap.geometry.arrays import kernel_array

Indices = NDArray[np.int64]


class Tree:
    """Node 0 is the root. `corner` and `width` have a row for each node."""

    def __init__(self, lower: Array, width: float) -> None:
        self.d = len(lower)
        self.corner, self.width, self._first_child = lower[None].copy(), np.array([width]), np.array([-1])
        self._octants = np.array(list(product((0.0, 1.0), repeat=self.d)))

    @property
    def is_leaf(self) -> NDArray[np.bool_]:
        return self._first_child < 0

    def holds(self, points: Array) -> NDArray[np.bool_]:
        return ((points >= self.corner[0]) & (points < self.corner[0] + self.width[0])).all(axis=1)

    def leaves_at(self, points: Array) -> Indices:
        """Finds each point's leaf. A point beyond the root gets the nearest."""
        return _descend(kernel_array(points), self.corner, self.width, self._first_child)

    def split(self, leaves: Indices) -> int:
        """Gives each leaf its children, and returns how many nodes that adds."""
        count, half = len(self._octants), self.width[leaves] / 2
        self._first_child[leaves] = len(self.width) + count * np.arange(len(leaves))
        corners = self.corner[leaves, None] + half[:, None, None] * self._octants
        self.corner = np.vstack([self.corner, corners.reshape(-1, self.d)])
        self.width = np.append(self.width, np.repeat(half, count))
        self._first_child = np.append(self._first_child, np.full(count * len(leaves), -1))
        return count * len(leaves)

    def around(self, leaves: Indices) -> Array:
        """Returns the centres (n, 3^d, d) of each leaf and of its neighbours of the same size."""
        steps = np.array(list(product((-0.5, 0.5, 1.5), repeat=self.d)))
        return self.corner[leaves, None] + self.width[leaves, None, None] * steps


@cached_kernel()
def _descend(points: Array, corner: Array, width: Array, first_child: Indices) -> Indices:
    leaves = np.empty(len(points), np.int64)
    for i in range(len(points)):
        node = 0
        while first_child[node] >= 0:
            octant = 0
            for axis in range(points.shape[1]):
                octant = 2 * octant + (points[i, axis] >= corner[node, axis] + width[node] / 2)
            node = first_child[node] + octant
        leaves[i] = node
    return leaves
