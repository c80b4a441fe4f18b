"""The integral of a solution over its domain."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fraclap.checks import Array, finite_array
from fraclap.errors import InputError
from fraclap.geometry.domain import Domain
from fraclap.geometry.quadrature import RULES, half_width, interior_rule, volume_error
from fraclap.problems.releases import Releases
from fraclap.problems.times import checked_times, refuse_mismatch
from fraclap.results.releases import peaks_of

_TYPICAL_POINTS = 4096  # The samples of u's mean square, which enters only the error bound.
_LARGEST_LOGARITHM = 700  # A double overflows at e^709.8.


class Integral(NamedTuple):
    """∫u and its `error`: the quadrature's 95% half-width, plus a bound on the effect of u's own error.

    Both are numbers, or arrays in the shape of the times.
    """

    value: Any
    error: Any

    def __float__(self) -> float:
        return float(self.value)


def integral_of(
    u: Callable[..., Array],
    domain: Domain,
    rel_l2: float,
    t: ArrayLike | None,
    T: float | None,
    releases: Releases,
) -> Integral:
    """Integrates u at each time, by the same rules. They see it without the peaks of its `releases`."""
    refuse_mismatch(t, T)
    times = np.zeros(()) if t is None or T is None else checked_times(finite_array("t", t), T)
    peaks = [peaks_of(releases, domain, each) for each in times.flat]
    rng, sums, volumes = np.random.default_rng(0), np.empty((times.size, RULES)), np.empty(RULES)
    for rule in range(RULES):
        points, weights, log_unit = interior_rule(domain, rng)
        if abs(log_unit) > _LARGEST_LOGARITHM:
            raise InputError(
                f"the domain's volume is about 1e{log_unit / math.log(10):.0f}, which no float can hold: "
                "take the mean of u at domain.sample_interior(n, rng) instead"
            )
        for k, (each, (peak, _)) in enumerate(zip(times.flat, peaks, strict=True)):
            sums[k, rule] = (u(points, None if T is None else each) - peak(points)) @ weights
        volumes[rule] = weights.sum()
    # By Cauchy and Schwarz, in the measure over which the relative error was taken.
    typical = domain.sample_evaluation(_TYPICAL_POINTS, rng)
    squares = np.mean(u(typical, None if T is None else rng.uniform(0, T, len(typical))) ** 2)
    unevenness = domain.d / math.sqrt(2 * domain.d - 1) if domain.evaluation_law == "uniform radius" else 1
    network = volumes.mean() * unevenness * rel_l2 * math.sqrt(squares) if rel_l2 < math.inf else math.inf
    means, unit = sums.mean(axis=1), math.exp(log_unit)
    values = means * unit + [in_peak for _, in_peak in peaks]
    errors = unit * (volume_error(domain) * abs(means) + [half_width(row) for row in sums] + network)
    return Integral(*(each.reshape(times.shape) if times.ndim else each.item() for each in (values, errors)))
