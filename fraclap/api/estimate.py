"""Values of the solution at points, with standard errors."""

import math
import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fraclap.checks import MAX_SEED, MAX_WALKS, one_of, positive_number, whole_number
from fraclap.errors import FraclapWarning, InputError
from fraclap.methods.at_points import ControlVariate, point_methods
from fraclap.methods.method import choose
from fraclap.methods.point_rounds import Estimate, PointRounds
from fraclap.methods.tolerance import Controller
from fraclap.monitor import Monitor, Remarks
from fraclap.problems.fields import FieldLike, as_field
from fraclap.problems.problem import Problem, checked_problem, note_if_without_data
from fraclap.problems.queries import Query, note_if_all_outside
from fraclap.sampling.cluster import connected
from fraclap.sampling.timed_walks import walks_for
from fraclap.screen import duration
from fraclap.settings import DEFAULT_WALKS, METHODS, Sampler


class _NotGiven(int):
    """An M that the user did not write."""


_DEFAULT_M = _NotGiven(DEFAULT_WALKS)


def estimate(
    problem: Problem,
    points: ArrayLike,
    M: int = _DEFAULT_M,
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
    method: str = "auto",
    gradient: bool = False,
) -> Estimate:
    """Estimates u at points by the mean of M walks from each, with standard errors.

    In a ball of d ≤ 3 with smooth data, randomised quadrature rules take the place of the walks.
    With a drift or a diffusion the walks' steps have a bias, which the standard error includes.

    Args:
        problem: The equation.
        points: Of shape (n, d) or (..., d), or a DataFrame. For d = 1 the last axis may be left out. Those on
            the boundary or outside get g.
        M: Walks a point, rounded up by 3% at most to whole Sobol replicates. One has an infinite error.
        seed: Seeds the walks.
        tolerance: Points whose standard error is larger start again with more walks, until it is met.
        time_limit: About the most seconds to spend on that. If None, it gives up at about a day's work.
        sampler: How the walks are drawn.
        cluster: A Dask client, cluster or scheduler address. The result is the same without it.
        monitor: Receives the progress.
        first_index: Where `points` begin in a longer list, so that its parts get independent walks.
        guide: A control variate: an approximation of u, such as a `Solution`. The walks then only add up its
            residuals. The result is unbiased for any guide. There are M/256 walks, or min(M, 32) if more.
        t: For a problem in time: a number, or one a point, or many for a single point. Times at one point
            share their walks, so their errors are correlated.
        snap: Points within this distance of the boundary count as on it. If None, they do not, but those
            that look like its rounded nodes get a note.
        method: "rules" for quadrature in a ball, "walks", or "auto". See the result's `reason`.
        gradient: Whether to estimate ∇u too, by M/2 pairs of walks that serve all its components. `tolerance`
            then bounds their errors as well. Without it and M, they aim at 1%, within some seconds of work
            for all points. Where u has no gradient, as on the boundary, it is NaN, with a warning.
    """
    query = Query.of(points, t, checked_problem(problem).domain, problem.T, snap)
    one_of("method", method, METHODS)
    if not isinstance(gradient, bool | np.bool_):
        raise InputError(f"gradient must be True or False, got {gradient!r}")
    chooses_M = gradient and M is _DEFAULT_M and tolerance is None
    M = whole_number("M", M, 1, MAX_WALKS)
    seed = whole_number("seed", seed, 0, MAX_SEED)
    first_index = whole_number("first_index", first_index, 0, 2**56)
    if time_limit is not None and tolerance is None:
        raise InputError(
            f"time_limit = {time_limit!r} only ends the search for a tolerance: set tolerance too"
        )
    if time_limit not in (None, math.inf):
        time_limit = positive_number("time_limit", time_limit)
    tolerance = None if tolerance is None else positive_number("tolerance", tolerance)
    controller = Controller(tolerance, time_limit)
    guiding = (
        None
        if guide is None
        else as_field(
            "guide",
            guide,
            problem.d,
            problem.alpha,
            problem.beta if problem.T else None,
            problem.parameters,
            problem._first_index,
        )
    )

    with connected(cluster) as client:
        walks = walks_for(problem, sampler, client)
        rounds = PointRounds(
            walks,
            query.places,
            M,
            seed,
            first_index,
            monitor or Remarks(),
            lambda M, count: choose(point_methods(walks, M, count, guiding), method),
            bool(gradient),
        )
        note_if_without_data(problem, stacklevel=3)
        note_if_all_outside(problem.domain, query.places[:, : problem.d])
        stopped_by = controller.run(rounds)
        if chooses_M:
            rounds.refine_gradients()
        result, notes = rounds.result(query), [rounds.doubt(), rounds.lacking_gradient()]
    if guiding and (roughness := walks.analysis.roughness):
        notes.append(f"the guide is not used, since {roughness}")
    elif guiding and (unhandled := ControlVariate(walks, M, 1, guiding).unhandled()):
        notes.append(f"the guide is not used, since {unhandled}")
    if tolerance and (largest := rounds.largest_error(result)) > tolerance:
        more = f", and it would take about {duration(rounds.seconds_needed)}" * bool(rounds.seconds_needed)
        notes.append(controller.shortfall(f"the largest standard error is {largest:.2g}{more}"))
    elif stopped_by not in (None, "tolerance"):
        notes.append(f"tolerance = {tolerance:g} does not count as met")
    for note in filter(None, notes):
        warnings.warn(note, FraclapWarning, stacklevel=2)
    return result
