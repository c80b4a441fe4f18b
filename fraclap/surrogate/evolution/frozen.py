"""A layer's sum in time, and the guided walks that judge it.

At a time t, freeze the source at F = f − ∂^β û. Then û is right if it solves the steady problem for F and g.
"""

import threading
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fraclap.checks import Array, Field, field_values
from fraclap.problems.problem import Problem
from fraclap.problems.times import at_time, initial_values
from fraclap.surrogate.evolution.time_grid import DEGREE, TimeGrid
from fraclap.surrogate.layer.units import Layer, Sum
from fraclap.walk.rules.guided import Guidance, GuidedEngine, GuidedWalks
from fraclap.walk.runner import Walks
from fraclap.walk.tasks import Tally, Task
from fraclap.walk.threads import MakeWorker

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

    def frozen(self, problem: Problem, t: float) -> Problem:
        (slopes,), (ramp,) = self.grid.derivative(np.array([t]))
        used = np.flatnonzero(slopes)
        weights = slopes[used] @ (self.weights[used] - self.weights[used[-1:]]) + ramp * self.weights[0]
        change = Sum(self.layer, weights, ramp * self.offset)

        def source(points: Array) -> Array:
            assert problem.initial is not None
            values = field_values("f", problem.f, points, t=np.full(len(points), t)) - change(points)
            return values + ramp * initial_values(problem.initial, points) if ramp else values

        return Problem(problem.domain, problem.alpha, source, at_time(problem.g, t))

    def start_miss(self, problem: Problem) -> Field:
        """Returns by how much the first node misses the initial data."""
        first, initial = self.at(0), problem.initial
        assert initial is not None
        return lambda points: first(points) - initial_values(initial, points)

    def _weights_of(self, slab: int) -> Array:
        return self.weights[slab * DEGREE : (slab + 1) * DEGREE + 1]


class FrozenWalks(GuidedWalks):
    """Guided walks from points with times. Neighbours that share their time share the work of freezing it."""

    def __init__(self, walks: Walks, guidance: Guidance, name: str) -> None:
        super().__init__(walks, guidance, name)
        self.problem = walks.problem

    def _make_engine(self) -> MakeWorker:
        return partial(_FrozenEngine, self.blind_problem, self._guidance)


class _FrozenEngine:
    def __init__(self, problem: Problem, guidance: Guidance, cancelled: threading.Event | None) -> None:
        self._problem, self._guidance, self._cancelled = problem, guidance, cancelled

    def run(self, task: Task) -> Tally:
        evolution: Field | None = self._guidance.guide
        assert isinstance(evolution, Evolution)
        t, count, tally = task.points[:, -1], task.replication.count, Tally.empty(len(task.points))
        starts = np.flatnonzero(np.diff(t, prepend=-1)).tolist()
        for first, stop in zip(starts, [*starts[1:], len(t)], strict=True):
            begin, end = max(first * count, task.skipped), min(stop * count, task.skipped + task.replicates)
            own = replace(
                task,
                points=task.points[first:stop, :-1],
                indices=task.indices[first:stop],
                skipped=begin - first * count,
                replicates=end - begin,
            )
            guidance = replace(self._guidance, guide=evolution.at(t[first]))
            engine = GuidedEngine(evolution.frozen(self._problem, t[first]), guidance, self._cancelled)
            tally.merge(engine.run(own), first)
        return tally
