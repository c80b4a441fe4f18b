"""`continuation`: steady states as a function of a parameter."""

import re
import warnings

import numpy as np

from fraclap.analysis.family import Family
from fraclap.checks import finite_array, whole_number
from fraclap.errors import FraclapWarning, InputError
from fraclap.methods.collocation.branches import Curve
from fraclap.methods.collocation.family import FamilyCollocation
from fraclap.methods.context import Request
from fraclap.methods.method import Method
from fraclap.monitor import Monitor
from fraclap.networks.torch_state import plain_torch
from fraclap.problems.problem import Problem, checked_problem
from fraclap.problems.terms import WITHOUT_EXIT_LAW, ExteriorData, LinearTerm, Reaction, Source
from fraclap.problems.titles import data_in_words, order_in_words
from fraclap.progress import watched
from fraclap.results.branch import Branch
from fraclap.settings import DEFAULT_TIME_LIMIT, checked_sizes


class _Continuation(Method):
    terms = (Source, ExteriorData, LinearTerm, Reaction, *WITHOUT_EXIT_LAW)


@plain_torch()
def continuation(
    problem: Problem,
    name: str,
    stop: float,
    seed: int = 0,
    *,
    switches: int = 3,
    M: int | None = None,
    P: int | None = None,
    monitor: Monitor | None = None,
) -> Branch:
    """Follows steady states through folds by pseudo-arclength, from the problem's own value of a parameter.

    A branch ends at `stop`, or as far from the start in the other direction. A warning names any other end.

    Args:
        problem: A steady equation. Its `guess` chooses the first solution, as in `solve`.
        name: One of its `parameters` that occurs in f, c or g, or "intensity".
        stop: The value to go to.
        seed: Seeds the points and the quadrature.
        switches: At so many of the first branch's bifurcations, the other branch is followed, both ways.
        M: The quadrature nodes a point.
        P: The points, of which more allow a larger basis. Both are chosen from the problem if None.
        monitor: Receives the progress.

    Returns:
        The points' `parameter`, `stable` and `solutions`, the `folds` and `bifurcations`, and `plot`.
    """
    seed, M, P = checked_sizes(checked_problem(problem).d, seed, M, P, None, DEFAULT_TIME_LIMIT)
    switches = whole_number("switches", switches, 0, 1000)
    if (end := finite_array("stop", stop)).ndim:
        raise InputError(f"stop must be a number, got {stop!r}")
    if refusal := _Continuation(problem).unhandled():
        raise InputError(f"continuation follows steady states by collocation, and {refusal}")
    family = Family(problem, name, float(end))
    with watched(monitor) as monitor:
        models = FamilyCollocation(family, Request(M, P), seed, monitor := monitor or Monitor()).discretised()
        curves = [first := Curve(models, monitor)]
        first.start()
        for crossing in first.bifurcations[:switches]:
            for sign in (1, -1):
                curves.append(Curve(models[models.index(crossing.model) :], monitor))
                curves[-1].leave(crossing, sign)
    if early := [f"piece {k} {curve.end}" for k, curve in enumerate(curves) if curve.is_cut_short]:
        warnings.warn(f"continuation: {'; '.join(early)}", FraclapWarning, stacklevel=3)
    points = [(k, curve.model, point) for k, curve in enumerate(curves) for point in curve.points]
    title = f"α = {order_in_words(format(problem.alpha, 'g'))}, {data_in_words(family.at(family.stop))}"
    title = re.sub(f", {'κ' if name == 'intensity' else name} = [^,]*", "", title)
    return Branch(
        np.array([point.z[-1] for *_, point in points]),
        np.array([point.is_stable for *_, point in points]),
        tuple(model.solution(point.z[-1], point.weights) for _, model, point in points),
        np.array([k for k, *_ in points]),
        np.array([value for curve in curves for value in curve.folds]),
        np.array([each.z[-1] for curve in curves for each in curve.bifurcations]),
        tuple(curve.end for curve in curves),
        (name, title, [curve.diagram for curve in curves]),
    )
