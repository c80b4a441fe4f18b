"""The walk with a potential: a second clock rings at random, and at each ring c takes a share of the weight.

At any rate r, a ring multiplies the weight by 1 − c / r, and scores f / r. That has the mean of e^{−∫c}.
"""

import threading

import numpy as np

from fraclap.checks import Array, field_values
from fraclap.problems.problem import Problem, is_zero
from fraclap.variables import is_timed
from fraclap.walk.clock.engine import CLOCK, PACE, PLACE, ClockEngine, Passages
from fraclap.walk.clock.ledger import count_below
from fraclap.walk.clock.passage import log_times_below, step
from fraclap.walk.clock.potential import RINGS_A_LIFE, Potential
from fraclap.walk.records import Indices
from fraclap.walk.settings import Sampler
from fraclap.walk.uniforms import Keys, branched, uniform_rows

_RATE, _WEIGHT = -5, -4
_RING, _RING_POINT, _ROULETTE, _NEW_PACE = range(5, 9)
# A walker whose weight falls below this is kept only by chance, and then weighs this again.
_LIGHT = 0.1


class RingEngine(ClockEngine):
    """If c depends on t, a walk serves one time. It then keeps that in the place of its row's number, and at
    each ring starts anew with the time that is left.
    """

    _more_rows, _more_draws = 2, 1

    def __init__(
        self, problem: Problem, sampler: Sampler, potential: Potential, cancelled: threading.Event | None
    ) -> None:
        super().__init__(problem, sampler, cancelled)
        self._potential, self._restarts, self._constant_source = potential, is_timed(problem.c), 0.0

    def _first_state(self, places: Indices, paces: Array) -> Array:
        state, potential = super()._first_state(places, paces), self._potential
        lives = np.minimum(potential.typical_stay, self._horizons[places, -1])
        state[_RATE], state[_WEIGHT] = max(potential.greatest, -potential.least) + RINGS_A_LIFE / lives, 1
        if self._restarts:
            state[PLACE] = self._times[places, 0]
        return state

    def _advance(self, state: Array, streams: Keys, slots: Indices, draws: Array) -> None:
        d, clock, pace, after = self._problem.d, state[CLOCK], state[PACE], state.copy()
        places, times, horizons = np.arange(len(slots)), state[PLACE, :, None], self._horizons
        if self._restarts:
            horizons = times**self._problem.beta
        else:
            places, times = state[PLACE].astype(np.int64), self._times
        centres, radii = self._balls(state[:d])
        log_levels, durations = step(self._laws, state[:d], centres, radii, draws[1:], after[:d])
        waits = -np.log(draws[0]) / state[_RATE]
        after[CLOCK] += np.minimum(durations, waits)
        passed, reached = (count_below(horizons, places, each / pace) for each in (clock, after[CLOCK]))
        block = Passages(
            state[:d], centres, radii, clock, pace, places, streams, slots, log_levels, passed, reached,
            times, horizons, state[_WEIGHT],
        )  # fmt: skip
        self._score_survivors(block, np.flatnonzero(reached > passed))
        has_time, rings = reached < times.shape[1], waits < durations
        if len(rung := np.flatnonzero(has_time & rings)):
            self._ring(block, after, rung, waits[rung])
        goes_on = has_time & (after[_WEIGHT] != 0) & self._problem.domain.contains(after[:d].T)
        ended = self._enqueue(after, streams, slots, goes_on)
        self._score_exits(block, after, ended[(has_time & ~rings)[ended]])

    def _ring(self, block: Passages, after: Array, rows: Indices, waits: Array) -> None:
        problem, streams, rates = self._problem, block.streams[rows], after[_RATE, rows]
        log_times = log_times_below(self._laws, block.log_levels[rows], waits, branched(streams, _RING))
        after[: problem.d, rows] = points = self._wander(block, rows, log_times, _RING_POINT)
        used, t = after[CLOCK, rows] / block.pace[rows], None
        self._visit(block, rows, points, used, block.weights[rows] / rates)
        if self._restarts:
            t = np.maximum(after[PLACE, rows] - used ** (1 / problem.beta), 1e-300)
            after[PLACE, rows], after[CLOCK, rows] = t, 0
            after[PACE, rows] = self._paces(uniform_rows(branched(streams, _NEW_PACE), 2))
        c = field_values("c", problem.c, points.T, t=t)
        self._potential.refuse_surprises(c, rates, points.T)
        weights = block.weights[rows] * (1 - c / rates)
        kept = np.maximum(np.abs(weights), _LIGHT)
        survives = uniform_rows(branched(streams, _ROULETTE), 1)[0] * kept < np.abs(weights)
        after[_WEIGHT, rows] = np.copysign(kept, weights) * survives

    def _visit(self, block: Passages, rows: Indices, points: Array, used: Array, stays: Array) -> None:
        """Takes the points of some rings, each of which stands for a stay there."""
        if not is_zero(self._problem.f):
            self._score_later("f", block, rows, [points], used, block.reached[rows], stays)
