"""The integral of a solution over its domain."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fraclap.checks import Array
from fraclap.errors import InputError
from fraclap.geometry.domain import Domain
from fraclap.geometry.quadrature import RULES, half_width, interior_rule, volume_error

_TYPICAL_POINTS = 4096  # The samples of u's mean square, which enters only the error bound.
_LARGEST_LOGARITHM = 700  # A double overflows at e^709.8.


class Integral(NamedTuple):
    """∫u and its `error`: the quadrature's 95% half-width, plus a bound on the effect of u's own error."""

    value: float
    error: float

    def __float__(self) -> float:
        return self.value


def integral_of(
    u: Callable[..., Array],
    domain: Domain,
    rel_l2: float,
    t: float | None,
    T: float | None,
    peaks: Callable[[Array], Array],
    in_peaks: float,
) -> Integral:
    """Integrates u. The rules see it without its `peaks`, whose integral is given."""
    rng, sums, volumes = np.random.default_rng(0), np.empty(RULES), np.empty(RULES)
    for rule in range(RULES):
        points, weights, log_unit = interior_rule(domain, rng)
        if abs(log_unit) > _LARGEST_LOGARITHM:
            raise InputError(
                f"the domain's volume is about 1e{log_unit / math.log(10):.0f}, which no float can hold: "
                "take the mean of u at domain.sample_interior(n, rng) instead"
            )
        sums[rule], volumes[rule] = (u(points, t) - peaks(points)) @ weights, weights.sum()
    # By Cauchy and Schwarz, in the measure over which the relative error was taken.
    typical = domain.sample_evaluation(_TYPICAL_POINTS, rng)
    squares = np.mean(u(typical, None if T is None else rng.uniform(0, T, len(typical))) ** 2)
    unevenness = domain.d / math.sqrt(2 * domain.d - 1) if domain.evaluation_law == "uniform radius" else 1
    network = volumes.mean() * unevenness * rel_l2 * math.sqrt(squares) if rel_l2 < math.inf else math.inf
    error = half_width(sums) + volume_error(domain) * abs(sums.mean()) + network
    return Integral(float(sums.mean() * math.exp(log_unit) + in_peaks), float(error * math.exp(log_unit)))
