"""The laws of the stable subordinator S of index ρ, as tables of quantiles.

With Kanter's function K, φ uniform on (0, π) and E exponential, Y = E^{1−ρ} / K(φ) has the law of S₁^{−ρ}.
The size-biased form Z of Y has E ~ Gamma(2 − ρ), and φ with a density proportional to 1 / K(φ).
"""

from functools import lru_cache

import numpy as np
from scipy import special
from scipy.interpolate import CubicSpline

from fraclap.checks import Array
from fraclap.numerics.elementary import kernel, power
from fraclap.numerics.quantiles import invert, tabulate

# The grid in logit(φ/π) on which the size-biased law is integrated.
_LOGITS = np.linspace(-60, 60, 12_001)


def inverse_at_one(index: float, uniforms: Array) -> Array:
    """Turns two rows of uniform numbers into Y, the time at which S passes 1. It is 1 if the index is."""
    if index == 1:
        return np.ones(uniforms.shape[1])
    invert(kanter_table(index), uniforms[1])
    return (-np.log(uniforms[0])) ** (1 - index) * np.exp(-uniforms[1])


def increments(index: float, spans: Array, rng: np.random.Generator) -> Array:
    """Draws what S gains in each span of time, but at most 1e200."""
    ratios = spans / inverse_at_one(index, 1 - rng.random((2, len(spans))) * (1 - 1e-16) - 1e-16)
    return np.minimum(ratios, 1e200**index) ** (1 / index)


@kernel
def compound_poisson(
    index: float, scale: float, cutoffs: Array, uniforms: Array
) -> tuple[Array, Array, Array]:
    """Returns the drifts, rates and jumps that stand for the Lévy density `scale` s^{−1−ρ}.

    Below a cut-off, the Gauss–Radau rule replaces it by a drift and one size of jump, with three moments.
    """
    drifts, rates, jumps = np.empty(len(cutoffs)), np.empty(len(cutoffs)), np.empty(len(cutoffs))
    node = (2 - index) / (3 - index)
    atom = 1 / ((2 - index) * node**2)
    for i in range(len(cutoffs)):
        unit, tail = scale * power(cutoffs[i], -index), uniforms[i] * (1 + index * atom)
        drifts[i], rates[i] = unit * cutoffs[i] * (1 / (1 - index) - atom * node), unit * (1 / index + atom)
        jumps[i] = min(cutoffs[i] * (power(tail, -1 / index) if tail < 1 else node), 1e200)
    return drifts, rates, jumps


def log_kanter(index: float, logit: Array) -> Array:
    """Returns log K at φ = π / (1 + e^−logit), where K = sin(ρφ)^ρ sin((1 − ρ)φ)^{1−ρ} / sin φ."""
    share, rest = special.expit(logit), special.expit(-logit)

    def log_sine(factor: float) -> Array:
        return np.log(np.sin(np.pi * np.minimum(factor * share, 1 - factor + factor * rest)))

    return index * log_sine(index) + (1 - index) * log_sine(1 - index) - log_sine(1)


@lru_cache(maxsize=32)
def kanter_table(index: float) -> Array:
    """Tabulates log K(φ) for a uniform φ."""
    return tabulate(
        f"the stable law of index {index:g}",
        lambda tail: log_kanter(index, special.logit(tail)),
        lambda tail: log_kanter(index, -special.logit(tail)),
    )


@lru_cache(maxsize=32)
def biased_kanter_table(index: float) -> Array:
    """Tabulates log K(φ) for the φ of Z."""
    values = log_kanter(index, _LOGITS)
    density = special.expit(_LOGITS) * special.expit(-_LOGITS) * np.exp(-values)
    # Each tail is summed from its own end, which keeps its digits.
    below = CubicSpline(_LOGITS, density).antiderivative()(_LOGITS)[1:-1]
    above = CubicSpline(_LOGITS, density[::-1]).antiderivative()(_LOGITS)[::-1][1:-1]
    quantiles = CubicSpline(np.log(below / above), values[1:-1])
    return tabulate(
        f"the passage of index {index:g}",
        lambda tail: quantiles(special.logit(tail)),
        lambda tail: quantiles(-special.logit(tail)),
    )


@lru_cache(maxsize=32)
def log_gamma_table(shape: float) -> Array:
    return tabulate(
        f"Gamma({shape:g})",
        lambda tail: np.log(special.gammaincinv(shape, tail)),
        lambda tail: np.log(special.gammainccinv(shape, tail)),
    )
