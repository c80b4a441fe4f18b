"""The rounds of an estimate. A point whose error is above the tolerance starts again with more walks."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from fraclap.accuracy.standard_errors import Doubts, rounding_error
from fraclap.analysis.search import infinities
from fraclap.checks import MAX_WALKS, Array, Indices, describe_point
from fraclap.methods.at_points import PlainWalks
from fraclap.methods.tolerance import Controller, Rounds
from fraclap.monitor import Monitor
from fraclap.problems.queries import Query
from fraclap.problems.times import given_values
from fraclap.sampling.walks import Walks
from fraclap.timing import clock

# The most that M grows in a round. A larger step would trust too rough a variance.
_MOST_GROWTH = 16
# A point whose walks still score nothing after so many is given up.
_MOST_WALKS_FOR_EVIDENCE = 2**24
# In units of `step_cost`: give up if the forecast work exceeds the first, once a round exceeded the second.
_HOPELESS_WORK, _WORK_TO_FORESEE = 1.5e13, 1.8e8


@dataclass(frozen=True)
class Estimate:
    """Values of u at points.

    Attributes:
        value: The estimates, one a point, in the shape that the points have without their last axis.
        stderr: Their standard errors.
        walks: The walks made from each point.
        steps: The jumps of all the walks.
        method: That of the last round: "rules" for quadrature in a ball, or "walks".
        reason: Why that method was chosen.
    """

    value: Array
    stderr: Array
    walks: Indices
    steps: int
    method: str = "walks"
    reason: str = ""


class PointRounds(Rounds):
    """The rounds of `estimate`. `choose_for(M, count)` returns the method for M walks from `count` points."""

    def __init__(
        self,
        walks: Walks,
        points: Array,
        M: int,
        seed: int,
        first_index: int,
        monitor: Monitor,
        choose_for: Callable[[int, int], PlainWalks],
    ) -> None:
        self._walks = walks
        self._points = points
        self._M = M
        self._seed = seed
        self._first_index = first_index
        self._monitor, self._choose_for, problem, n = monitor, choose_for, walks.problem, len(points)
        self._value, unknown = given_values(problem.domain, problem.g, problem.initial, points)
        self._method = choose_for(M, int(unknown.sum()))
        for location, _ in infinities(walks.analysis.proxy, walks.sampled_poles) if unknown.any() else ():
            is_there = np.abs(points[:, : problem.d] - location).max(axis=1) <= problem.domain.resolution
            for row in np.flatnonzero(unknown & is_there):
                for place, sign in infinities(problem, walks.sampled_poles, points[row, -1]):
                    if np.array_equal(place, location):
                        self._value[row], unknown[row] = sign * np.inf, False
        self._rows, self._stderr, self._counts = np.flatnonzero(unknown), np.zeros(n), np.zeros(n, np.int64)
        self._doubts, self._steps = Doubts(np.zeros(n, bool), np.zeros(n, bool)), 0
        # The power of M with which the error falls; the last round's walks, work and seconds; what is needed.
        self._rate, self._last, self.seconds_needed = 0.5, (1.0, 0.0, 0.0), 0.0

    @property
    def error(self) -> float:
        return math.inf if np.any(self._doubts) else float(self._stderr.max(initial=0))

    @property
    def obstacle(self) -> str | None:
        return "heavy_tail" if len(self._rows) and self._walks.diagnosis else None

    def first(self, controller: Controller) -> None:
        self._round(np.full(len(self._rows), self._M), math.inf)

    def refine(self, controller: Controller) -> bool:
        if not (wanted := self._next_walks(controller)).any():
            return False
        self._monitor.forecast(float(self._stderr.max()), self.seconds_needed)
        with suppress(_OutOfTime):
            self._round(wanted, controller.deadline)
            return True
        return False

    def result(self, query: Query) -> Estimate:
        # Not in the rounds, since more walks would not lower it.
        rounding = rounding_error(np.where(self._counts, self._value, 0), self._counts, self._walks.problem.d)
        stderr = np.maximum(self._stderr, rounding)
        value, stderr, walks = map(query.shaped, (self._value, stderr, self._counts))
        return Estimate(value, stderr, walks, self._steps, self._method.name, self._method.reason)

    def doubt(self) -> str | None:
        """Says why the standard errors cannot be trusted, or returns None."""
        if self.obstacle:
            return self._walks.diagnosis
        for flags, what in (
            (
                self._doubts.silent,
                "the walks met no variation of f or g, so a narrow feature may have been missed",
            ),
            (self._doubts.few, "a few walks carry the whole value, so it and its error are rough"),
        ):
            if flags.any():
                first = describe_point(self._points[flags.argmax()])
                where = first if flags.sum() == 1 else f"{flags.sum():,} points, the first {first}"
                advice = "Raise M, name the feature in `spots`, or give constant data as numbers"
                return f"at {where}, {what}. {advice}"
        return None

    def _round(self, wanted: Indices, deadline: float) -> None:
        """Replaces the result of each point by that of so many walks, unless that is 0."""
        started, steps, rows = clock(), self._steps, self._rows[wanted > 0]
        wanted, before, errors = wanted[wanted > 0], self._counts[rows], self._stderr[rows]

        def progress(share: float) -> None:
            self._monitor.progress("Sampling", share, 1)
            if share < 0.9 and clock() > deadline:
                raise _OutOfTime

        for size in np.unique(wanted):
            own = rows[wanted == size]
            method = self._choose_for(int(size), len(own)) if before.any() else self._method
            values = method.values(self._points[own], self._seed, self._first_index + own, progress)
            self._value[own], self._stderr[own], self._counts[own] = values[:3]
            self._doubts.silent[own], self._doubts.few[own] = values.doubts or (False, False)
            self._method, self._steps = method, self._steps + values.steps
        if len(rows):
            work = max(self._steps - steps, wanted.sum()) * self._walks.step_cost
            self._last = wanted.sum(), work, clock() - started
            with np.errstate(all="ignore"):
                falls, growth = np.log(errors / self._stderr[rows]), np.median(wanted / np.maximum(before, 1))
            if growth > 1 and np.isfinite(falls).any():
                self._rate = float(np.clip(np.median(falls[np.isfinite(falls)]) / math.log(growth), 0.5, 1.5))

    def _next_walks(self, controller: Controller) -> Indices:
        """Chooses each point's walks for the next round, or 0 where it is done, or must give up.

        They are a power of two with a margin, since stopping at a barely met tolerance would bias the error.
        """
        assert controller.tolerance is not None
        stderr, walks, (made, work, seconds) = self._stderr[self._rows], self._counts[self._rows], self._last
        unknown = np.any(self._doubts, axis=0)[self._rows] | ~np.isfinite(stderr)
        excess = np.where(unknown, np.nan, np.minimum(stderr / controller.tolerance, 1e30))
        rounds_needed = float(np.sum((walks * excess ** (1 / self._rate))[excess > 1])) / made
        self.seconds_needed = rounds_needed * seconds
        growth = np.where(
            unknown, _MOST_GROWTH, 2 ** np.ceil(np.log2(np.clip(2 * excess**2, 4, _MOST_GROWTH)))
        )
        wanted = np.where(excess <= 1, 0, 2 ** np.floor(np.log2(walks)) * growth)
        wanted[(wanted > MAX_WALKS) | (unknown & (walks >= _MOST_WALKS_FOR_EVIDENCE))] = 0
        if controller.time_limit is None:
            # Even Sobol's best rate could not meet the tolerance there.
            wanted[walks * excess > MAX_WALKS] = 0
            wanted *= not (work > _WORK_TO_FORESEE and rounds_needed * work > _HOPELESS_WORK)
        elif wanted.any():
            affordable = 0.9 * max(controller.seconds_left, 0) * made / max(seconds, 1e-6)
            wanted = np.floor(wanted * min(affordable / wanted.sum(), 1))
            wanted[wanted < 1.5 * walks] = 0
        return wanted.astype(np.int64)


class _OutOfTime(Exception):
    pass
