"""Power iteration by walks: each generation starts where the last one spent its time.

The walkers come to be spread like the first eigenfunction, and their mean stay is one over its eigenvalue.
"""

import threading
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fraclap.checks import Array
from fraclap.features.search import Features
from fraclap.geometry.sampling import rejection_sample
from fraclap.problems.problem import Problem, has_reaction
from fraclap.walk.bookkeeping import add_scores
from fraclap.walk.clock.engine import Passages
from fraclap.walk.clock.potential import Potential
from fraclap.walk.clock.rings import RingEngine
from fraclap.walk.engine import Engine
from fraclap.walk.jump import leaves_in_one_jump
from fraclap.walk.records import Given, Indices, Walkers
from fraclap.walk.settings import Sampler
from fraclap.walk.tasks import Replication, Task


class Family(NamedTuple):
    """One generation. Children mark equal times: child i, one of the walk from `parents[owners[i]]`."""

    parents: Array
    children: Array
    owners: Indices


class Brood(NamedTuple):
    """A task: independent populations of `size` walkers each, which share their blocks."""

    key: int
    populations: int
    size: int
    generations: int


@dataclass(frozen=True)
class Lineage:
    """The mean stays, with a row a population and a column a generation; the last one; and all the steps."""

    stays: Array
    last: Family
    steps: int


class _Nursery:
    """Adds up the walks' visits, and keeps a child for each `stay` of their time."""

    def start(self, walkers: int, stay: float, rng: np.random.Generator) -> None:
        self.totals, self._stay, self._phase = np.zeros(walkers), stay, rng.random()
        self.children: list[Array] = []
        self.owners: list[Indices] = []

    def add(self, points: Array, stays: Array, slots: Indices) -> None:
        # A jump has a point on each side.
        slots, ends = np.resize(slots, len(stays)), self._phase + np.cumsum(np.append(0, stays)) / self._stay
        rows, self._phase = np.repeat(np.arange(len(stays)), np.diff(ends.astype(np.int64))), ends[-1] % 1
        add_scores(self.totals, slots, stays)
        self.children.append(points.T[rows])
        self.owners.append(slots[rows])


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
    """A worker. c must not be negative."""

    def __init__(self, problem: Problem, potential: Potential, cancelled: threading.Event | None) -> None:
        self._domain, self._nursery = problem.domain, _Nursery()
        self._first_stay = 0.1 / (1 / potential.typical_stay + potential.greatest)
        self._engine = (
            _Rings(problem, potential, self._nursery, cancelled)
            if has_reaction(problem)
            else _Jumps(problem, self._nursery, cancelled)
        )

    def run(self, task: Brood) -> Lineage:
        (key, populations, size, generations), nursery, steps = task, self._nursery, 0
        rng, count, stays = (
            np.random.default_rng(key),
            populations * size,
            np.empty((populations, generations)),
        )
        points, stay = (
            rejection_sample(self._domain.sample_evaluation, self._domain.contains, count, rng),
            self._first_stay,
        )
        for generation in range(generations):
            nursery.start(count, stay, rng)
            walks = Task(points, np.arange(count), int(rng.integers(2**63)), Replication(1, 1), 0, count)
            steps += self._engine.run(walks).steps
            stays[:, generation] = nursery.totals.reshape(populations, size).mean(axis=1)
            family = Family(points, np.vstack(nursery.children), np.concatenate(nursery.owners))
            points, stay = _next_parents(family, size, rng), stays[:, generation].mean() / 2
        return Lineage(stays, family, steps)


def _next_parents(family: Family, size: int, rng: np.random.Generator) -> Array:
    """Picks evenly among each population's children. Without any, as after a bad first guess, it stays."""
    parents, populations = family.parents.copy(), family.owners // size
    for population in np.unique(populations):
        rows = np.flatnonzero(populations == population)
        picks = ((np.arange(size) + rng.random()) * len(rows) / size).astype(np.int64)
        parents[population * size : (population + 1) * size] = family.children[rows[picks]]
    return parents
