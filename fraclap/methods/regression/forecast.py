"""Forecasts a solve's duration from timed samples of its work, and cuts default sizes to its time limit.

The clock changes a size only if the limit would be missed, and then by a power of two.
"""

import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

import numpy as np

from fraclap.analysis.cost import CHEAP, MEASURED, cost_of, inner_of
from fraclap.analysis.sides import varying_data
from fraclap.analysis.times import with_drawn_times
from fraclap.checks import Field, power_of_two_below
from fraclap.cores import available_cores
from fraclap.errors import FraclapWarning
from fraclap.methods.context import PILOT_POINTS, Request, _callers_level, pilot_walks
from fraclap.methods.regression import sizes
from fraclap.monitor import Monitor
from fraclap.problems.problem import Problem
from fraclap.sampling.tails import Tail
from fraclap.sampling.walks import Walks
from fraclap.screen import duration
from fraclap.timing import clock

# Data may be this many times slower than their count, for each second of the limit, and in any case.
_SLOWNESS_A_SECOND, _SLOWNESS = 0.05, 4
# The walks of the first timed sample; the seconds of the last; a forecast that is too brief to refine.
_FIRST_SAMPLE, _SAMPLE_SECONDS, _BRIEF = 16, 0.4, 2.0
# The least to which P and the error estimate's walks are cut, and the share of the time that a cut aims at.
_FEWEST_POINTS, _FEWEST_ERROR_WALKS, _AIM = 256, 2**10, 0.7


class Limit(NamedTuple):
    """A time limit, the clock at its `end`, and the duration of a fit to P points."""

    seconds: float
    end: float
    fit_seconds: Callable[[int], float]

    def warn(self, what: str, advice: str) -> None:
        message = f"{what} time_limit = {self.seconds:g} s. {advice}"
        warnings.warn(message, FraclapWarning, stacklevel=_callers_level())


_LIMIT: ContextVar[Limit | None] = ContextVar("limit", default=None)


@contextmanager
def limited(problem: Problem, limit: Limit, has_sizes: bool) -> Iterator[None]:
    """Makes the budgets heed a limit. Data that are far slower than their count get a cost from the clock."""
    slowness, measured, rng = max(_SLOWNESS_A_SECOND * limit.seconds, _SLOWNESS), [], np.random.default_rng(0)
    for name, given, side in varying_data(problem):
        # With given sizes only the search is at stake, which expects a loop to be slow.
        counted = side.cost if has_sizes else cost_of(side.function, side.typical_points(16, rng), 0)
        allowed, nanoseconds = slowness * max(counted, CHEAP + 2 * problem.d), math.inf
        for count in (4, 16, 64, 256, 1024):
            points, start = side.typical_points(count, rng), clock()
            side.read(points)
            nanoseconds = min(nanoseconds, 1e9 * (spent := clock() - start) / max(len(points), 1))
            if nanoseconds < allowed or (count > 16 and spent > _SAMPLE_SECONDS):
                break
        if nanoseconds > allowed:
            measured.append((_innermost(given), power_of_two_below(8 * nanoseconds / slowness)))
            limit.warn(
                f"{name} takes {nanoseconds / 1e3:,.0f} µs a value, so the search for narrow features and "
                "any default sizes are cut to suit",
                f"Raise that, or make {name} faster",
            )
    tokens = _LIMIT.set(limit), MEASURED.set(tuple(measured))
    try:
        yield
    finally:
        _LIMIT.reset(tokens[0])
        MEASURED.reset(tokens[1])


def time_limit() -> float:
    """Returns the seconds that the current solve is allowed."""
    return limit.seconds if (limit := _LIMIT.get()) else math.inf


def _innermost(field: Field) -> Field:
    return _innermost(inner[0]) if len(inner := inner_of(field)) == 1 else field


def planned_sizes(
    walks: Walks,
    monitor: Monitor,
    request: Request,
    P: int,
    default_walks: Callable[[int], int],
    has_fit: bool,
    budgets: int,
) -> tuple[int, int, int]:
    """Returns M, P and the fewest walks of the error estimate for a round, and forecasts its time."""
    limit, fewest, is_cut = _LIMIT.get(), sizes.FEWEST_ERROR_WALKS, False
    if limit and not has_fit:
        limit = limit._replace(fit_seconds=lambda _: 0)
    is_costly = any(walks.analysis.extra_costs.values())
    if not (limit or is_costly):
        return request.M or default_walks(P), P, fewest
    seconds, pilot = limit.seconds if limit else math.inf, PILOT_POINTS * pilot_walks(walks) / walks.length
    if is_costly or not request.M:
        pace, steps = _pace(walks, pilot, seconds, enough=seconds / 10)
        affordable, is_cut = budgets * sizes.affordable_walks(walks, steps), pace * pilot > seconds / 10
    if is_costly and not request.M:
        P = request.P or min(P, max(power_of_two_below(affordable / 2), _FEWEST_POINTS))
        fewest = min(fewest, max(power_of_two_below(affordable / 2), _FEWEST_ERROR_WALKS))
    M = request.M or (max(power_of_two_below(affordable / P), 2) if is_cut else default_walks(P))
    if limit is None:
        return M, P, fewest
    pace, _ = _pace(walks, M * P + fewest, seconds, _BRIEF, sizes.averaged_walks(M * P))

    def forecast() -> float:
        return pace * (M * P + max(sizes.ERROR_SHARE * M * P, fewest)) + limit.fit_seconds(P)

    before, whole, left = (M, P, fewest), forecast(), limit.end - clock()
    # Some of the fit's time does not fall with P, so that cutting further would gain nothing.
    while whole > left and forecast() > max(_AIM * left, 2 * limit.fit_seconds(0)):
        cuts_M, cuts_P = not request.M and M > 2, not request.P and P > _FEWEST_POINTS
        if fewest > _FEWEST_ERROR_WALKS and fewest > M * P:
            fewest //= 2
        elif cuts_M and not (cuts_P and limit.fit_seconds(P) > forecast() / 2):
            M //= 2
        elif cuts_P:
            P //= 2
        else:
            break
    monitor.time_forecast(forecast())
    # With a tolerance, the only question is whether that was met.
    if request.tolerance is None and forecast() > left:
        what = f"with M = {M:,} and P = {P:,} the solve will take about {duration(forecast())}, beyond"
        limit.warn(what, "Lower the sizes that were given, or make the data faster")
    elif request.tolerance is None and ((is_cut and not request.M) or (M, P, fewest) != before):
        what = f"the solve would take about {duration(whole)}, so it is cut to M = {M:,} and P = {P:,} for"
        limit.warn(what, "Raise that for a smaller error, or give M and P for a result that repeats")
    return M, P, fewest


def _pace(
    walks: Walks, planned: float, limit: float, enough: float, averaged: float | None = None
) -> tuple[float, float]:
    """Returns the seconds and the steps of a walk, from growing samples that leave no trace.

    Short samples overstate the seconds. They end if the `planned` walks are seen to take less than `enough`.
    The steps are those of the first sample, so that they owe nothing to the clock.
    """
    problem, rng, own = walks.problem, np.random.default_rng(0), (walks.tail, walks.cluster)
    n, pace, steps = _FIRST_SAMPLE, math.inf, 0.0
    # A cluster's first tasks wait for its workers to start, so its pace is inferred from its threads.
    threads = sum(walks.cluster.nthreads().values()) if hasattr(walks.cluster, "nthreads") else 0
    speed_up = max(threads / (walks.sampler.threads or available_cores()), 1)
    walks.tail, walks.cluster = Tail(), None
    try:
        while True:
            points = problem.domain.sample_evaluation(min(n // 2, 256), rng)
            points = with_drawn_times(problem, points[problem.domain.contains(points)], rng)
            replication, start = walks.replication(n // len(points), 2, averaged), clock()
            tally = walks.run(points, replication, 0, np.arange(len(points)))
            spent, done = clock() - start, len(points) * replication.walks
            pace, steps = min(pace, spent / done / speed_up), steps or max(tally.steps / done, 1)
            is_long = spent > _SAMPLE_SECONDS and (256 * n > planned or spent > limit / 100)
            if pace * planned < enough or (n > _FIRST_SAMPLE and (is_long or 32 * n > planned)):
                return pace, steps
            n *= 2 if spent > _SAMPLE_SECONDS / 4 else 8
    finally:
        walks.tail, walks.cluster = own
