"""The Riesz kernel C(d, α) r^{−d−α}, with its constant, times a function of the jump's length r."""

import math
import numbers
import re
from collections.abc import Callable, Mapping
from copy import copy
from functools import cached_property, lru_cache
from typing import Any, Self

import numpy as np

from fraclap.checks import Array, Field, field_values, non_negative_number, positive_number
from fraclap.errors import InputError
from fraclap.formulas.formula import Formula
from fraclap.formulas.parameters import parameters_in, with_parameters
from fraclap.formulas.syntax import Source
from fraclap.operators.riesz.levy_kernel import LevyKernel


class Tempered(LevyKernel):
    """The Riesz kernel times exp(−`rate` × r), for jumps of the length r. They have all moments.

    Args:
        rate: Not negative. Jumps much longer than 1 / rate are rare.
    """

    name = "tempered"

    def __init__(self, rate: float) -> None:
        self.rate = non_negative_number("rate", rate)

    def tempering(self, lengths: Array) -> Array:
        return np.exp(-self.rate * lengths)


class Truncated(LevyKernel):
    """The Riesz kernel for jumps shorter than `horizon`, and 0 for longer ones.

    Args:
        horizon: A positive length. g is read only that near to the domain.
    """

    name = "truncated"

    def __init__(self, horizon: float) -> None:
        self.horizon = positive_number("horizon", horizon)

    def tempering(self, lengths: Array) -> Array:
        return (lengths < self.horizon).astype(float)


class Relativistic(LevyKernel):
    """The operator (−Δ + `mass`²)^{α/2} − `mass`^α.

    Args:
        mass: Not negative. Jumps much longer than 1 / mass are rare.
    """

    name = "relativistic"
    takes_varying_order = False

    def __init__(self, mass: float) -> None:
        self.mass = non_negative_number("mass", mass)

    def tempering(self, lengths: Array) -> Array:
        """Returns 2 (z/2)^μ K_μ(z) / Γ(μ) for z = mass × r and μ = (d + α)/2."""
        logs, spline = np.log(np.maximum(self.mass * lengths, 1e-20)), _log_bessel((self.d + self.order) / 2)
        return np.exp(spline(np.minimum(logs, spline.x[-1]))) * (logs < spline.x[-1])


@lru_cache(maxsize=16)
def _log_bessel(mu: float) -> Any:
    """Tabulates the factor as E exp(−z²/4G) for G ~ Gamma(μ), since K_μ overflows in high dimension."""
    from scipy import interpolate, special

    logs = np.r_[np.arange(-47, -8, 1 / 16), np.arange(-8, math.log(90 + 20 * math.sqrt(mu)), 1 / 128)]
    s = np.arange(math.log(mu) - 3 - 40 / mu, math.log(mu + 200) + 1, 0.7 / math.sqrt(mu + 100))
    weights = special.log_softmax(mu * s - np.exp(s))
    return interpolate.CubicSpline(
        logs, special.logsumexp(weights - np.exp(2 * logs[:, None] - s) / 4, axis=1)
    )


class RadialKernel(LevyKernel):
    """The Riesz kernel times a function of the jump's length r.

    Args:
        factor: A formula in r, or a function of an array of lengths. It must be bounded, not negative, and
            positive at r = 0. It may have a few jumps and kinks, and use the problem's `parameters`.
    """

    name = "radial"

    def __init__(self, factor: str | Callable[[Array], Array]) -> None:
        if not (isinstance(factor, str | numbers.Real) or callable(factor)):
            raise InputError(f"factor must be a formula in r, or a function of r, got {factor!r}")
        if isinstance(factor, str) and (other := re.search(r"\b(x\d*|[dtu])\b", factor)):
            raise InputError(f"factor is a formula in the jump's length r alone, but it has {other[0]}")
        self.factor = factor

    def with_parameters(self, parameters: Mapping[str, float]) -> tuple[Self, dict[str, float]]:
        bound, used = copy(self), {}
        if callable(self.factor):
            bound.factor = with_parameters("factor", self.factor, parameters, 1)
            used = parameters_in(bound.factor)
        elif parameters:
            bound.factor, used = Source(str(self.factor), "factor").with_values(parameters)
        return (bound if used else self), used

    def tempering(self, lengths: Array) -> Array:
        values = field_values("factor", self._field, np.reshape(lengths, (-1, 1)))
        if (wrong := values < 0).any():
            raise InputError(
                f"the kernel must not be negative, but its factor is {values[wrong][0]:.3g} at "
                f"r = {np.ravel(lengths)[wrong][0]:.3g}"
            )
        return values.reshape(np.shape(lengths))

    def description(self) -> dict[str, Any]:
        """Includes values, which notice what a function reads from elsewhere."""
        return super().description() | {"values": self.tempering(np.geomspace(1e-6, 1e6, 1024))}

    @cached_property
    def _field(self) -> Field:
        if callable(factor := self.factor):
            return lambda points: factor(points[:, 0])
        alpha = math.nan if self.varying_order else self.order
        return Formula(str(factor), d=1, alpha=alpha, name="factor")
