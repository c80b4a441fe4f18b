"""The error of a gradient that lies in steep data near its point, which few walks or none resolve."""

from collections.abc import Callable
from functools import partial

import numpy as np

from fraclap.checks import Array
from fraclap.operators.riesz.lifted import lifted_exit_time
from fraclap.problems.fields import Constant, initial_values
from fraclap.problems.problem import Problem
from fraclap.problems.times import values_at
from fraclap.sampling.gradient_walk import ball_radii

# Differences are probed along so many directions, at these multiples of the least radius.
_DIRECTIONS, _MULTIPLES = 4, 4.0 ** np.arange(11)
# A smaller share of the data is no jump: it may be the rounding of single precision.
_ROUNDING = 1e-5


def nearby_error(problem: Problem, places: Array, M: int, least_c: float, size_of_u: Array | float) -> Array:
    """Returns what radii too rare for M walks may add. It is infinite at a jump that leaves no gradient."""
    d, order, (radii, least) = problem.d, problem.operator.order, ball_radii(problem.domain, places)
    lengths = np.minimum(np.outer(_MULTIPLES, least), radii)
    exit_times = lifted_exit_time(problem.operator) * lengths**order
    horizons = places[:, d] ** problem.beta if problem.T else np.inf
    spans, errors = np.minimum(exit_times[-1], horizons), np.zeros(len(places))
    spans /= 1 + max(least_c, 0) * spans
    # Each field with its weight, its span of time, and the power of r in the chance of a radius below r.
    fields: list[tuple[Callable[[Array], Array], Array | float, Array | float, float]] = [
        (partial(values_at, name, field, d=d), weights, spans, order)
        for name, field, weights in (("f", problem.f, spans), ("c", problem.c, spans * size_of_u))
        if not isinstance(field, Constant)
    ]
    if (initial := problem.initial) and not isinstance(initial, Constant):
        power = d + 2 if problem.beta == 1 else order
        fields.append((lambda moved: initial_values(initial, moved[:, :d]), 1.0, horizons, power))
    for read, weights, span, power in fields:
        (slopes, jumps), shares = _slopes(read, places, lengths, d), exit_times / span
        chances = np.minimum(shares, 1) ** (power / order) / np.maximum(shares, 1)
        parts = slopes * np.minimum(chances, 3 / M)
        errors += weights * np.sqrt(d) * (parts.max(axis=0) + np.sum(parts * (chances < 3 / M), axis=0))
        # The sum over all radii below the least, where the slope at a jump goes on growing like 1/r.
        below = weights * slopes[0] * chances[0] * power / (power - 1) if power > 1 else np.inf
        errors += np.where(jumps, np.where(shares[0] < 1, below, np.inf), 0)
    return errors


def _slopes(read: Callable[[Array], Array], places: Array, lengths: Array, d: int) -> tuple[Array, Array]:
    """Returns the steepest central difference at each length, and where the field jumps within the least."""
    gaps, sizes = np.zeros(lengths.shape), np.zeros(len(places))
    for normal in np.random.default_rng(0).standard_normal((_DIRECTIONS, d)):
        direction = np.append(normal / np.linalg.norm(normal), np.zeros(places.shape[1] - d))
        for gap, length in zip(gaps, lengths, strict=True):
            offsets = np.outer(length, direction)
            ahead, behind = read(np.vstack([places + offsets, places - offsets])).reshape(2, -1)
            gap[:], sizes = np.maximum(gap, np.abs(ahead - behind)), np.maximum(sizes, np.abs(ahead))
    jumps = gaps[0] > np.maximum(gaps[1] * np.sqrt(lengths[0] / lengths[1]), _ROUNDING * sizes)
    return gaps / (2 * lengths), jumps
