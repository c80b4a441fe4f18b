"""The data of a problem in time, as combinations of their values at a few times.

A mixture of those snapshots has every feature of the data. So what examines a steady problem examines one in
time through that mixture.
"""

from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np
from scipy import linalg

from fraclap.checks import Array, Field, field_values
from fraclap.features.sides import Side
from fraclap.problems.probes import Mixture
from fraclap.problems.problem import Constant, Problem, exterior_values
from fraclap.problems.times import at_time, initial_values
from fraclap.variables import is_timed

MOST_SNAPSHOTS = 64

_POINTS, _TRACED_POINTS, _TRACED_TIMES = 256, 12, 1024
_RANK_TOLERANCE = 1e-9
_EARLY = np.geomspace(1e-7, 1e-2, 11)
# Where a narrow feature has escaped the points, the search still gets times to find it at.
_ALWAYS = (0.236, 0.618, 1.0)

_SHADOWS: WeakKeyDictionary[Problem, tuple[list[object], Problem]] = WeakKeyDictionary()


class Snapshots:
    """Finds `times` such that f and g at any t are the same combination, `weights`, of their values there.

    `f_values`, `g_values` and `initial_values` are what was read, at typical points and at many times.
    """

    def __init__(self, problem: Problem) -> None:
        assert problem.T is not None and problem.initial is not None
        self._problem, self._T, rng = problem, problem.T, np.random.default_rng(0)
        self._inside = Side.of_f(problem).typical_points(_POINTS, rng)
        self._outside = Side.of_g(problem).typical_points(2 * _POINTS, rng)[:_POINTS]
        self.initial_values = initial_values(problem.initial, self._inside)
        self.varies = is_timed(problem.f) or is_timed(problem.g)
        candidates = self._candidates() if self.varies else np.array([problem.T])
        self.f_values, self.g_values = self._read(candidates, _POINTS)
        self._scales = _size(self.f_values), _size(self.g_values)
        samples = self._joined(self.f_values, self.g_values)
        chosen = _independent_columns(samples)[:MOST_SNAPSHOTS]
        self.times: Array = candidates[chosen]
        self._basis, self._triangle = np.linalg.qr(samples[:, chosen])

    def weights(self, t: Array) -> Array:
        """Returns a row for each time, and a column for each snapshot."""
        if not self.varies or not self._triangle.any():
            return np.ones((len(t), 1))
        return linalg.solve_triangular(self._triangle, self._basis.T @ self.samples(t)).T

    def samples(self, t: Array, points: int = _POINTS) -> Array:
        """Returns f and g at some points, in units of their sizes: a column for each time."""
        return self._joined(*self._read(t, points))

    @cached_property
    def traced_times(self) -> Array:
        """Times close enough to show a short pulse."""
        return self._T * (np.arange(_TRACED_TIMES) + 0.618) / _TRACED_TIMES

    @cached_property
    def shadow(self) -> Problem:
        """The steady problem with the mixtures as its data. Its f holds the initial data too."""
        problem = self._problem
        assert problem.initial is not None
        times = np.union1d(self.times, self._T * np.array(_ALWAYS)).tolist()
        identity = [problem.domain, problem.alpha, problem.f, problem.g, problem.initial, problem.spots]
        known = _SHADOWS.get(problem)
        # The same object, so that its search is not repeated.
        if known and known[0][-1] == times and all(a is b for a, b in zip(known[0], identity, strict=False)):
            return known[1]
        sources = _parts(problem.f, times, self._scales[0])
        sources += _parts(at_time(problem.initial, 0), times, _size(self.initial_values))
        exterior = _parts(problem.g, times, self._scales[1])
        f, g = _mixed(sources) if sources else 1, _mixed(exterior) if exterior else problem.g
        shadow = Problem(problem.domain, problem.alpha, f, g, spots=problem.spots)
        _SHADOWS[problem] = [*identity, times], shadow
        return shadow

    def _candidates(self) -> Array:
        f, g = self._read(self.traced_times, _TRACED_POINTS)
        unusual = self.traced_times[_independent_columns(np.vstack([f / _size(f), g / _size(g)]))]
        return np.unique(np.concatenate([self._T * _EARLY, self.traced_times[::16], unusual, [self._T]]))

    def _read(self, times: Array, count: int) -> tuple[Array, Array]:
        problem, inside, outside = self._problem, self._inside[:count], self._outside[:count]
        f, g = np.empty((len(inside), len(times))), np.empty((len(outside), len(times)))
        stride = max(2**20 // (count * problem.d), 1)
        for start in range(0, len(times), stride):
            some, columns = times[start : start + stride], slice(start, start + stride)
            x, t = np.repeat(inside, len(some), axis=0), np.tile(some, len(inside))
            f[:, columns] = field_values("f", problem.f, x, t=t).reshape(-1, len(some))
            x, t = np.repeat(outside, len(some), axis=0), np.tile(some, len(outside))
            g[:, columns] = exterior_values(problem.domain, problem.g, x, t=t).reshape(-1, len(some))
        return f, g

    def _joined(self, f: Array, g: Array) -> Array:
        return np.vstack([f / self._scales[0], g / self._scales[1]])


def _size(values: Array) -> float:
    """A typical size, which data that are unbounded at t = 0 do not dominate."""
    sizes = np.abs(values.reshape(len(values), -1)).mean(axis=0) if values.size else np.zeros(1)
    return float(np.quantile(sizes, 0.75) or sizes.max() or 1)


def _independent_columns(samples: Array) -> np.ndarray:
    """Returns at least one column, the most telling first."""
    triangle, order = linalg.qr(
        samples / np.maximum(np.abs(samples).mean(axis=0), 1), mode="r", pivoting=True
    )
    sizes = np.abs(np.diag(triangle))
    return order[: max(np.count_nonzero(sizes > _RANK_TOLERANCE * sizes[0]), 1)]


def _parts(field: Field, times: list[float], scale: float) -> list[tuple[float, Field]]:
    if isinstance(field, Constant):
        return []
    if not is_timed(field):
        return [(1 / scale, field)]
    # Early times count less, since data may be unbounded there.
    return [(np.sqrt(t / times[-1]) / scale, at_time(field, t)) for t in times]


def _mixed(parts: list[tuple[float, Field]]) -> Field:
    if len(parts) == 1:
        return parts[0][1]
    # Unequal factors, so that no two parts cancel.
    factors = np.random.default_rng(0).uniform(0.5, 1.5, len(parts))
    return Mixture(tuple((a * b, field) for a, (b, field) in zip(factors, parts, strict=True)))
