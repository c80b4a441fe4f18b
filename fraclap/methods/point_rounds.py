"""The rounds of an estimate. A point whose error is above the tolerance starts again with more walks."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np

from fraclap.accuracy.gradients import Gradients, given_gradients
from fraclap.accuracy.standard_errors import Doubts, rounding_error
from fraclap.analysis.search import infinities
from fraclap.checks import MAX_WALKS, Array, Indices, Mask, describe_point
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
# If M is not given, a gradient's walks aim at this share of its components, within these walks and work.
_DEFAULT_SHARE, _DEFAULT_WALKS, _DEFAULT_WORK = 0.007, 2**22, 2.4e9


@dataclass(frozen=True)
class Estimate:
    """Values of u at points.

    Attributes:
        value: The estimates, one a point, in the shape that the points have without their last axis.
        stderr: Their standard errors.
        walks: The walks made from each point. With a gradient they are the gradient's, and the value has its
            own: as many, or fewer if fewer met the tolerance or M was not given.
        steps: The jumps of all the walks.
        method: That of the last round: "rules" for quadrature in a ball, or "walks".
        reason: Why that method was chosen.
        gradient: ∇u in space, in the shape of the points, or None if it was not asked for.
        gradient_stderr: The standard error of each component, or None.
    """

    value: Array
    stderr: Array
    walks: Indices
    steps: int
    method: str = "walks"
    reason: str = ""
    gradient: Array | None = None
    gradient_stderr: Array | None = None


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
        gradient: bool = False,
    ) -> None:
        self._walks = walks
        self._points = points
        self._M = M
        self._seed = seed
        self._first_index = first_index
        self._monitor, self._choose_for, problem, n = monitor, choose_for, walks.problem, len(points)
        self._value, unknown = given_values(problem.domain, problem.g, problem.initial, points)
        self._method = choose_for(M, int(unknown.sum()))
        self._gradients = Gradients(walks) if gradient else None
        self._slopes, self._slope_errors = np.zeros((2, n, problem.d * gradient))
        if gradient:
            self._slopes[~unknown], self._slope_errors[~unknown] = given_gradients(problem, points[~unknown])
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
        return math.inf if np.any(self._doubts) else float(self._errors(self._rows).max(initial=0))

    @property
    def obstacle(self) -> str | None:
        return "heavy_tail" if len(self._rows) and self._walks.diagnosis else None

    def first(self, controller: Controller) -> None:
        self._round(np.full(len(self._rows), self._M), math.inf)

    def refine(self, controller: Controller) -> bool:
        if not (wanted := self._next_walks(controller)).any():
            return False
        self._monitor.forecast(float(self._errors(self._rows).max()), self.seconds_needed)
        with suppress(_OutOfTime):
            self._round(wanted, controller.deadline, controller.tolerance or 0)
            return True
        return False

    def refine_gradients(self) -> None:
        """Repeats the gradients with the walks that should make them good to 1%, if these are affordable."""
        sizes, (made, work, _) = np.sqrt(np.mean(self._slopes[self._rows] ** 2, axis=1)), self._last
        excess = self._slope_errors[self._rows].max(axis=1) / np.maximum(_DEFAULT_SHARE * sizes, 1e-100)
        wanted = np.minimum(self._M * np.minimum(np.nan_to_num(excess), 1e3) ** 2, _DEFAULT_WALKS)
        wanted *= min(min(_DEFAULT_WALKS, _DEFAULT_WORK * 2 * made / max(work, 1)) / max(wanted.sum(), 1), 1)
        # Points with equal walks run together.
        wanted = np.where(wanted < 2 * self._M, 0, 2 ** (np.floor(4 * np.log2(wanted + 1)) / 4))
        self._round(wanted.astype(np.int64), math.inf, math.inf)

    def result(self, query: Query) -> Estimate:
        # Not in the rounds, since more walks would not lower it.
        rounding = rounding_error(np.where(self._counts, self._value, 0), self._counts, self._walks.problem.d)
        stderr = np.maximum(self._stderr, rounding)
        value, stderr, walks = map(query.shaped, (self._value, stderr, self._counts))
        shape, slopes = query.shape + self._slopes.shape[1:] * query.has_axis, []
        if self._gradients:
            slopes = [each.reshape(shape)[()] for each in (self._slopes, self._slope_errors)]
        return Estimate(value, stderr, walks, self._steps, self._method.name, self._method.reason, *slopes)

    def largest_error(self, result: Estimate) -> float:
        """Returns the largest standard error that a tolerance is to bound."""
        return float(max(np.max(result.stderr, initial=0), self._errors(self._rows).max(initial=0)))

    def lacking_gradient(self) -> str | None:
        """Says where the gradient is NaN, or returns None."""
        if not (flags := np.isnan(self._slopes).sum(axis=1) > 0).any():
            return None
        cause = "as on the boundary or at a jump of the data"
        return f"at {self._where(flags)}, u has no gradient that can be resolved, {cause}: it is given as NaN"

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
                advice = "Raise M, name the feature in `spots`, or give constant data as numbers"
                return f"at {self._where(flags)}, {what}. {advice}"
        return None

    def _where(self, flags: Mask) -> str:
        first = describe_point(self._points[flags.argmax()])
        return first if flags.sum() == 1 else f"{flags.sum():,} points, the first {first}"

    def _errors(self, rows: Indices) -> Array:
        """Returns the largest standard error of each of those points, in u or in its gradient."""
        slope_errors = np.where(np.isfinite(self._slopes[rows]), self._slope_errors[rows], 0)
        return np.maximum(self._stderr[rows], slope_errors.max(axis=1, initial=0))

    def _round(self, wanted: Indices, deadline: float, enough: float = -1) -> None:
        """Replaces each point's result by that of so many walks, if any. Values within `enough` stay."""
        started, steps, rows = clock(), self._steps, self._rows[wanted > 0]
        wanted, before, errors = wanted[wanted > 0], self._counts[rows], self._errors(rows)

        def progress(part: int, share: float) -> None:
            share = (part + share) / 2 if self._gradients else share
            self._monitor.progress("Sampling", share, 1)
            if share < 0.9 and clock() > deadline:
                raise _OutOfTime

        for size in np.unique(wanted):
            own = rows[wanted == size]
            if self._gradients:
                points, indices = self._points[own], self._first_index + own
                slopes = self._gradients.walked(points, int(size), self._seed, indices, partial(progress, 0))
                self._slopes[own], self._slope_errors[own], self._counts[own] = slopes[:3]
                self._steps += slopes.steps
                if not len(own := own[(self._stderr[own] > enough) | np.any(self._doubts, axis=0)[own]]):
                    continue
            method = self._choose_for(int(size), len(own)) if before.any() else self._method
            indices = self._first_index + own
            values = method.values(self._points[own], self._seed, indices, partial(progress, 1))
            self._value[own], self._stderr[own], self._counts[own] = values[:3]
            self._doubts.silent[own], self._doubts.few[own] = values.doubts or (False, False)
            self._method, self._steps = method, self._steps + values.steps
        if len(rows):
            work = max(self._steps - steps, wanted.sum()) * self._walks.step_cost
            self._last = wanted.sum(), work, clock() - started
            with np.errstate(all="ignore"):
                falls = np.log(errors / self._errors(rows))
            growth = np.median(wanted / np.maximum(before, 1))
            if growth > 1 and np.isfinite(falls).any():
                self._rate = float(np.clip(np.median(falls[np.isfinite(falls)]) / math.log(growth), 0.5, 1.5))

    def _next_walks(self, controller: Controller) -> Indices:
        """Chooses each point's walks for the next round, or 0 where it is done, or must give up.

        They are a power of two with a margin, since stopping at a barely met tolerance would bias the error.
        """
        assert controller.tolerance is not None
        stderr, walks, (made, work, seconds) = self._errors(self._rows), self._counts[self._rows], self._last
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
