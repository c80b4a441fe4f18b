"""The Feynman–Kac walk of a problem in time or with a potential, by steps whose durations are known.

Up to time t the process runs for the operational time t^β Y, where Y is the inverse β-stable subordinator
at 1 (Y = 1 for β = 1). At operational time s, the data are read at t − (s/Y)^{1/β}.

A potential acts at Poisson events of some rate r ≥ |c|. Each multiplies the weight by 1 − c/r, which has the
mean of e^{−∫c}, and scores f/r.
"""

import threading
from functools import partial
from typing import NamedTuple

import numpy as np

from fraclap.analysis.potential import PotentialRange
from fraclap.checks import Array, Indices, Mask, field_values
from fraclap.numerics.streams import Given, Keys, branched, uniform_rows
from fraclap.operators.steppers import Passages, TimedStepper
from fraclap.operators.subordinator import inverse_at_one
from fraclap.problems.fields import Constant, constant_part, exterior_values, initial_values, is_zero
from fraclap.problems.problem import Problem, lacks_exit_law
from fraclap.sampling.driver import Block, Driver, Moved, Walk, roulette
from fraclap.sampling.exit_walk import Visit
from fraclap.sampling.free_space import without_singularities
from fraclap.sampling.scores import add_to_spans, count_below, pairs_in_spans
from fraclap.sampling.tasks import Task, block_size
from fraclap.settings import Sampler
from fraclap.variables import is_timed

# The rows of a walker's state after its coordinates. `TIME_SCALE` is Y; `ROW` indexes the table of times.
WEIGHT, RATE, ELAPSED, TIME_SCALE, ROW = range(-5, 0)
# Branches of a step's streams. The stepper takes two for each point that it draws.
_SOURCE_ROULETTE, _SOURCE, _INITIAL, _EVENT, _ROULETTE, _NEW_SCALE = 0, 1, 3, 5, 7, 8
# Steps shorter than this share of the elapsed time read f by roulette: near the boundary there are many.
_SHORT = 1 / 16
# Weights below this play Russian roulette. A higher floor gives shorter walks and more variance.
_FLOOR = 0.1
# The earliest time at which data are read, as a share of t: f and g may be undefined at t = 0.
EARLIEST = 1e-15
# The time horizon of a steady problem.
_STEADY_HORIZON = 1e300


class Steps(NamedTuple):
    """A block's steps. One covers its walker's times from index `passed` up to `reached`.

    Those `times`, and their `horizons` t^β, are in the row `places[i]`.
    """

    passages: Passages
    elapsed: Array
    time_scale: Array
    weights: Array
    streams: Keys
    slots: Indices
    places: Indices
    passed: Indices
    reached: Indices
    times: Array
    horizons: Array


class TimedWalk(Walk):
    """The Feynman–Kac walk. `potential` is the range of c; `visit` gets the events, in place of scoring f.

    If c depends on t, a walk serves a single time, which it keeps in `ROW`. At each Poisson event it
    restarts with the time that is left.
    """

    _spare_rows = 0  # Of the state, after the coordinates, for a subclass.

    def __init__(
        self,
        problem: Problem,
        sampler: Sampler,
        potential: PotentialRange | None,
        cancelled: threading.Event | None = None,
        visit: Visit | None = None,
    ) -> None:
        self._free_space = None
        if problem.sources or problem.poles:
            self._free_space, problem = without_singularities(problem, sampler, potential)
        self._problem, self._sampler, self._potential, self._visit = problem, sampler, potential, visit
        self._stepper = self._new_stepper()
        self._step_draws, self._restarts = self._stepper.draws + bool(potential), is_timed(problem.c)
        # Without events, a constant source scores in proportion to the time, and is never read.
        self._constant_source = 0.0 if potential else constant_part(problem.f)
        shape = problem.operator.step_shape(problem.domain, sampler, True)
        self._on_boxes = shape == "boxes" and not lacks_exit_law(problem)
        # Where a step is a whole life, events are dear. A constant c needs few, if the steps score f.
        self._has_few_events = self._on_boxes and not visit and constant_part(problem.c) > 0
        self._reads_source = not (potential or isinstance(problem.f, Constant))
        self._reads_source |= self._has_few_events and not is_zero(problem.f)
        draws = self._step_draws + 2 * (problem.beta < 1)
        self._height = problem.d + self._spare_rows + (5 if potential else 3)
        capacity = block_size((1 if self._on_boxes else 2) * problem.d + 16)
        super().__init__(Driver(capacity, self._height, draws, cancelled), draws)

    def means(self, task: Task) -> Array:
        places = (task.skipped + np.arange(task.replicates)) // task.replication.count
        sums, rates = (np.cumsum(each[:, :-1], axis=1) for each in (self._changes, self._rates))
        return (sums + rates * self._horizons[places]) / task.replication.length

    def stopped(self, block: Block) -> tuple[Array, Array, Array]:
        """Returns y, w and s such that a walker's remaining score has the mean w u(y) + s, for one time."""
        state, d = block.state, self._problem.d
        places = state[:d]
        if self._problem.T is not None:
            t = state[ROW] if self._restarts else self._times[state[ROW].astype(np.int64), 0]
            left = t - (state[ELAPSED] / state[TIME_SCALE]) ** (1 / self._problem.beta)
            places = np.vstack([places, np.maximum(left, EARLIEST * t)])
        return places, self._weights(state), self._constant_source * state[ELAPSED]

    def _new_stepper(self) -> TimedStepper:
        problem = self._problem
        return problem.operator.timed_stepper(
            problem.domain, self._sampler, not isinstance(problem.g, Constant)
        )

    def _start(self, own: Array, places: Indices) -> None:
        """Fills the spare rows of new walkers."""

    def _begin(self, task: Task) -> None:
        d, points = self._problem.d, task.points
        self._origins = points[:, :d].T.copy()
        self._times = (
            points[:, d:].copy() if points.shape[1] > d else np.full((len(points), 1), _STEADY_HORIZON)
        )
        self._horizons = self._times**self._problem.beta
        self._changes, self._rates = np.zeros((2, task.replicates, self._times.shape[1] + 1))

    def _first_step(self, places: Indices, streams: Keys, slots: Indices, given: Given) -> Moved:
        draws, state = uniform_rows(streams, self._draws, given), np.zeros((self._height, len(places)))
        self._origins.take(places, axis=1, out=state[: self._problem.d], mode="clip")
        self._start(state[self._problem.d :], places)
        state[TIME_SCALE] = inverse_at_one(self._problem.beta, draws)
        state[ROW] = self._times[places, 0] if self._restarts else places
        if self._potential:
            state[RATE], state[WEIGHT] = self._potential.event_rate(self._horizons[places, -1]), 1
            if self._has_few_events:
                state[RATE] = np.minimum(state[RATE], 2 * self._potential.greatest)
        if self._free_space:
            for column, t in enumerate(self._times.T):
                scores = self._free_space(self._origins.T[places], t[places], streams)
                columns = np.full(len(slots), column)
                add_to_spans(self._changes, slots, columns, columns + 1, scores)
        return self._advance(Block(state, streams, slots), draws[-self._step_draws :])

    def _step(self, block: Block) -> Moved:
        return self._advance(block, uniform_rows(block.streams, self._step_draws))

    def _weights(self, state: Array) -> Array:
        return state[WEIGHT] if self._potential else np.broadcast_to(1.0, state.shape[1])

    def _advance(self, block: Block, draws: Array) -> Moved:
        (state, streams, slots), d = block, self._problem.d
        after, elapsed, time_scale = np.empty(state.shape), state[ELAPSED], state[TIME_SCALE]
        after[d:] = state[d:]
        passages = self._stepper.step(state[:d], draws[-self._stepper.draws :], after[:d])
        spans = passages.durations
        if self._potential:
            spans = np.minimum(spans, -np.log(draws[0]) / state[RATE])
        after[ELAPSED] += spans
        if self._restarts:
            places, times = np.arange(len(slots)), state[ROW, :, None]
            horizons = times**self._problem.beta
        else:
            places, times, horizons = state[ROW].astype(np.int64), self._times, self._horizons
        passed, reached = (
            count_below(horizons, places, each / time_scale) for each in (elapsed, after[ELAPSED])
        )
        steps = Steps(
            passages,
            elapsed,
            time_scale,
            self._weights(state),
            streams,
            slots,
            places,
            passed,
            reached,
            times,
            horizons,
        )
        if self._reads_source:
            self._score_source(steps, spans if self._potential else self._stepper.mean_durations(passages))
        self._score_survivors(steps, np.flatnonzero(reached > passed))
        has_time, has_event = self._has_time(steps, after, spans), spans < passages.durations
        if len(rows := np.flatnonzero(has_time & has_event)):
            self._events(steps, after, rows, spans[rows])
        inside = has_event if self._on_boxes else self._problem.domain.contains(after[:d].T)
        self._score_exits(steps, after, np.flatnonzero(has_time & ~has_event & ~inside))
        goes_on = has_time & inside
        return Block(after, streams, slots), goes_on & (after[WEIGHT] != 0) if self._potential else goes_on

    def _has_time(self, steps: Steps, after: Array, spans: Array) -> Mask:
        return steps.reached < steps.times.shape[1]

    def _outside_pulses(self, name: str, t: Array) -> Mask | bool:
        """Tells at which times f or g is not scored by other means."""
        return True

    def _events(self, steps: Steps, after: Array, rows: Indices, waits: Array) -> None:
        """Stops those walkers at their Poisson events, scores f there, and applies c to their weights."""
        assert self._potential is not None
        problem, streams, rates = self._problem, steps.streams[rows], after[RATE, rows]
        after[: problem.d, rows] = points = self._stepper.positions(
            steps.passages, rows, waits, streams, _EVENT
        )
        used, t = after[ELAPSED, rows] / steps.time_scale[rows], None
        if self._visit:
            # A weight is negative only if c exceeds the event rate, which is above the largest c found.
            self._visit(points, np.maximum(steps.weights[rows] / rates, 0), steps.slots[rows])
        elif not (is_zero(problem.f) or self._reads_source):
            self._score_later(
                "f", steps, rows, [points], used, steps.reached[rows], steps.weights[rows] / rates
            )
        if self._restarts:
            t = np.maximum(after[ROW, rows] - used ** (1 / problem.beta), 1e-300)
            after[ROW, rows], after[ELAPSED, rows] = t, 0
            after[TIME_SCALE, rows] = inverse_at_one(
                problem.beta, uniform_rows(branched(streams, _NEW_SCALE), 2)
            )
        weights = steps.weights[rows] * self._potential.factors(problem.c, points.T, t, rates)
        after[WEIGHT, rows] = roulette(weights, _FLOOR, uniform_rows(branched(streams, _ROULETTE), 1)[0])

    def _score_survivors(self, steps: Steps, rows: Indices) -> None:
        """Scores the initial data for the times whose horizon falls within the step."""
        slots, starts, stops = steps.slots[rows], steps.passed[rows], steps.reached[rows]
        initial = self._problem.initial or Constant(0.0)
        if self._constant_source:
            add_to_spans(self._rates, slots, starts, stops, self._constant_source * steps.time_scale[rows])
        if isinstance(initial, Constant):
            add_to_spans(self._changes, slots, starts, stops, initial.value * steps.weights[rows])
            return
        for pairs, columns in pairs_in_spans(starts, stops, self._driver.capacity):
            own = rows[pairs]
            spans = steps.time_scale[own] * steps.horizons[steps.places[own], columns] - steps.elapsed[own]
            # The times of a walker need not agree on one path, so they may share its numbers.
            points = self._stepper.positions(steps.passages, own, spans, steps.streams[own], _INITIAL).T
            values = initial_values(initial, points)
            self.tail.sources.add(values, points)
            add_to_spans(self._changes, slots[pairs], columns, columns + 1, steps.weights[own] * values)

    def _score_source(self, steps: Steps, spans: Array) -> None:
        """Reads f at one moment of each step, within its span or the time left, the shorter."""
        left = steps.time_scale * steps.horizons[steps.places, -1] - steps.elapsed
        windows = np.maximum(np.minimum(spans, left), 0)
        uniforms = uniform_rows(branched(steps.streams, _SOURCE_ROULETTE), 1)[0]
        rows = np.flatnonzero(weights := steps.weights * roulette(windows, _SHORT * steps.elapsed, uniforms))
        if isinstance(self._problem.f, Constant):
            # The windows are true durations, and any point will do.
            delays = windows[rows] * uniform_rows(branched(steps.streams[rows], _SOURCE), 1)[0]
            kept, points = np.arange(len(rows)), steps.passages.x.take(rows, axis=1)
        else:
            kept, delays, points = self._stepper.occupation(
                steps.passages, rows, windows[rows], steps.streams[rows], _SOURCE
            )
        rows = rows[kept]
        used = (steps.elapsed[rows] + delays) / steps.time_scale[rows]
        starts = count_below(steps.horizons, steps.places[rows], used)
        kept = np.flatnonzero(starts < self._times.shape[1])
        self._score_later(
            "f", steps, rows[kept], [points.take(kept, axis=1)], used[kept], starts[kept], weights[rows[kept]]
        )

    def _score_exits(self, steps: Steps, after: Array, rows: Indices) -> None:
        problem, slots, starts = self._problem, steps.slots[rows], steps.reached[rows]
        known = constant_part(problem.g) * steps.weights[rows] + self._constant_source * after[ELAPSED, rows]
        add_to_spans(self._changes, slots, starts, np.full(len(rows), self._times.shape[1]), known)
        if isinstance(problem.g, Constant) or not len(rows):
            return
        if (pairs := steps.passages.exits) is not None:
            return self._score_exterior(steps, after, rows, list(pairs.take(rows, axis=2).swapaxes(0, 1)))
        exits = [after[: problem.d, rows]]
        if self._sampler.variance_reduction:
            # The antithetic exit is as likely. Where it leaves too, their mean cancels the odd part of g.
            opposite = 2 * steps.passages.x[:, rows] - exits[0]
            exits.append(np.where(problem.domain.contains(opposite.T), exits[0], opposite))
        self._score_exterior(steps, after, rows, exits)

    def _score_exterior(self, steps: Steps, after: Array, rows: Indices, exits: list[Array]) -> None:
        used = after[ELAPSED, rows] / steps.time_scale[rows]
        self._score_later("g", steps, rows, exits, used, steps.reached[rows], steps.weights[rows])

    def _score_later(
        self,
        name: str,
        steps: Steps,
        rows: Indices,
        places: list[Array],
        used: Array,
        starts: Indices,
        weights: Array,
    ) -> None:
        """Scores the mean of f or g at the `places`, for the times from `starts` on."""
        slots, stops = steps.slots[rows], np.full(len(rows), self._times.shape[1])
        if not is_timed(getattr(self._problem, name)):
            add_to_spans(self._changes, slots, starts, stops, weights * self._read(name, places, None))
            return
        delays, owners = used ** (1 / self._problem.beta), steps.places[rows]
        for pairs, columns in pairs_in_spans(starts, stops, self._driver.capacity):
            times = steps.times[owners[pairs], columns]
            t = np.maximum(times - delays[pairs], EARLIEST * times)
            values = self._read(name, [each.take(pairs, axis=1) for each in places], t)
            values *= self._outside_pulses(name, t)
            add_to_spans(self._changes, slots[pairs], columns, columns + 1, weights[pairs] * values)

    def _read(self, name: str, places: list[Array], t: Array | None) -> Array:
        problem, first = self._problem, places[0].T
        if name == "f":
            values = field_values("f", problem.f, first, t=t)
            self.tail.sources.add(values, first)
            return values
        read = partial(field_values, "g") if self._on_boxes else partial(exterior_values, problem.domain)
        values = np.mean([read(problem.g, each.T, t=t) for each in places], axis=0)
        if (record := self.tail.add(np.abs(values), len(values))) is not None:
            self.tail.location = first[record].copy()
        return values
