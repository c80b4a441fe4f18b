"""Runs the walks of a task, block by block, until every one has left the domain."""

import threading

import numpy as np

from fraclap.checks import Array
from fraclap.problems.problem import Constant, Problem, is_zero
from fraclap.walk.jump import EXIT, Buffer, Fill, Jump, leaves_in_one_jump
from fraclap.walk.scores import Scorer
from fraclap.walk.settings import Sampler
from fraclap.walk.tails import Tail
from fraclap.walk.tasks import Tally, Task, block_size
from fraclap.walk.uniforms import Keys, fill_random, fill_sobol, sobol_table
from fraclap.walk.walkers import Indices, add_scores, queue_walkers, start_walkers


class Engine:
    """One thread's buffers. Walkers that stay inside wait in a queue, so that blocks stay full."""

    def __init__(self, problem: Problem, sampler: Sampler, cancelled: threading.Event | None = None) -> None:
        self._problem, self._sampler = problem, sampler
        self._cancelled = cancelled or threading.Event()
        self._block = block = block_size(problem.d)
        self._jump = Jump(problem, sampler, block)
        self._scorer = Scorer(problem, sampler, self._jump)
        # Rows: x, z, the radius and f(x).
        self._state = Buffer(2 * problem.d + 2, block)
        self._streams, self._slots = np.empty(block, np.uint64), np.empty(block, np.int64)
        self._waiting_x = np.empty((problem.d, 2 * block))
        self._waiting_streams, self._waiting_slots = (
            np.empty(2 * block, np.uint64),
            np.empty(2 * block, np.int64),
        )

    def run(self, task: Task) -> Tally:
        self._sums, self._tail = np.zeros(task.replicates), Tail()
        self._waiting = self._steps = 0
        origins = np.empty((2 * self._problem.d + 2, len(task.points)))
        origins[: self._problem.d] = task.points.T
        self._place_balls(origins)
        origins = np.ascontiguousarray(origins.T)
        walks = task.replicates * task.replication.length
        for first in range(0, walks, self._block):
            self._first_jump(task, origins, first, min(self._block, walks - first))
            while self._waiting >= self._block:
                self._next_jump()
        while self._waiting:
            self._next_jump()
        return self._tally(task)

    def _first_jump(self, task: Task, origins: Array, first: int, n: int) -> None:
        length = task.replication.length
        state, streams, slots = self._state(n), self._streams[:n], self._slots[:n]
        scrambles = np.empty(max(n // length, 1), np.uint64)
        key, first_walk = np.uint64(task.key), task.skipped * length + first
        start_walkers(
            origins, task.indices, key, task.replication.walks, first_walk, length, state, streams, scrambles
        )
        slots.reshape(len(scrambles), -1)[:] = first // length + np.arange(len(scrambles))[:, None]

        def fill(draws: Array, rows: Indices) -> None:
            if length == 1 or not len(rows):
                fill_random(draws, rows, streams)
            else:
                fill_sobol(draws, rows, streams, sobol_table(len(rows), length), first % length, scrambles)
            if task.rarities is not None:
                draws[EXIT] = 1 - task.rarities[first : first + n]

        self._advance(state, streams, slots, fill)

    def _next_jump(self) -> None:
        n = min(self._waiting, self._block)
        leaving = slice(self._waiting - n, self._waiting)
        self._waiting -= n
        state, streams, slots = self._state(n), self._streams[:n], self._slots[:n]
        state[: self._problem.d] = self._waiting_x[:, leaving]
        streams[:], slots[:] = self._waiting_streams[leaving], self._waiting_slots[leaving]
        self._place_balls(state)
        self._advance(state, streams, slots, lambda draws, rows: fill_random(draws, rows, streams))

    def _place_balls(self, state: Array) -> None:
        """Completes a state of which x is set."""
        d, domain = self._problem.d, self._problem.domain
        x = state[:d]
        if self._sampler.walk == "centred":
            state[d : 2 * d] = 0
            np.negative(domain.signed_distance(x.T), out=state[-2])
        else:
            centres, state[-2] = domain.inscribed_ball(x.T)
            np.subtract(x, centres.T, out=state[d : 2 * d])
        state[-1] = self._scorer.f_at_walkers(x.T)

    def _advance(self, state: Array, streams: Keys, slots: Indices, fill: Fill) -> None:
        if self._cancelled.is_set():
            raise InterruptedError("the estimate was cancelled")
        problem, jump, scorer = self._problem, self._jump, self._scorer
        self._steps += len(slots)
        jump.draw(state[: problem.d], state[problem.d : -2], state[-2], fill)
        if not is_zero(problem.f):
            add_scores(self._sums, slots, scorer.source(state[-1]))
        for pole in scorer.poles:
            add_scores(self._sums, slots, pole.scores(jump))
        if leaves_in_one_jump(problem, self._sampler):
            if not isinstance(problem.g, Constant):
                self._score_exits(jump.exit_lengths(), slots, None)
            return
        lengths = jump.exit_lengths()
        landing = jump.landing(lengths[0])
        queue = (self._waiting_x, self._waiting_streams, self._waiting_slots, self._waiting)
        ended = queue_walkers(landing.T, streams, slots, problem.domain.contains(landing), *queue)
        self._waiting += len(slots) - len(ended)
        if len(ended) and not isinstance(problem.g, Constant):
            self._score_exits(lengths, slots[ended], ended)

    def _score_exits(self, lengths: Array, slots: Indices, ended: Indices | None) -> None:
        scores = self._scorer.exit(lengths, ended)
        add_scores(self._sums, slots, scores)
        record = self._tail.add(np.abs(scores), len(scores))
        if record is not None:
            self._tail.location = self._scorer.largest_exit(
                lengths, record if ended is None else ended[record]
            )

    def _tally(self, task: Task) -> Tally:
        means = self._sums / task.replication.length
        if isinstance(self._problem.g, Constant):
            means += self._problem.g.value
        starts = np.maximum(np.arange(len(task.points)) * task.replication.count - task.skipped, 0)
        count = np.diff(starts, append=task.replicates)
        mean = np.add.reduceat(means, starts) / count
        with np.errstate(over="ignore"):
            deviations = np.add.reduceat((means - np.repeat(mean, count)) ** 2, starts)
        return Tally(count.astype(float), mean, deviations, self._steps, self._tail)
