"""The solution of ∂ₜ^β U + κ (−Δ)^{α/2} U + c U = 0 in all of R^d, for a constant c and a Gaussian start.

Up to time t the process runs for the operational time s = t^β Y, and so gains the variance V = 2 S(κs).
So U = E e^{−cs} N(σ² + V), a mixture of Gaussians with positive weights, whose tails keep their digits.
With z = r²/σ² it is w(t) e^{−z/2} + R(z, t), where w and R are positive and have smooth logarithms.
"""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from fraclap.checks import Array, Indices
from fraclap.compiling import cached_kernel
from fraclap.operators.subordinator import log_kanter

# The nodes of an interpolating polynomial, those of them below the place, and their Lagrange denominators.
_NODES, _BELOW = 8, 3
_DENOMINATORS = np.array([math.prod(j - k for k in range(_NODES) if k != j) for j in range(_NODES)], float)
_STEP = 0.1  # In the logarithm of a variance, for d ≤ 3. It leaves a relative error of about 1e-8.
# Logarithms, in units of σ. Below the first t^β, R is proportional to it. The least s and V take all below.
_FIRST_TIME, _LEAST_SPAN, _LEAST_VARIANCE = -18, -32, -40
_REACH = 1e6  # In domain sizes. Beyond it R falls like the Lévy density.
# A point is a Gaussian of so many domain sizes, or wider if its height would otherwise overflow.
_POINT_DIGITS, _HEIGHT_DIGITS = 13, 200


class FreeEvolution:
    """U for a unit mass whose standard deviation is `width`, or 0 for a point. `rate` is c."""

    def __init__(
        self,
        d: int,
        alpha: float,
        beta: float,
        T: float,
        size: float,
        width: float,
        rate: float,
        kappa: float,
    ) -> None:
        self._d, self._alpha, self._beta, self._is_point = d, alpha, beta, not width
        self._width = width or size * 10 ** -min(_POINT_DIGITS, _HEIGHT_DIGITS / d)
        half, self._step = alpha / 2, _STEP * min(math.sqrt(3 / d), 1)
        # The step in log s is a whole number of those that log V takes.
        finer = math.ceil(0.4 / half)
        self._time_step = finer * half * self._step
        self._log_unit = half * math.log(2 / self._width**2) + math.log(kappa)
        last = max(beta * math.log(T) + self._log_unit, _FIRST_TIME + 1)
        rows = np.arange(-_BELOW, 2 * math.log(_REACH * size / self._width) / self._step) * self._step
        times, spans = self._lattice(_FIRST_TIME, last), self._lattice(_LEAST_SPAN, last + 6)
        most = max(rows[-1], (last + 6) / half) + 40 / d
        variances = np.arange(math.floor(_LEAST_VARIANCE / self._step), math.ceil(most / self._step))
        waiting = _mixing(beta, self._time_step, 1, spans, times)
        if rate:
            exponents = -rate * np.exp(spans * self._time_step - self._log_unit)
            waiting *= np.exp(np.minimum(exponents, 300))[:, None]
        moving = _mixing(half, half * self._step, -1, variances, finer * spans)
        mixed = _gaussians(d, rows, variances * self._step) @ moving @ waiting
        self._table, self._first = np.log(np.maximum(np.abs(mixed.T), 1e-300), order="C"), int(times[0])

    def __call__(self, squares: Array, t: Array) -> Array:
        """Returns U at these squared distances and times."""
        z = squares / self._width**2
        values = self._values(z, t)
        if self._is_point and (there := z < 1e3).any():
            at_the_point = values[there] if self._beta == 1 else self._at_the_point(t[there])
            values[there] = np.where(t[there] > 0, at_the_point, np.inf)
        return values

    def integral(self, weight: Callable[[Array], Array], reach: float, t: float) -> float:
        """Returns ∫ U weight(r) dx, for a smooth weight that vanishes beyond r = `reach`."""
        d, step = self._d, self._step / 2
        logs = np.arange(math.log(self._width) - 30 / d, math.log(reach), step)
        values = self._values(np.exp(2 * logs) / self._width**2, np.full(len(logs), t))
        return float(
            2
            * math.pi ** (d / 2)
            / math.gamma(d / 2)
            * step
            * (values * np.exp(d * logs))
            @ weight(np.exp(logs))
        )

    def _at_the_point(self, t: Array) -> Array:
        """For β < 1 there is a term in r^{α−d}, which is infinite or else is extrapolated away."""
        if self._alpha <= self._d:
            return np.full(len(t), np.inf)
        near, far = (self._values(np.full(len(t), z), t) for z in (1e6, 1e8))
        return near + (near - far) / (10 ** (self._alpha - self._d) - 1)

    def _values(self, z: Array, t: Array) -> Array:
        logs, log_height = np.log1p(z), -self._d / 2 * math.log(2 * math.pi * self._width**2)
        times = (self._beta * np.log(np.maximum(t, 1e-300)) + self._log_unit) / self._time_step - self._first
        rows, core, rest = logs / self._step + _BELOW, np.empty(len(z)), np.empty(len(z))
        _interpolate(self._table, times, rows, self._time_step, -self._alpha / 2 * self._step, core, rest)
        values, near = np.exp(log_height + rest - self._d / 2 * logs), np.flatnonzero(z < 3000)
        values[near] += np.exp(log_height + core[near] - z[near] / 2)
        return values

    def _lattice(self, low: float, high: float) -> Indices:
        return np.arange(math.floor(low / self._time_step), math.ceil(high / self._time_step) + _NODES)


free_evolution = lru_cache(maxsize=16)(FreeEvolution)


def _gaussians(d: int, rows: Array, log_variances: Array) -> Array:
    """Returns (1 + z)^{d/2} R with a row for each log(1 + z), and w as a last row, for each V."""
    z, wider = np.expm1(rows)[:, None], np.logaddexp(0, log_variances)
    whole = np.exp(d / 2 * (rows[:, None] - wider) - z / 2 * np.exp(-wider))
    rest = -np.expm1(-z / 2 * np.exp(log_variances - wider) - wider)
    return np.vstack([whole * rest, np.exp(-(d / 2 + 1) * wider)])


def _mixing(index: float, step: float, sign: int, ends: Indices, starts: Indices) -> Array:
    """Returns the weights with which start + sign × log Y falls on each end. The first takes all below it.

    Both are whole numbers of steps, and Y is the inverse subordinator of that index at 1.
    """
    gaps = ends[:, None] - starts
    reach = int(np.abs(gaps).max()) + _NODES
    weights = _lattice_law(index, step, reach)[::sign]
    matrix = weights[gaps + reach]
    matrix[0] = np.cumsum(weights)[gaps[0] + reach]
    return matrix


def _lattice_law(index: float, step: float, reach: int) -> Array:
    """Returns weights on the steps from −reach to reach that give the mean of smooth functions of log Y.

    By Kanter, log Y = (1 − ρ) log E − log K(φ). Each term has a trapezoidal rule, whose nodes pass their
    weights on by interpolation, so that a law narrower than the step does no harm.
    """
    if index == 1:
        return np.eye(1, 2 * reach + 1, reach)[0]
    logs, logits = np.arange(-reach * step - 30, 5, step), np.arange(-30, reach * step + 30, step)
    rules = (
        ((1 - index) * logs, np.exp(logs - np.exp(logs))),
        (-log_kanter(index, logits), 1 / (2 + 2 * np.cosh(np.minimum(logits, 700)))),
    )
    laws, least = [], reach + math.ceil(10 / step)
    for values, weights in rules:
        places = np.maximum(values / step + least, _BELOW)
        laws.append(np.zeros(int(places.max()) + _NODES))
        _spread(places, weights / weights.sum(), laws[-1])
    return np.pad(np.convolve(laws[0], laws[1]), (0, 2 * reach))[2 * least - reach : 2 * least + reach + 1]


@cached_kernel()
def _lagrange(place: float, weights: Array) -> int:
    """Writes the interpolation weights of the whole numbers around a place, and returns the first of them."""
    first, left, right = int(place) - _BELOW, 1.0, 1.0
    for j in range(_NODES):
        weights[j] = left / _DENOMINATORS[j]
        left *= place - first - j
    for j in range(_NODES - 1, -1, -1):
        weights[j] *= right
        right *= place - first - j
    return first


@cached_kernel()
def _spread(places: Array, masses: Array, lattice: Array) -> None:
    weights = np.empty(_NODES)
    for i in range(len(places)):
        first = _lagrange(places[i], weights)
        for j in range(_NODES):
            lattice[first + j] += masses[i] * weights[j]


@cached_kernel(fastmath={"reassoc", "contract", "arcp"})
def _interpolate(
    table: Array, times: Array, rows: Array, early_slope: float, far_slope: float, core: Array, rest: Array
) -> None:
    """Writes the table's last column to `core`, and the others to `rest`, which goes on linearly outside."""
    in_time, in_space, first, latest, last = np.empty(_NODES), np.empty(_NODES), 0, -1.0, 0.0
    for i in range(len(times)):
        time = min(max(times[i], _BELOW), table.shape[0] - _NODES + _BELOW)
        row = min(rows[i], table.shape[1] - 1 - _NODES + _BELOW)
        if time != latest:
            first, latest, last = _lagrange(time, in_time), time, 0.0
            for j in range(_NODES):
                last += in_time[j] * table[first + j, -1]
        nearest, total = _lagrange(row, in_space), 0.0
        for j in range(_NODES):
            line, values = 0.0, table[first + j, nearest:]
            for k in range(_NODES):
                line += in_space[k] * values[k]
            total += in_time[j] * line
        core[i], rest[i] = last, total + early_slope * min(times[i] - time, 0.0) + far_slope * (rows[i] - row)
