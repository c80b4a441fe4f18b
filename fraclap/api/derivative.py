"""∂u/∂p for a number p of the problem, by finite differences of solves that share their points."""

import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from fraclap.checks import Array
from fraclap.errors import FraclapWarning, InputError
from fraclap.problems.parameters import range_of, value_of, with_values
from fraclap.problems.problem import Problem
from fraclap.results.solution import Solution

WORSE = 30  # A solve whose error is so many times the Solver's first is not of the same quality.
_LARGE = 0.05
_TRIES = 5  # Of steps, for a parameter whose value says nothing of its scale.


@dataclass(frozen=True)
class Derivative:
    """∂u/∂p as a function. `error` estimates its relative L2 error in the domain, from above.

    It is a finite difference of this `order`, with the `step` in p.
    """

    error: float
    step: float
    order: int
    _weights: Array = field(repr=False)
    _solutions: list[Solution] = field(repr=False)

    def __call__(self, points: ArrayLike, t: ArrayLike | None = None) -> Array:
        """Returns ∂u/∂p at `points` and times `t`, which are given as to a `Solution`."""
        values = np.stack([u(points, t) for u in self._solutions], axis=-1)
        if not np.isfinite(values).all():
            raise InputError("u is infinite at one of the points, so it has no derivative there")
        return (values[..., 1:] - values[..., :1]) @ self._weights


def probed(u: Solution) -> Array:
    """Returns u at fixed random places, scaled so that the norm of the result is u's root mean square."""
    rng = np.random.default_rng(0)
    points = u.domain.sample_evaluation(512, rng)
    return u(points, u.T and rng.uniform(0, u.T, len(points)), snap=0) / math.sqrt(len(points))


def derivative_of(
    problem: Problem, name: str, u: Solution, nearby: Callable[[Problem], Solution]
) -> Derivative:
    """Returns ∂u/∂p for the p of this name, after a warning if it is doubtful."""
    value, (low, high) = value_of(problem, name), range_of(name)
    if name == "alpha" and problem.drift and not problem.diffusion:
        # At α = 1 the drift takes the lead, and u changes its behaviour at the boundary.
        low, high = (low, 1) if value < 1 else (1, high)

    @lru_cache(4)
    def solved(p: float) -> Solution | None:
        # Data may be undefined on one side, as sqrt(p) is at 0.
        with suppress(InputError):
            return nearby(with_values(problem, {name: p})) if low < p < high else None
        return None

    accuracy = max(u.error.high, 1e-13)
    with warnings.catch_warnings(action="ignore", category=FraclapWarning):
        step = _relative_step(accuracy) * (abs(value) or 1)
        # A zero may hide a term or an asymmetry, with which the solves are less accurate.
        if beside := solved(value + step) or solved(value - step):
            if beside.error.high > WORSE * accuracy:
                step *= _relative_step(beside.error.high) / _relative_step(accuracy)
            accuracy = max(accuracy, beside.error.high)
        tried = _differences(u, lambda change: solved(value + change), step, accuracy, high == math.inf)
        if not (found := min(tried, key=lambda each: each.error, default=None)):
            raise InputError(f"u has no derivative in {name}: no solve succeeded near {name} = {value:g}")
    if value in (low, high):
        message = (
            f"∂u/∂{name} at {name} = {value:g} is one-sided, and may not exist: u changes its kind there"
        )
        warnings.warn(message, FraclapWarning, stacklevel=3)
    if not found.error <= _LARGE:
        message = (
            f"the relative L2 error of ∂u/∂{name} may be as high as {found.error:.2g}. Either u is not "
            f"smooth in {name} at {value:g}, or changes too little for solves with errors of {accuracy:.1g}"
        )
        warnings.warn(message, FraclapWarning, stacklevel=3)
    return found


def _differences(
    u: Solution, solved: Callable[[float], Solution | None], step: float, accuracy: float, may_grow: bool
) -> Iterator[Derivative]:
    """Tries steps, until the truncation error and the solves' own error are in balance."""
    for _ in range(_TRIES):
        solutions, truncation = {0: u}, math.inf
        for node in (1, -1, 2, -2, 3, -3, 4, -4):
            if solution := solved(node * step):
                solutions[node] = solution
            if solution and len(solutions) > 3:
                nodes, values = step * np.array([*solutions]), np.array([*map(probed, solutions.values())])
                weights, slope, truncation = _difference(nodes, values[1:] - values[0])
                size = np.linalg.norm(values, axis=1).max()
                noise = accuracy * size * (np.abs(weights).sum() + abs(weights.sum())) if size else 0
                if truncation <= noise or len(solutions) > 4:
                    break
        if truncation == math.inf:
            step, may_grow = step / 1e3, False
            continue
        error = float((truncation + noise) / slope) if slope else math.inf
        yield Derivative(error, step, len(weights), weights, list(solutions.values()))
        change = np.linalg.norm(values - values[0], axis=1).max() / (_relative_step(accuracy) * size or 1)
        if truncation > 30 * noise:
            step, may_grow = step * (noise / truncation) ** 0.25, False
        elif change < 0.1 and truncation <= noise and may_grow:
            step /= max(change, 1e-4)
        else:
            break


def _relative_step(accuracy: float) -> float:
    return min(accuracy**0.25 / 2, 0.1)


def _difference(nodes: Array, changes: Array) -> tuple[Array, float, float]:
    """Returns the weights of u's changes from node 0, the derivative's norm, and its truncation error."""
    slopes = []
    for n in range(1, len(nodes)):
        powers = (nodes[1 : n + 1] / nodes[1]) ** np.arange(1, n + 1)[:, None]
        weights = np.linalg.inv(powers)[:, 0] / nodes[1]
        slopes.append(weights @ changes[:n])
    slope, terms = float(np.linalg.norm(slopes[-1])), np.linalg.norm(np.diff(slopes, axis=0), axis=1)
    # The last term of a symmetric stencil is blind to an odd u, whose next term the one before predicts.
    return weights, slope, terms[-1] + (10 * terms[-2] ** 2 / slope if slope and len(nodes) > 4 else 0)
