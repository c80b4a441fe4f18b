"""Power iteration by walks: each generation of walkers starts where the last one spent its time.

The walkers come to be spread like the first eigenfunction, and their mean lifetime tends to 1/λ₁.
"""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fraclap.analysis.potential import PotentialRange
from fraclap.checks import Array, Indices
from fraclap.geometry.domain import Domain
from fraclap.geometry.sampling import rejection_sample
from fraclap.numerics.resampling import systematic_picks
from fraclap.sampling.scores import add_scores
from fraclap.sampling.tasks import Replication, Task


class Generation(NamedTuple):
    """Starting points, and positions at equal time intervals. Child i is on the walk of `owners[i]`."""

    parents: Array
    children: Array
    owners: Indices


class PopulationTask(NamedTuple):
    """A task: independent populations of `size` walkers each, which share their blocks."""

    key: int
    populations: int
    size: int
    generations: int
    replication: Replication = Replication(1, 1)


@dataclass(frozen=True)
class PopulationRun:
    """Mean lifetimes, of shape (populations, generations); the last generation; and the count of steps."""

    lifetimes: Array
    last: Generation
    steps: int


class _Offspring:
    """Adds up the time of each walk, and keeps its place after every `interval` of time as a child."""

    def start(self, walkers: int, interval: float, rng: np.random.Generator) -> None:
        self.totals, self._interval, self._phase = np.zeros(walkers), interval, rng.random()
        self.children: list[Array] = []
        self.owners: list[Indices] = []

    def add(self, points: Array, lifetimes: Array, slots: Indices) -> None:
        # A jump has two antithetic source points.
        slots, ends = (
            np.resize(slots, len(lifetimes)),
            self._phase + np.cumsum(np.append(0, lifetimes)) / self._interval,
        )
        rows, self._phase = np.repeat(np.arange(len(lifetimes)), np.diff(ends.astype(np.int64))), ends[-1] % 1
        add_scores(self.totals, slots, lifetimes)
        self.children.append(points.T[rows])
        self.owners.append(slots[rows])


class Population:
    """One thread's worker, which runs populations through their generations. c must not be negative.

    Half of the walkers start in the `traps`, if there are any: as many in each, whatever its volume.
    `make_walk` takes `cancelled`, and the function to which the walk reports its visits.
    """

    def __init__(
        self,
        domain: Domain,
        make_walk: Callable[..., Any],
        potential: PotentialRange,
        traps: list[Array],
        cancelled: threading.Event | None,
    ) -> None:
        self._domain, self._traps, self._offspring = domain, traps, _Offspring()
        self._first_interval = 0.1 / (1 / potential.typical_exit_time + potential.greatest)
        self._walk = make_walk(cancelled, self._offspring.add)

    def run(self, task: PopulationTask) -> PopulationRun:
        (key, populations, size, generations, replication), offspring, steps = task, self._offspring, 0
        rng = np.random.default_rng(key)
        count = populations * size
        lifetimes = np.empty((populations, generations))
        points = rejection_sample(self._domain.sample_evaluation, self._domain.contains, count, rng)
        for number, trap in enumerate(self._traps):
            own = points[2 * number :: 2 * len(self._traps)]
            own[:] = rng.choice(trap, len(own))
        interval = self._first_interval
        for number in range(generations):
            offspring.start(count, interval, rng)
            walks = Task(points, np.arange(count), int(rng.integers(2**63)), replication, 0, count)
            steps += self._walk.run(walks).steps
            lifetimes[:, number] = offspring.totals.reshape(populations, size).mean(axis=1)
            generation = Generation(points, np.vstack(offspring.children), np.concatenate(offspring.owners))
            points, interval = _next_parents(generation, size, rng), lifetimes[:, number].mean() / 2
        return PopulationRun(lifetimes, generation, steps)


def _next_parents(generation: Generation, size: int, rng: np.random.Generator) -> Array:
    """Resamples each population's children systematically. One without children keeps its parents."""
    parents, populations = generation.parents.copy(), generation.owners // size
    for population in np.flatnonzero(np.bincount(populations)):
        rows = np.flatnonzero(populations == population)
        picks = systematic_picks(np.ones(len(rows)), size, rng)
        parents[population * size : (population + 1) * size] = generation.children.take(rows[picks], axis=0)
    return parents
