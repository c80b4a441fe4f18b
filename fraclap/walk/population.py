"""Power iteration by walks: each generation starts where the last one spent its time.

The walkers come to be spread like the first eigenfunction, and their mean stay is one over its eigenvalue.
"""

import threading
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fraclap.checks import Array
from fraclap.features.search import Features
from fraclap.problems.problem import Problem, has_reaction
from fraclap.walk.clock.engine import Passages
from fraclap.walk.clock.potential import Potential
from fraclap.walk.clock.rings import RingEngine
from fraclap.walk.engine import Engine
from fraclap.walk.jump import leaves_in_one_jump
from fraclap.walk.records import Given, Indices, Walkers
from fraclap.walk.settings import Sampler
from fraclap.walk.tasks import Replication, Task


class Family(NamedTuple):
    """One generation. The walk from `parents[owners[i]]` spent a time `stay` at child i."""

    parents: Array
    children: Array
    owners: Indices
    stay: float


@dataclass(frozen=True)
class Lineage:
    """Each generation's mean stay, the last generation, and the steps of all."""

    stays: Array
    last: Family
    steps: int


class _Nursery:
    """Adds up the walks' visits, and keeps a child for each `stay` of their time."""

    def start(self, stay: float, rng: np.random.Generator) -> None:
        self.total, self._stay, self._phase = 0.0, stay, rng.random()
        self.children: list[Array] = []
        self.owners: list[Indices] = []

    def add(self, points: Array, stays: Array, slots: Indices) -> None:
        ends = self.total + np.cumsum(np.append(0, stays))
        rows = np.repeat(np.arange(len(stays)), np.diff((ends / self._stay + self._phase).astype(np.int64)))
        self.total = ends[-1]
        self.children.append(points.T[rows])
        self.owners.append(slots[rows % max(len(slots), 1)])


class _Jumps(Engine):
    def __init__(self, problem: Problem, nursery: _Nursery, cancelled: threading.Event | None) -> None:
        # A source that varies makes each jump draw the points where it would be read.
        super().__init__(Problem(problem.domain, problem.alpha, f="x1"), Sampler(), Features(), cancelled)
        self._nursery = nursery

    def _advance(self, walkers: Walkers, slots: Indices, given: Given) -> None:
        outcome = self._jump(walkers, given)
        self._nursery.add(outcome.sources, outcome.weights, slots)
        if not leaves_in_one_jump(self._problem, self._sampler):
            landing = outcome.exits[0]
            self._enqueue(landing, walkers.streams, slots, self._problem.domain.contains(landing.T))


class _Rings(RingEngine):
    def __init__(
        self, problem: Problem, potential: Potential, nursery: _Nursery, cancelled: threading.Event | None
    ) -> None:
        super().__init__(problem, Sampler(), potential, cancelled)
        self._nursery = nursery

    def _visit(self, block: Passages, rows: Indices, points: Array, used: Array, stays: Array) -> None:
        # A weight is negative only where c passes all that the search found, and the clock's spare rate too.
        self._nursery.add(points, np.maximum(stays, 0), block.slots[rows])


class Population:
    """A worker. Its task is a key, the number of walkers, and that of generations. c must not be negative."""

    def __init__(self, problem: Problem, potential: Potential, cancelled: threading.Event | None) -> None:
        self._domain, self._nursery = problem.domain, _Nursery()
        self._first_stay = 0.1 / (1 / potential.typical_stay + potential.greatest)
        self._engine = (
            _Rings(problem, potential, self._nursery, cancelled)
            if has_reaction(problem)
            else _Jumps(problem, self._nursery, cancelled)
        )

    def run(self, task: tuple[int, int, int]) -> Lineage:
        key, size, generations = task
        rng, nursery, stays, steps = np.random.default_rng(key), self._nursery, [self._first_stay], 0
        points = self._domain.sample_evaluation(size, rng)
        points = points[self._domain.contains(points)]
        for _ in range(generations):
            nursery.start(stay := stays[-1] / 2, rng)
            walks = Task(
                points, np.arange(len(points)), int(rng.integers(2**63)), Replication(1, 1), 0, len(points)
            )
            steps += self._engine.run(walks).steps
            stays.append(nursery.total / len(points))
            family = Family(points, np.vstack(nursery.children), np.concatenate(nursery.owners), stay)
            picks = ((np.arange(size) + rng.random()) * len(family.children) / size).astype(np.int64)
            # Where the first stays are far below the guess, no child is born, and the parents try again.
            points = family.children[picks] if len(family.children) else points
        return Lineage(np.array(stays[1:]), family, steps)
