"""Runs the walks of a task, block by block, until every one has left the domain."""

import threading
from functools import partial

import numpy as np

from fraclap.checks import Array
from fraclap.features.search import Features
from fraclap.geometry.arrays import kernel_array
from fraclap.problems.problem import Constant, Problem, poles_of_g
from fraclap.walk.bookkeeping import (
    Queue,
    add_scores,
    add_source_scores,
    keys_of_points,
    queue_walkers,
    start_walkers,
)
from fraclap.walk.concentrated import ConcentratedSources
from fraclap.walk.drawn_jump import DrawnJump
from fraclap.walk.exits import Exits
from fraclap.walk.goal_walk import GoalWalks
from fraclap.walk.jump import ALL_RANDOM, Jump, balls_around, leaves_in_one_jump, treats_poles
from fraclap.walk.poles import PoleBall
from fraclap.walk.records import Given, Indices, Walkers
from fraclap.walk.settings import Sampler
from fraclap.walk.source_reader import SourceReader
from fraclap.walk.tails import Tail
from fraclap.walk.tasks import Tally, Task, block_size
from fraclap.walk.uniforms import Keys, sobol_table


class Engine:
    """One thread's buffers. Walkers that stay inside wait in a queue, so that blocks stay full."""

    def __init__(
        self, problem: Problem, sampler: Sampler, features: Features, cancelled: threading.Event | None = None
    ) -> None:
        self._problem, self._sampler = problem, sampler
        self._cancelled = cancelled or threading.Event()
        self._block = block = block_size(problem.d)
        self._jump = Jump(problem, sampler, block)
        self._poles = [
            PoleBall(problem, pole) for pole in poles_of_g(problem) if treats_poles(problem, sampler)
        ]
        self._exits = Exits(problem, self._poles, features.g.excess)
        self._read_f = SourceReader(problem, features.f.excess)
        # What the walk would seldom meet is scored by walks of its own.
        self._side_walks: list[ConcentratedSources | GoalWalks] = []
        if problem.sources or features.f.excess or features.g.excess:
            self._side_jump = DrawnJump(problem, sampler, block)
        if problem.sources or features.f.excess:
            self._side_walks.append(ConcentratedSources(problem, features.f.excess, self._side_jump))
        if features.g.excess:
            self._side_walks.append(GoalWalks(problem, features.g, self._side_jump, self._exits.with_excess))
        self._x, self._in_order = np.empty(problem.d * block), np.arange(block)
        self._places, self._slots = np.empty((2, block), np.int64)
        self._streams = np.empty(block, np.uint64)
        self._queue = Queue(
            np.empty((problem.d, 2 * block)), np.empty(2 * block, np.uint64), np.empty(2 * block, np.int64)
        )

    def run(self, task: Task) -> Tally:
        self._sums, self._tail = np.zeros(task.replicates), Tail()
        self._waiting = self._steps = 0
        origins = self._in_balls(task.points.T.copy())
        keys = keys_of_points(np.uint64(task.key), task.indices.astype(np.int64))
        walks = task.replicates * task.replication.length
        for first in range(0, walks, self._block):
            self._first_jump(task, origins, keys, first, min(self._block, walks - first))
            while self._waiting >= self._block:
                self._next_jump()
        while self._waiting:
            self._next_jump()
        return self._tally(task)

    def _first_jump(
        self, task: Task, origins: tuple[Array, Array, Array, Array], keys: Keys, first: int, n: int
    ) -> None:
        length, rows = task.replication.length, self._jump.laws.rows
        places, streams, slots = self._places[:n], self._streams[:n], self._slots[:n]
        first_walk = task.skipped * length + first
        scrambles = start_walkers(
            keys, task.replication.walks, length, first_walk, first // length, places, streams, slots
        )
        given = ALL_RANDOM
        if length > 1:
            given = given._replace(
                sobol=sobol_table(max(len(rows), 1), length), sobol_start=first % length, scrambles=scrambles
            )
        if task.rarities is not None:
            given = given._replace(exit_uniforms=1 - task.rarities[first : first + n])
        for side_walks in self._side_walks:
            add_scores(self._sums, slots, side_walks.scores(origins[0], places, streams, given))
            self._steps, self._side_jump.steps = self._steps + self._side_jump.steps, 0
        self._advance(Walkers(*origins, places, streams), slots, given)

    def _next_jump(self) -> None:
        n, queue = min(self._waiting, self._block), self._queue
        leaving = slice(self._waiting - n, self._waiting)
        self._waiting -= n
        x, streams, slots = self._x[: len(queue.x) * n].reshape(-1, n), self._streams[:n], self._slots[:n]
        x[:], streams[:], slots[:] = queue.x[:, leaving], queue.streams[leaving], queue.slots[leaving]
        self._advance(Walkers(*self._in_balls(x), self._in_order[:n], streams), slots, ALL_RANDOM)

    def _in_balls(self, x: Array) -> tuple[Array, Array, Array, Array]:
        """Returns x, its balls' centres and radii, and the source's control variate, which the plain walk
        lacks.
        """
        f = self._problem.f
        centres, radii = balls_around(self._problem, self._sampler, x.T)
        reads_f = self._sampler.variance_reduction or isinstance(f, Constant)
        f_here = self._read_f(x.T) if reads_f else np.zeros(len(radii))
        return x, kernel_array(centres.T), kernel_array(radii), f_here

    def _advance(self, walkers: Walkers, slots: Indices, given: Given) -> None:
        if self._cancelled.is_set():
            raise InterruptedError("the estimate was cancelled")
        problem, outcome = self._problem, self._jump(walkers, given)
        self._steps += len(slots)
        if len(outcome.known):
            values = self._read_f(outcome.sources.T, self._tail.sources)
            add_source_scores(self._sums, slots, outcome.known, outcome.weights, values)
        for pole in self._poles:
            add_scores(self._sums, slots, pole.scores(outcome.details))
        ended = None
        if not leaves_in_one_jump(problem, self._sampler):
            landing, draws = outcome.exits[0], len(self._jump.laws.rows)
            inside = problem.domain.contains(landing.T)
            ended = queue_walkers(landing, walkers.streams, slots, inside, draws, self._queue, self._waiting)
            self._waiting += len(slots) - len(ended)
            slots = slots[ended]
        if len(slots) and not isinstance(problem.g, Constant):
            again = partial(self._jump, walkers, given)
            add_scores(self._sums, slots, self._exits.scores(outcome, ended, again, self._tail))

    def _tally(self, task: Task) -> Tally:
        means = self._sums / task.replication.length
        if isinstance(self._problem.g, Constant):
            means += self._problem.g.value
        return Tally.of(task, means, self._steps, self._tail)
