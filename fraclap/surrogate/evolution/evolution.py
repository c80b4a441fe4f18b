"""A layer's sum in time."""

from dataclasses import dataclass

import numpy as np

from fraclap.checks import Array, Field
from fraclap.problems.problem import Problem
from fraclap.problems.times import initial_values
from fraclap.surrogate.evolution.time_grid import DEGREE, TimeGrid
from fraclap.surrogate.layer.units import Layer, Sum

_ENTRIES_AT_ONCE = 2**21
# A time that this many points share gets weights of its own.
_SHARED = 64


@dataclass(frozen=True)
class Evolution:
    """offset + Σ weight(t) × unit, at points inside the domain. `weights` has a row for each node in time."""

    layer: Layer
    grid: TimeGrid
    weights: Array
    offset: float

    def __call__(self, points: Array) -> Array:
        x, t, values = points[:, :-1], points[:, -1], np.empty(len(points))
        times, owners, counts = np.unique(t, return_inverse=True, return_counts=True)
        groups = (
            np.split(np.argsort(owners, kind="stable"), np.cumsum(counts)[:-1])
            if counts.max(initial=0) >= _SHARED
            else []
        )
        for shared in np.flatnonzero(counts >= _SHARED):
            values[groups[shared]] = self.at(times[shared])(x[groups[shared]])
        slabs = np.where(counts[owners] < _SHARED, self.grid.slabs(t), -1)
        for slab in np.unique(slabs[slabs >= 0]):
            own, weights = np.flatnonzero(slabs == slab), self._weights_of(slab)
            for rows in np.array_split(own, len(own) * self.layer.width // _ENTRIES_AT_ONCE + 1):
                at_nodes = self.layer.at(x[rows]) @ weights.T
                values[rows] = self.offset + np.sum(at_nodes * self.grid.local_values(t[rows], slab), axis=1)
        return values

    def at(self, t: float) -> Sum:
        slab = self.grid.slabs(np.array([t]))[0]
        return Sum(
            self.layer, self.grid.local_values(np.array([t]), slab)[0] @ self._weights_of(slab), self.offset
        )

    def change(self, initial: Field, t: float) -> Field:
        """Returns ∂^β u at one time."""
        (slopes,), (ramp,) = self.grid.derivative(np.array([t]))
        used = np.flatnonzero(slopes)
        weights = slopes[used] @ (self.weights[used] - self.weights[used[-1:]]) + ramp * self.weights[0]
        change = Sum(self.layer, weights, ramp * self.offset)
        return (lambda points: change(points) - ramp * initial_values(initial, points)) if ramp else change

    def start_miss(self, problem: Problem) -> Field:
        """Returns by how much the first node misses the initial data."""
        first, initial = self.at(0), problem.initial
        assert initial is not None
        return lambda points: first(points) - initial_values(initial, points)

    def _weights_of(self, slab: int) -> Array:
        return self.weights[slab * DEGREE : (slab + 1) * DEGREE + 1]
