"""Values of the solution at points, with standard errors."""

import math
import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fraclap.checks import (
    MAX_SEED,
    MAX_WALKS,
    positive_number,
    whole_number,
)
from fraclap.errors import FraclapWarning, InputError
from fraclap.monitor import Monitor
from fraclap.problems.problem import (
    FieldLike,
    Problem,
    as_field,
    checked_problem,
    is_plain,
    note_if_without_data,
)
from fraclap.problems.queries import Query, note_if_all_outside
from fraclap.walk.clock.rounds import ClockRounds
from fraclap.walk.clock.runner import walks_for
from fraclap.walk.cluster import connected
from fraclap.walk.forecast import Forecast
from fraclap.walk.rounds import Estimate, SteadyRounds
from fraclap.walk.settings import DEFAULT_WALKS, Sampler

__all__ = ["Estimate", "estimate"]


def estimate(
    problem: Problem,
    points: ArrayLike,
    M: int = DEFAULT_WALKS,
    seed: int = 0,
    *,
    tolerance: float | None = None,
    time_limit: float | None = None,
    sampler: Sampler | None = None,
    cluster: Any = None,
    monitor: Monitor | None = None,
    first_index: int = 0,
    guide: FieldLike | None = None,
    t: ArrayLike | None = None,
    snap: float | None = None,
) -> Estimate:
    """Estimates u at points by the mean of M walks from each, with standard errors.

    In a ball of d ≤ 3 with smooth data, randomised rules of high order take the place of the walks.

    Args:
        problem: The equation.
        points: Of shape (n, d) or (..., d), or a DataFrame. For d = 1 the last axis may be left out. Those on
            the boundary or outside get g.
        M: Walks a point, rounded up by 3% at most to whole Sobol replicates. One has an infinite error.
        seed: Seeds the walks.
        tolerance: Points whose standard error is larger start again with more walks, until it is met.
        time_limit: About the most seconds to spend on that. If None, it gives up only if it would take a day.
        sampler: How the walks are drawn.
        cluster: A Dask client, cluster or scheduler address. The result is the same without it.
        monitor: Hears of the progress.
        first_index: Where `points` begin in a longer list, so that its parts get independent walks.
        guide: An approximation of u, such as a `Solution`. The walks then only add up what is wrong with it.
            The result is unbiased for any guide, and the more exact the better that is. Beyond the first
            32, a guided walk counts as 256 of M.
        t: For a problem in time: a number, or one a point, or many for a single point. Times at one point
            share their walks, so their errors are correlated.
        snap: Points within this distance of the boundary count as on it. If None, they do not, but those
            that look like its rounded nodes get a note.
    """
    query = Query.of(points, t, checked_problem(problem).domain, problem.T, snap)
    if guide is not None and not is_plain(problem):
        raise InputError(
            "a guide needs a steady problem, with no c and no u in f: the walks with a clock take none"
        )
    M = whole_number("M", M, 1, MAX_WALKS)
    seed = whole_number("seed", seed, 0, MAX_SEED)
    first_index = whole_number("first_index", first_index, 0, 2**56)
    if time_limit is not None and tolerance is None:
        raise InputError(
            f"time_limit = {time_limit!r} only ends the search for a tolerance: set tolerance too"
        )
    if time_limit not in (None, math.inf):
        time_limit = positive_number("time_limit", time_limit)
    forecast = None if tolerance is None else Forecast(positive_number("tolerance", tolerance), time_limit)

    with connected(cluster) as client:
        given = walks_for(problem, sampler, client), query.places, seed, first_index, monitor
        given[0].refuse_the_impossible()
        note_if_without_data(problem, stacklevel=3)
        note_if_all_outside(problem.domain, query.places[:, : problem.d])
        guiding = None if guide is None else as_field("guide", guide, problem.d, problem.alpha)
        rounds = SteadyRounds(*given, guide=guiding) if is_plain(problem) else ClockRounds(*given)
        rounds.walk(np.full(len(rounds.rows), M), forecast, math.inf)
        # Without a variance, more walks would never meet the tolerance.
        while forecast and not rounds.walks.tail_verdict and (wanted := rounds.plan(forecast)).any():
            if not rounds.walk(wanted, forecast, forecast.deadline):
                break
        doubts = [rounds.walks.tail_verdict or rounds.lack_of_evidence()] if len(rounds.rows) else []
    result = rounds.result()
    if forecast and ((result.stderr > forecast.tolerance).any() or any(doubts)):
        unproved = f"tolerance = {forecast.tolerance:g} does not count as met"
        doubts.append(
            forecast.shortfall(result.stderr) if (result.stderr > forecast.tolerance).any() else unproved
        )
    for doubt in filter(None, doubts):
        warnings.warn(doubt, FraclapWarning, stacklevel=2)
    value, stderr, walks = map(query.shaped, (result.value, result.stderr, result.walks))
    return Estimate(value, stderr, walks, result.steps)
