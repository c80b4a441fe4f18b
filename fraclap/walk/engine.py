"""The walk of a steady problem: jumps out of balls, until the walker has left the domain."""

import threading
from functools import partial

import numpy as np

from fraclap.checks import Array
from fraclap.features.search import Features
from fraclap.geometry.arrays import kernel_array
from fraclap.problems.problem import Constant, Problem, poles_of_g
from fraclap.walk.blocks import Blocks
from fraclap.walk.bookkeeping import (
    add_scores,
    add_source_scores,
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
from fraclap.walk.tasks import Task, block_size
from fraclap.walk.uniforms import Keys


class Engine(Blocks):
    def __init__(
        self, problem: Problem, sampler: Sampler, features: Features, cancelled: threading.Event | None = None
    ) -> None:
        self._problem, self._sampler = problem, sampler
        block = block_size(problem.d)
        self._jump = Jump(problem, sampler, block)
        super().__init__(block, problem.d, len(self._jump.laws.rows), cancelled)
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
        self._in_order = np.arange(block)

    def _begin(self, task: Task) -> None:
        self._sums, self._origins = np.zeros(task.replicates), self._in_balls(task.points.T.copy())

    def _first_step(self, places: Indices, streams: Keys, slots: Indices, given: Given) -> None:
        for side_walks in self._side_walks:
            add_scores(self._sums, slots, side_walks.scores(self._origins[0], places, streams, given))
            self._steps, self._side_jump.steps = self._steps + self._side_jump.steps, 0
        self._advance(Walkers(*self._origins, places, streams), slots, given)

    def _next_step(self, state: Array, streams: Keys, slots: Indices) -> None:
        self._advance(
            Walkers(*self._in_balls(state), self._in_order[: len(slots)], streams), slots, ALL_RANDOM
        )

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
        problem, outcome = self._problem, self._jump(walkers, given)
        if len(outcome.known):
            values = self._read_f(outcome.sources.T, self._tail.sources)
            add_source_scores(self._sums, slots, outcome.known, outcome.weights, values)
        for pole in self._poles:
            add_scores(self._sums, slots, pole.scores(outcome.details))
        ended = None
        if not leaves_in_one_jump(problem, self._sampler):
            landing = outcome.exits[0]
            ended = self._enqueue(landing, walkers.streams, slots, problem.domain.contains(landing.T))
            slots = slots[ended]
        if len(slots) and not isinstance(problem.g, Constant):
            again = partial(self._jump, walkers, given)
            add_scores(self._sums, slots, self._exits.scores(outcome, ended, again, self._tail))

    def _means(self, task: Task) -> Array:
        means = self._sums / task.replication.length
        if isinstance(self._problem.g, Constant):
            means += self._problem.g.value
        return means
