"""`fit`: the numbers of a problem that best explain measured values of u."""

import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fraclap.analysis.early_tails import ignoring_tails
from fraclap.api.derivative import WORSE, probed
from fraclap.api.solver import Solver
from fraclap.checks import Array, describe_point, finite_array
from fraclap.errors import FraclapWarning, InputError
from fraclap.problems.parameters import range_of, value_of, with_values
from fraclap.problems.problem import Problem, checked_problem
from fraclap.problems.queries import Query
from fraclap.results.solution import Solution
from fraclap.settings import DEFAULT_TIME_LIMIT, checked_sizes
from fraclap.solvers.inference import Inference, Observations

_COARSE = {"tolerance": 0.1}  # For the way from the start to near the best values.


@dataclass(frozen=True)
class Fitted:
    """The best `values` by name, the half-widths `errors` of their 95% intervals, and u for those values."""

    values: dict[str, float]
    errors: dict[str, float]
    solution: Solution


def fit(
    problem: Problem,
    points: ArrayLike,
    values: ArrayLike,
    names: Sequence[str],
    t: ArrayLike | None = None,
    sigma: ArrayLike | None = None,
    *,
    seed: int = 0,
    **settings: Any,
) -> Fitted:
    """Finds the parameters for which u is nearest to measured values, by weighted least squares.

    Args:
        problem: The equation. The search starts from its values, and is local.
        points: Where u was measured, in the domain.
        values: The measurements, in the shape of u(points, t).
        names: What to fit: "alpha", "intensity", "diffusion", or any of the problem's `parameters`.
        t: The times of the measurements: a number, or one a point, or many for a single point.
        sigma: The standard deviation of the independent noise: a number, or one a value. If None, it is the
            same for all values, and is estimated from the residuals.
        seed: Seeds the solves.
        settings: The other keywords of `solve`.

    Returns:
        The `values`, their `errors`, which include the solver's own, and the `solution`.
    """
    query = Query.of(points, t, checked_problem(problem).domain, problem.T)
    seen = _observations(problem, query, values, [names] if isinstance(names, str) else names, sigma)
    x, times = query.places[:, : problem.d], query.places[:, -1] if problem.T else None

    def at(p: Any) -> Problem:
        return with_values(problem, seen.named(p))

    def search(start: Array, settings: dict[str, Any]) -> tuple[Array, Inference, float, Callable]:
        solver = Solver(at(start), seed, **settings)
        first = solver.solve()
        solved = lru_cache(16)(lambda p: first if p == tuple(start) else solver._nearby(at(p)))
        inference = Inference(seen, lambda p: finite_array("u", solved(p)(x, times)), first.error.high)
        return inference.best(start), inference, first.error.high, solved

    best = np.array([value_of(problem, name) for name in seen.names])
    M, P, tolerance = map(settings.get, ("M", "P", "tolerance"))
    checked_sizes(problem.d, seed, M, P, tolerance, DEFAULT_TIME_LIMIT)
    with warnings.catch_warnings(action="ignore", category=FraclapWarning):
        best = search(best, settings if M or P else settings | _COARSE)[0]
    for _ in range(3):
        with (
            warnings.catch_warnings(record=True, action="always", category=FraclapWarning) as caught,
            ignoring_tails(),
        ):
            best, inference, accuracy, solved = search(best, settings)
            u = solved(tuple(best))
            size = max(math.hypot(*probed(u)), math.sqrt(np.mean(u(x, times) ** 2)))
            errors, notes = inference.half_widths(best, u.error.high * size)
        if u.error.high <= max(tolerance or WORSE * accuracy, accuracy):
            break
    # The solves repeat their warnings with other figures, so only the last of each kind is passed on.
    for message in [*{each.category: each.message for each in caught}.values(), *map(FraclapWarning, notes)]:
        warnings.warn(message, stacklevel=2)
    return Fitted(seen.named(best), seen.named(errors), u)


def _observations(problem: Problem, query: Query, values: Any, names: Any, sigma: Any) -> Observations:
    if not (isinstance(names, Sequence) and names):
        raise InputError(f'names must be a list of parameters, such as ["alpha"], got {names!r}')
    for name in names:
        value_of(problem, name)
        if names.count(name) > 1:
            raise InputError(f"names has {name!r} twice")
    if (values := finite_array("values", values)).shape != query.shape:
        raise InputError(f"values must have the shape of u(points, t), {query.shape}, got {values.shape}")
    if values.size < (fewest := len(names) + (sigma is None)):
        hint = ", or give sigma" * (values.size == len(names))
        raise InputError(f"a fit of {' and '.join(names)} needs {fewest} values, got {values.size}{hint}")
    if sigma is not None:
        if (sigma := finite_array("sigma", sigma)).shape not in ((), values.shape) or (sigma <= 0).any():
            raise InputError(
                f"sigma must be a positive number, or one for each value, in shape {values.shape}"
            )
        sigma = np.broadcast_to(sigma, values.shape).ravel()
    x, domain = query.places[:, : problem.d], problem.domain
    if (outside := domain.signed_distance(x) > domain.resolution).any():
        raise InputError(f"points must lie in the domain, but {describe_point(x[outside][0])} is outside")
    low, high = np.transpose([range_of(name) for name in names])
    return Observations(values.ravel(), sigma, list(names), low, high)
