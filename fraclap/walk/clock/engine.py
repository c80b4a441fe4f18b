"""The walk with a clock: passages out of balls, until the walker has left or its last time is up.

The clock runs in the flight's own time. A time t allows t^β Y of it, where Y is drawn once a walk, and is 1
for β = 1. After s of it, the data are read at t − (s/Y)^{1/β}.
"""

import math
import threading
from typing import NamedTuple

import numpy as np

from fraclap.checks import Array, field_values
from fraclap.geometry.arrays import kernel_array
from fraclap.problems.problem import Constant, Problem, exterior_values
from fraclap.problems.times import initial_values
from fraclap.variables import is_timed
from fraclap.walk.blocks import Blocks
from fraclap.walk.clock.ledger import add_to_spans, count_below, pairs_in_spans
from fraclap.walk.clock.passage import NORMALS, ClockLaws, log_times_below, step, wander
from fraclap.walk.clock.subordinator import kanter_table
from fraclap.walk.jump import balls_around
from fraclap.walk.laws import invert
from fraclap.walk.records import Given, Indices
from fraclap.walk.settings import Sampler
from fraclap.walk.tasks import Task, block_size
from fraclap.walk.uniforms import Keys, branched, uniform_rows

# The rows of a walker's state after its coordinates.
CLOCK, PACE, PLACE = -3, -2, -1
_ROULETTE, _SOURCE, _SOURCE_POINT, _START, _START_POINT = range(5)
# A passage that is shorter than this share of the time so far reads f only now and then.
_SHORT = 1 / 16
# f and g may be undefined at t = 0.
_EARLIEST = 1e-15
# The time that a steady problem allows.
_FOR_EVER = 1e300


class Passages(NamedTuple):
    """A block's walkers and their balls. A passage covers the times from `passed` up to `reached`.

    A walker's `times`, and their `horizons` t^β, are in the row `places[i]`.
    """

    x: Array
    centres: Array
    radii: Array
    clock: Array
    pace: Array
    places: Indices
    streams: Keys
    slots: Indices
    log_levels: Array
    passed: Indices
    reached: Indices
    times: Array
    horizons: Array
    weights: Array


class ClockEngine(Blocks):
    # What a walker's state and a step's numbers hold besides.
    _more_rows = _more_draws = 0

    def __init__(self, problem: Problem, sampler: Sampler, cancelled: threading.Event | None = None) -> None:
        self._problem, self._sampler, d = problem, sampler, problem.d
        self._laws = ClockLaws.of(d, problem.alpha, problem.domain.resolution)
        self._step_draws = self._more_draws + NORMALS + d * (2 if len(self._laws.exit_table) else 1)
        # A constant source scores in proportion to the time, and is never read.
        self._constant_source = problem.f.value if isinstance(problem.f, Constant) else 0.0
        height, pace_draws = d + self._more_rows + 3, 2 * (problem.beta < 1)
        super().__init__(block_size(2 * d + 16), height, self._step_draws + pace_draws, cancelled)

    def _begin(self, task: Task) -> None:
        d, points = self._problem.d, task.points
        self._origins = points[:, :d].T.copy()
        self._times = points[:, d:].copy() if points.shape[1] > d else np.full((len(points), 1), _FOR_EVER)
        self._horizons = self._times**self._problem.beta
        self._changes, self._rates = np.zeros((2, task.replicates, self._times.shape[1] + 1))

    def _means(self, task: Task) -> Array:
        places = (task.skipped + np.arange(task.replicates)) // task.replication.count
        sums, rates = (np.cumsum(each[:, :-1], axis=1) for each in (self._changes, self._rates))
        return (sums + rates * self._horizons[places]) / task.replication.length

    def _first_step(self, places: Indices, streams: Keys, slots: Indices, given: Given) -> None:
        draws = uniform_rows(streams, self._draws, given)
        self._advance(
            self._first_state(places, self._paces(draws)), streams, slots, draws[-self._step_draws :]
        )

    def _first_state(self, places: Indices, paces: Array) -> Array:
        d = self._problem.d
        state = np.empty((d + self._more_rows + 3, len(places)))
        state[:d], state[CLOCK], state[PACE], state[PLACE] = self._origins[:, places], 0, paces, places
        return state

    def _paces(self, draws: Array) -> Array:
        """Turns the first two rows into Y."""
        if (beta := self._problem.beta) == 1:
            return np.ones(draws.shape[1])
        invert(kanter_table(beta), draws[1])
        return (-np.log(draws[0])) ** (1 - beta) * np.exp(-draws[1])

    def _next_step(self, state: Array, streams: Keys, slots: Indices) -> None:
        self._advance(state, streams, slots, uniform_rows(streams, self._step_draws))

    def _advance(self, state: Array, streams: Keys, slots: Indices, draws: Array) -> None:
        x, clock, pace, places = state[:CLOCK], state[CLOCK], state[PACE], state[PLACE].astype(np.int64)
        after, (centres, radii) = np.empty(state.shape), self._balls(x)
        log_levels, durations = step(self._laws, x, centres, radii, draws, after[:CLOCK])
        after[CLOCK], after[PACE:] = clock + durations, state[PACE:]
        passed, reached = (count_below(self._horizons, places, each / pace) for each in (clock, after[CLOCK]))
        block = Passages(
            x, centres, radii, clock, pace, places, streams, slots, log_levels, passed, reached,
            self._times, self._horizons, np.broadcast_to(1.0, len(slots)),
        )  # fmt: skip
        if not isinstance(self._problem.f, Constant):
            self._score_source(block)
        self._score_survivors(block, np.flatnonzero(reached > passed))
        has_time = reached < self._times.shape[1]
        ended = self._enqueue(
            after, streams, slots, has_time & self._problem.domain.contains(after[:CLOCK].T)
        )
        self._score_exits(block, after, ended[has_time[ended]])

    def _balls(self, x: Array) -> tuple[Array, Array]:
        if len(self._laws.exit_table):
            return x, kernel_array(-self._problem.domain.signed_distance(x.T))
        centres, radii = balls_around(self._problem, self._sampler, x.T)
        return kernel_array(centres.T), kernel_array(radii)

    def _score_survivors(self, block: Passages, rows: Indices) -> None:
        """Scores the times that are up during the passage."""
        slots, starts, stops = block.slots[rows], block.passed[rows], block.reached[rows]
        initial = self._problem.initial or Constant(0.0)
        if self._constant_source:
            add_to_spans(self._rates, slots, starts, stops, self._constant_source * block.pace[rows])
        if isinstance(initial, Constant):
            add_to_spans(self._changes, slots, starts, stops, initial.value * block.weights[rows])
            return
        for pairs, columns in pairs_in_spans(starts, stops, self._block):
            own = rows[pairs]
            spans = block.pace[own] * block.horizons[block.places[own], columns] - block.clock[own]
            # The times of a walker need not agree on one path, so they may share its numbers.
            streams = branched(block.streams[own], _START)
            log_times = log_times_below(self._laws, block.log_levels[own], spans, streams)
            points = self._wander(block, own, log_times, _START_POINT).T
            values = initial_values(initial, points)
            self._tail.sources.add(values, points)
            add_to_spans(self._changes, slots[pairs], columns, columns + 1, block.weights[own] * values)

    def _score_source(self, block: Passages) -> None:
        """Reads f at one moment of the passage, drawn by its level or by the time left, the shorter."""
        laws, index = self._laws, self._laws.rho
        mean_durations = np.exp(index * block.log_levels) / math.gamma(1 + index)
        left = block.pace * block.horizons[block.places, -1] - block.clock
        weights, least = np.minimum(mean_durations, left), _SHORT * block.clock
        rows = np.flatnonzero(uniform_rows(branched(block.streams, _ROULETTE), 1)[0] * least < weights)
        by_level, log_levels = mean_durations[rows] < left[rows], block.log_levels[rows]
        share, gamma, angle = uniform_rows(branched(block.streams[rows], _SOURCE), 3)
        log_y, plain_angle = (1 - index) * np.log(-np.log(gamma)), angle.copy()
        for table, draws in (
            (laws.gamma_table, gamma),
            (laws.biased_angle_table, angle),
            (laws.angle_table, plain_angle),
        ):
            invert(table, draws)
        by_z = math.gamma(1 + index) * np.exp((1 - index) * gamma - angle)
        delays = share * weights[rows] * np.where(by_level, by_z, 1)
        log_times = np.where(
            by_level, log_levels + np.log(share) / index, (np.log(delays) - log_y + plain_angle) / index
        )
        used = (block.clock[rows] + delays) / block.pace[rows]
        starts = count_below(block.horizons, block.places[rows], used)
        kept = (log_times <= log_levels) & (starts < self._times.shape[1])
        rows = rows[kept]
        points = self._wander(block, rows, log_times[kept], _SOURCE_POINT)
        self._score_later(
            "f", block, rows, [points], used[kept], starts[kept], np.maximum(weights, least)[rows]
        )

    def _score_exits(self, block: Passages, after: Array, rows: Indices) -> None:
        problem, slots, starts = self._problem, block.slots[rows], block.reached[rows]
        known = np.full(len(rows), problem.g.value if isinstance(problem.g, Constant) else 0.0)
        known = known * block.weights[rows] + self._constant_source * after[CLOCK, rows]
        add_to_spans(self._changes, slots, starts, np.full(len(rows), self._times.shape[1]), known)
        if isinstance(problem.g, Constant) or not len(rows):
            return
        exits = [after[: problem.d, rows]]
        if self._sampler.variance_reduction:
            # The opposite jump is as likely. Where it leaves too, their mean cancels the odd part of g.
            opposite = 2 * block.x[:, rows] - exits[0]
            exits.append(np.where(problem.domain.contains(opposite.T), exits[0], opposite))
        used = after[CLOCK, rows] / block.pace[rows]
        self._score_later("g", block, rows, exits, used, starts, block.weights[rows])

    def _score_later(
        self,
        name: str,
        block: Passages,
        rows: Indices,
        places: list[Array],
        used: Array,
        starts: Indices,
        weights: Array,
    ) -> None:
        """Scores the mean of f or g at the `places`, for the times from `starts` on."""
        slots, stops = block.slots[rows], np.full(len(rows), self._times.shape[1])
        if not is_timed(getattr(self._problem, name)):
            add_to_spans(self._changes, slots, starts, stops, weights * self._read(name, places, None))
            return
        delays, owners = used ** (1 / self._problem.beta), block.places[rows]
        for pairs, columns in pairs_in_spans(starts, stops, self._block):
            times = block.times[owners[pairs], columns]
            t = np.maximum(times - delays[pairs], _EARLIEST * times)
            values = self._read(name, [each.take(pairs, axis=1) for each in places], t)
            add_to_spans(self._changes, slots[pairs], columns, columns + 1, weights[pairs] * values)

    def _read(self, name: str, places: list[Array], t: Array | None) -> Array:
        problem, first = self._problem, places[0].T
        if name == "f":
            values = field_values("f", problem.f, first, t=t)
            self._tail.sources.add(values, first)
            return values
        values = np.mean([exterior_values(problem.domain, problem.g, each.T, t=t) for each in places], axis=0)
        if (record := self._tail.add(np.abs(values), len(values))) is not None:
            self._tail.location = first[record].copy()
        return values

    def _wander(self, block: Passages, rows: Indices, log_times: Array, branch: int) -> Array:
        points = uniform_rows(branched(block.streams[rows], branch), self._problem.d)
        wander(self._laws, block.x, block.centres, block.radii, rows, log_times, points)
        return points
