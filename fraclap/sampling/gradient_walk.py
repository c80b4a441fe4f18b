"""Samples of ∇u(x): a walk in the largest ball about x, and then the problem's own walks from two points.

For a direction θ, let F̃(r) = (F(x + rθ) − F(x − rθ)) / 2r. By Bochner's relation, the mean of d θ ũ(r) over θ
solves the equation as a radial function in d + 2 dimensions, with the data f̃, and it is ∇u(x) at r = 0.
So the Feynman–Kac formula there gives ∇u, with no derivative of the data or of a kernel.

A potential acts at Poisson events with its value at x. The rest of it joins the source, as (c(x) − c) u.
"""

import threading
from dataclasses import replace

import numpy as np
from scipy import special

from fraclap.checks import Array, Indices, field_values
from fraclap.geometry.domain import Domain
from fraclap.numerics.streams import Given, Keys, branched, uniform_rows
from fraclap.numerics.threads import MakeWorker
from fraclap.operators.riesz.lifted import lifted_exit_time, lifted_stepper
from fraclap.operators.steppers import column_squares
from fraclap.operators.subordinator import inverse_at_one
from fraclap.problems.fields import Constant, exterior_values, initial_values, is_zero
from fraclap.problems.problem import Problem
from fraclap.problems.times import times_of, values_at
from fraclap.sampling.driver import Block, Driver, Moved, Walk, roulette
from fraclap.sampling.tasks import Task, block_size

# The rows of a walker's state. Its radius is in units of the ball's.
_RADIUS, _WEIGHT, _TIME = range(3)
# The rows of a step's random numbers, before the stepper's: β takes two. Then branches of its streams.
_WAIT, _ROULETTE, _THINNING, _TIME_SCALE, _OWN_DRAWS = 0, 1, 2, 3, 5
_POSITION, _DIRECTION, _ONWARD = 0, 2, 3
# Walkers stop beyond this radius: the noise is like 1/r, so further steps would not pay.
_FAR_ENOUGH = 0.9
# The least radius of a difference, which would else be lost in rounding. Its bias is about the square.
_LEAST_RADIUS = 1e-6
# The Poisson events in the ball's mean exit time, beyond max |c|; and the weight below which roulette begins.
_EVENTS, _FLOOR = 3, 0.25


def ball_radii(domain: Domain, places: Array) -> tuple[Array, Array]:
    """Returns the radius of the ball about each place, and the least radius of a difference in it."""
    depths = -domain.signed_distance(places[:, : domain.d])
    radii = np.maximum(depths - 2 * domain.resolution, depths / 2)
    return radii, np.clip(16 * domain.resolution, _LEAST_RADIUS * radii, radii / 2)


class GradientWalk(Walk):
    """Scores d θ ũ(0). `make_walk` makes the problem's own walk, and `largest_c` bounds |c|."""

    def __init__(
        self, problem: Problem, make_walk: MakeWorker, largest_c: float, cancelled: threading.Event | None
    ) -> None:
        self._problem, self._walk, self._largest_c = problem, make_walk(cancelled), largest_c
        self._stepper, self._exit_time = lifted_stepper(problem.operator), lifted_exit_time(problem.operator)
        self._has_events = not (isinstance(problem.f, Constant) and is_zero(problem.c))
        draws = _OWN_DRAWS + self._stepper.draws
        super().__init__(Driver(block_size(2 * problem.d + 16), 3, draws, cancelled), draws)

    def means(self, task: Task) -> Array:
        problem, d = self._problem, self._problem.d
        walkers, places, weights, indices = map(np.concatenate, zip(*self._pending, strict=True))
        inside, u = problem.domain.contains(places[:, :d]), np.empty(len(places))
        beyond = places[~inside]
        u[~inside] = exterior_values(problem.domain, problem.g, beyond[:, :d], t=times_of(beyond, d))
        if count := int(inside.sum()):
            single = replace(task.replication, count=1, length=1)
            tally = self._walk.run(Task(places[inside], indices[inside], task.key, single, 0, count))
            u[inside], self._driver.steps = tally.mean, self._driver.steps + tally.steps
        scores = self._scores + np.bincount(walkers, weights * u, len(self._scores))
        return (d * scores[:, None] * self._directions).reshape(task.replicates, -1, d).mean(axis=1)

    def _begin(self, task: Task) -> None:
        domain, n = self._problem.domain, task.replicates * task.replication.length
        self._points, self._started = task.points, 0
        self._radii, self._least = ball_radii(domain, task.points)
        self._rows, self._scores = np.empty(n, np.int64), np.zeros(n)
        self._directions = np.empty((n, domain.d))
        # Where u is wanted: the walkers, the places, their weights, and the indices of the walks from there.
        self._pending: list[tuple[Indices, Array, Array, Indices]] = []

    def _first_step(self, places: Indices, streams: Keys, slots: Indices, given: Given) -> Moved:
        d, walkers = self._problem.d, self._started + np.arange(len(places))
        normals = special.ndtri(uniform_rows(branched(streams, _DIRECTION), d, given))
        self._directions[walkers] = (normals / np.sqrt(column_squares(normals))).T
        self._rows[walkers], self._started = places, self._started + len(places)
        times = self._points[places, d] if self._problem.T else np.full(len(places), np.inf)
        state = np.array([np.zeros(len(places)), np.ones(len(places)), times])
        return self._step(Block(state, streams, walkers))

    def _step(self, block: Block) -> Moved:
        (radii, weights, times), problem, beta = block.state, self._problem, self._problem.beta
        draws, x = uniform_rows(block.streams, self._draws), np.zeros((problem.d + 2, len(radii)))
        x[0], landing = radii, np.empty(x.shape)
        passages = self._stepper.step(x, draws[_OWN_DRAWS:], landing)
        # By scaling, the walk is in the unit ball, where a unit of time is R^α.
        units = self._radii[self._rows[block.slots]] ** problem.operator.order
        rates = self._largest_c + _EVENTS / np.minimum(self._exit_time * units, times**beta)
        waits = -np.log(draws[_WAIT]) / rates if self._has_events else np.inf
        scales = inverse_at_one(beta, draws[_TIME_SCALE:_OWN_DRAWS])
        horizons, durations = scales * times**beta, passages.durations * units
        spans = np.minimum(np.minimum(durations, waits), horizons)
        rows, expired = np.flatnonzero(spans < durations), spans == horizons
        landing[:, rows] = self._stepper.positions(
            passages, rows, (spans / units)[rows], block.streams[rows], _POSITION
        )
        left = np.maximum(times - (spans / scales) ** (1 / beta), 1e-15 * np.minimum(times, 1))
        after = block._replace(state=np.array([np.sqrt(column_squares(landing)), weights, left]))
        if len(events := rows[~expired[rows]]):
            factors = self._events(after.take(events), rates[events], draws[_THINNING, events])
            after.state[_WEIGHT, events] = roulette(
                weights[events] * factors, _FLOOR, draws[_ROULETTE, events]
            )
        if problem.initial and expired.any():
            places, slopes = self._pairs(ended := after.take(np.flatnonzero(expired)))
            self._add(ended, slopes * initial_values(problem.initial, places[:, : problem.d]))
        goes_on = ~expired & (after.state[_WEIGHT] != 0)
        is_far = after.state[_RADIUS] > _FAR_ENOUGH
        ended = after.take(np.flatnonzero(goes_on & is_far))
        self._defer(ended, *self._pairs(ended), _ONWARD)
        return after, goes_on & ~is_far

    def _events(self, block: Block, rates: Array, uniforms: Array) -> Array:
        """Scores the source at Poisson events, and returns the factors of the weights."""
        problem, d = self._problem, self._problem.d
        (places, slopes), rows = self._pairs(block), self._rows[block.slots]
        slopes /= np.tile(rates, 2)
        self._add(block, slopes * values_at("f", problem.f, places, d))
        here = field_values("c", problem.c, self._points[rows, :d], t=block.state[_TIME])
        if not isinstance(problem.c, Constant):
            slopes *= np.tile(here, 2) - values_at("c", problem.c, places, d)
            # Each value of u costs a walk, so those of small weight play roulette.
            sizes = np.abs(slopes).reshape(2, -1).sum(axis=0) * self._radii[rows]
            kept = np.flatnonzero(raised := roulette(sizes, _FLOOR, uniforms))
            both, gains = np.append(kept, kept + len(rows)), np.tile(raised[kept] / sizes[kept], 2)
            self._defer(block.take(kept), places[both], slopes[both] * gains, _ONWARD + 1)
        return 1 - here / rates

    def _pairs(self, block: Block) -> tuple[Array, Array]:
        """Returns the places x + rθ and then x − rθ, with their times, and the walkers' weights over ±2r."""
        rows, domain = self._rows[block.slots], self._problem.domain
        lengths = np.maximum(block.state[_RADIUS] * self._radii[rows], self._least[rows])
        x, offsets = self._points[rows, : domain.d], lengths[:, None] * self._directions[block.slots]
        places, slopes = np.vstack([x + offsets, x - offsets]), block.state[_WEIGHT] / (2 * lengths)
        if self._problem.T:
            places = np.column_stack([places, np.tile(block.state[_TIME], 2)])
        return places, np.append(slopes, -slopes)

    def _add(self, block: Block, scores: Array) -> None:
        self._scores[block.slots] += scores.reshape(2, -1).sum(axis=0)

    def _defer(self, block: Block, places: Array, weights: Array, branch: int) -> None:
        """Asks for u at pairs of places. The two walks share their random numbers, so some noise cancels."""
        indices = branched(block.streams, branch).view(np.int64)
        self._pending.append((np.tile(block.slots, 2), places, weights, np.tile(indices, 2)))
