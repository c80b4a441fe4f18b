"""The data of a linear problem, as combinations of their values at a few times. A steady one has one."""

from functools import cached_property

import numpy as np
from scipy import linalg

from fraclap.analysis.pulses import Pulses
from fraclap.analysis.sides import Side
from fraclap.checks import Array, field_values
from fraclap.problems.fields import exterior_values, initial_values
from fraclap.problems.problem import Problem
from fraclap.variables import is_timed

MOST_SNAPSHOTS = 64  # Each is one more right-hand side to integrate.
# The points at which the data are compared; and the few that are read at many times, to find short pulses.
_POINTS, _TRACED_POINTS, _TRACED_TIMES = 256, 12, 1024
_RANK_TOLERANCE = 1e-9  # Of the pivoted QR that selects the times. A smaller one keeps more.
_EARLY = np.geomspace(1e-7, 1e-2, 11)  # Candidate times over T, for data that are singular at t = 0.


class Snapshots:
    """Interpolates the data in time: f(x, t) ≈ Σₖ `weights`(t)ₖ f(x, `times`ₖ), and g with the same weights.

    `f_values`, `g_values` and `initial_values` are what was read, at typical points and at many times:
    the `read_times`, which are not aimed at the `pulses`.
    """

    def __init__(self, problem: Problem, pulses: Pulses) -> None:
        self.pulses = pulses
        self._problem, self._T, rng = problem, problem.T or 1.0, np.random.default_rng(0)
        self._inside = Side.of_f(problem).typical_points(_POINTS, rng)
        self._outside = Side.of_g(problem).typical_points(2 * _POINTS, rng)[:_POINTS]
        self.initial_values = (
            initial_values(problem.initial, self._inside) if problem.initial else np.zeros(0)
        )
        self.varies = is_timed(problem.f) or is_timed(problem.g)
        self.read_times = candidates = self._candidates() if self.varies else np.array([self._T])
        self.f_values, self.g_values = self._read(candidates, _POINTS)
        # A pulse's tail may be all that those times saw, and be far too small a unit.
        self.scales = (
            max(typical_size(self.f_values), pulses.size("f")),
            max(typical_size(self.g_values), pulses.size("g")),
        )
        samples = self._joined(self.f_values, self.g_values, candidates)
        if self.varies and len(times := pulses.times):
            candidates, samples = np.append(candidates, times), np.hstack([samples, self.samples(times)])
        chosen = _independent_columns(samples)[:MOST_SNAPSHOTS]
        self.times: Array = candidates[chosen]
        self._orthonormal, self._triangle = np.linalg.qr(samples[:, chosen])

    def weights(self, t: Array) -> Array:
        """Returns a row for each time, and a column for each snapshot."""
        if not self.varies or not self._triangle.any():
            return np.ones((len(t), 1))
        return linalg.solve_triangular(self._triangle, self._orthonormal.T @ self.samples(t)).T

    def samples(self, t: Array, points: int = _POINTS) -> Array:
        """Returns f and g at some points, in units of their sizes, and then their traces: a column a time."""
        return self._joined(*self._read(t, points), t)

    @cached_property
    def traced_times(self) -> Array:
        """Times close enough to show a short pulse."""
        return self._T * (np.arange(_TRACED_TIMES) + 0.618) / _TRACED_TIMES

    def _candidates(self) -> Array:
        f, g = self._read(self.traced_times, _TRACED_POINTS)
        unusual = self.traced_times[
            _independent_columns(np.vstack([f / typical_size(f), g / typical_size(g)]))
        ]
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

    def _joined(self, f: Array, g: Array, t: Array) -> Array:
        # The traces may hold a pulse that is too narrow in x for the points.
        traces = [trace.read(t) for name, trace in self.pulses.traces.items() if name != "c"]
        return np.vstack([f / self.scales[0], g / self.scales[1], *traces])


def typical_size(values: Array) -> float:
    """Returns a typical magnitude, which data that are unbounded at t = 0 do not dominate."""
    sizes = np.abs(values.reshape(len(values), -1)).mean(axis=0) if values.size else np.zeros(1)
    return float(np.quantile(sizes, 0.75) or sizes.max() or 1)


def _independent_columns(samples: Array) -> np.ndarray:
    """Returns the indices of the numerically independent columns, at least one, by pivoted QR."""
    triangle, order = linalg.qr(
        samples / np.maximum(np.abs(samples).mean(axis=0), 1), mode="r", pivoting=True
    )
    sizes = np.abs(np.diag(triangle))
    return order[: max(np.count_nonzero(sizes > _RANK_TOLERANCE * sizes[0]), 1)]
