"""Walk-on-spheres for A u = f: each jump out of a ball scores ∫ f dt, and the exit from D scores g."""

import threading
from collections.abc import Callable
from functools import partial

import numpy as np

from fraclap.analysis.search import Features
from fraclap.analysis.sides import Side
from fraclap.checks import Array, Indices, field_values
from fraclap.numerics.streams import ALL_RANDOM, Given, Keys
from fraclap.operators.steppers import BallJump, Reads, Walkers, balls_around, leaves_in_one_jump
from fraclap.problems.fields import Constant, constant_part, is_zero
from fraclap.problems.problem import Problem
from fraclap.sampling.concentrated_sources import ConcentratedSources
from fraclap.sampling.driver import Block, Driver, Moved, Walk
from fraclap.sampling.exits import Exits
from fraclap.sampling.poles import exterior_pole_balls
from fraclap.sampling.scores import add_scores, add_source_scores
from fraclap.sampling.target_walk import TargetWalks
from fraclap.sampling.tasks import Task, block_size
from fraclap.settings import Sampler

Visit = Callable[[Array, Array, Indices], None]
"""Receives samples of the occupation measure: points as columns, their weights in time, and the slots."""


class ExitWalk(Walk):
    """The walk-on-spheres. With `visit`, it reports its occupation measure instead of scoring f."""

    def __init__(
        self,
        problem: Problem,
        sampler: Sampler,
        features: Features,
        cancelled: threading.Event | None = None,
        visit: Visit | None = None,
    ) -> None:
        self._problem, self._sampler, self._visit = problem, sampler, visit
        self._f, self._excess, capacity = Side.of_f(problem), features.f.excess, block_size(problem.d)
        self._poles = exterior_pole_balls(problem, sampler)
        f_varies = bool(visit) or not isinstance(problem.f, Constant)
        reads = Reads(
            f_varies or not is_zero(problem.f),
            f_varies,
            not isinstance(problem.g, Constant),
            bool(self._poles),
        )
        self._jump = self._ball_jump = problem.operator.ball_jump(problem.domain, sampler, reads, capacity)
        super().__init__(Driver(capacity, problem.d, self._jump.draws, cancelled), self._jump.draws)
        if problem.operator.step_shape(problem.domain, sampler, False) == "boxes" and not self._poles:
            self._jump = problem.operator.box_jump(problem.domain, reads)
        self._exits, self._in_order = Exits(problem, self._poles, features.g.excess), np.arange(capacity)
        # What the walk would seldom meet is scored by walks of its own.
        self._side_walks: list[ConcentratedSources | TargetWalks] = []
        if problem.sources or features.f.excess:
            self._side_walks.append(ConcentratedSources(problem, sampler, features.f.excess, cancelled))
        if features.g.excess:
            self._side_walks.append(
                TargetWalks(problem, sampler, features.g, self._exits.with_excess, cancelled)
            )

    def means(self, task: Task) -> Array:
        return self._sums / task.replication.length + constant_part(self._problem.g)

    def _begin(self, task: Task) -> None:
        # Only a jump out of a ball can be given its length.
        self._first_jump = self._jump if task.rarities is None else self._ball_jump
        self._sums = np.zeros(task.replicates)
        self._origins = self._in_balls(self._first_jump, task.points.T.copy())

    def _first_step(self, places: Indices, streams: Keys, slots: Indices, given: Given) -> Moved:
        for side in self._side_walks:
            add_scores(self._sums, slots, side.scores(self._origins[0], places, streams, given))
            self._driver.steps, side.jumps = self._driver.steps + side.jumps, 0
        return self._advance(self._first_jump, Walkers(*self._origins, places, streams), slots, given)

    def _step(self, block: Block) -> Moved:
        places = self._in_order[: len(block.slots)]
        walkers = Walkers(*self._in_balls(self._jump, block.state), places, block.streams)
        return self._advance(self._jump, walkers, block.slots, ALL_RANDOM)

    def _in_balls(self, jump: BallJump, x: Array) -> tuple[Array, Array, Array, Array]:
        """Returns x, its balls' centres and radii, and f at x, which is the control variate of the source."""
        reads_f = self._sampler.variance_reduction or isinstance(self._problem.f, Constant)
        f_here = self._read_f(x.T) if reads_f else np.zeros(x.shape[1])
        if jump is not self._ball_jump:
            return x, x[:0], f_here[:0], f_here
        return x, *balls_around(self._problem.domain, self._sampler, x), f_here

    def _advance(self, jump: BallJump, walkers: Walkers, slots: Indices, given: Given) -> Moved:
        problem, outcome = self._problem, jump(walkers, given)
        if self._visit:
            self._visit(outcome.sources, outcome.weights, slots)
        elif len(outcome.known):
            values = self._read_f(outcome.sources.T)
            self.tail.sources.add(values, outcome.sources.T)
            add_source_scores(self._sums, slots, outcome.known, outcome.weights, values)
        for pole in self._poles:
            add_scores(self._sums, slots, pole.exit_scores(outcome.details))
        if is_last := jump is not self._ball_jump or leaves_in_one_jump(problem.domain, self._sampler):
            landing, inside = walkers.x, np.zeros(len(slots), bool)
        else:
            landing = outcome.exits[0]
            inside = problem.domain.contains(landing.T)
        if not isinstance(problem.g, Constant) and not inside.all():
            ended = None if is_last else np.flatnonzero(~inside)
            scores = self._exits.scores(outcome, ended, partial(jump, walkers, given), self.tail)
            add_scores(self._sums, slots if ended is None else slots[ended], scores)
        return Block(landing, walkers.streams, slots), inside

    def _read_f(self, points: Array) -> Array:
        """Returns f less its excess (its narrow peaks and poles), which is scored separately."""
        if self._excess:
            values = self._excess.ordinary(np.array(self._f.read(points)), points)
            if np.isfinite(values).all():
                return values
            # For the error, which names the cause.
            field_values("f", self._f.function, points[~np.isfinite(values)])
        return field_values("f", self._f.function, points)
