"""The special functions of formulas. They are SciPy's, but come from mpmath where SciPy's are unreliable."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import mpmath
import numpy as np
from scipy import special

from fraclap.checks import Array
from fraclap.formulas.interpolation import interpolated

# Up to this size of its parameters, SciPy's hyp2f1 loses no more than five digits.
_MODERATE = 12


@cache
def special_function(name: str) -> Callable[..., Any]:
    """Returns the function that SciPy, or else this module, has under a name."""
    if name.startswith("eval_"):
        return partial(_polynomial, getattr(special, name))
    return _OWN.get(name) or getattr(special, name)


def hyp2f1(a: Array, b: Array, c: Array, z: Array) -> Array:
    """SciPy's transformations overflow for large parameters, and cancel where their gap is nearly whole."""
    small, large = np.minimum(abs(a), abs(b)), np.maximum(abs(a), abs(b))
    by_series = (z > -2) & (z <= 0) & (small <= _MODERATE) & (large <= abs(c) + _MODERATE)
    gap = np.where(z < 0, b - a, c - a - b)
    miss = abs(gap - np.round(gap))
    is_connected = (abs(z) < 0.9) | (miss > 1e-3) | ((miss == 0) & (z > -1e3))
    is_reliable = by_series | (is_connected & (np.maximum(large, abs(c)) <= _MODERATE))
    # Beyond z = 1, only a series that ends can be real.
    is_real = (z <= 1) | (sum((each <= 0) & (each % 1 == 0) for each in (a, b, c - a, c - b)) > 0)
    return np.where(is_real, _mended(special.hyp2f1, is_reliable, a, b, c, np.where(is_real, z, 0)), np.nan)


def hyp0f1(b: Array, z: Array) -> Array:
    """SciPy multiplies a Bessel function by Γ(b) |z|^((1 − b)/2), which leaves the range of floats."""
    is_moderate = abs(b) <= _MODERATE
    if np.all(is_moderate):
        return _mended(special.hyp0f1, True, b, z)
    bessel = special.gammasgn(b) * special.jv(b - 1, 2 * np.sqrt(-z))
    by_logs = np.sign(bessel) * np.exp(special.gammaln(b) - (b - 1) * np.log(-z) / 2 + np.log(abs(bessel)))
    # No panels can follow the oscillations, which begin where the Bessel function is far from underflow.
    oscillates = (z < -(b**2) / 8) & np.isfinite(by_logs)
    return np.where(oscillates, by_logs, _mended(special.hyp0f1, is_moderate, b, np.where(oscillates, 0, z)))


def hyperu(a: Array, b: Array, z: Array) -> Array:
    """SciPy's has as few as six digits, even for small parameters."""
    return _mended(special.hyperu, False, a, b, z)


def expint(order: Array, z: Array) -> Array:
    """SciPy's `expn` truncates its order."""
    is_whole = (order >= 0) & (order % 1 == 0)
    return _mended(special.expn, is_whole, order, z)


def zeta(s: Array, q: Array | float = 1) -> Array:
    """SciPy continues only Riemann's function to s < 1, and not Hurwitz's."""
    return _mended(special.zeta, s > 1, s, q) if np.any(q != 1) else special.zeta(s + 0 * q)


_OWN: dict[str, Callable[..., Any]] = {each.__name__: each for each in (hyp2f1, hyp0f1, hyperu, expint, zeta)}


def _mended(function: Any, is_reliable: Any, *arguments: Any) -> Array:
    """Returns SciPy's values where they are reliable and finite, and elsewhere mpmath's, if they are real."""
    is_reliable, *full = np.broadcast_arrays(is_reliable, *arguments)
    is_finite = np.isfinite(full).all(axis=0)
    values, rows = np.full(is_finite.shape, np.nan), is_reliable | ~is_finite
    values[rows] = function(*(each[rows] for each in full))
    if (rows := is_finite & ~np.isfinite(values)).any():
        own = [wide[rows] if np.ndim(each) else each for each, wide in zip(arguments, full, strict=True)]
        values[rows] = real_or_nan(interpolated(_in_mpmath(function.__name__), *own))
    return values


@cache
def _in_mpmath(name: str) -> Callable[..., Any]:
    # Without `zeroprec`, mpmath gives up at an exact zero.
    function = getattr(mpmath, name.replace("expn", "expint"))
    return partial(function, zeroprec=2000) if name.startswith("hyp") else function


def real_or_nan(values: Any) -> Array:
    """Returns the real parts of numbers that are real up to rounding, and NaN for the others."""
    return np.where(abs(values.imag) <= 1e-13 * abs(values.real), values.real, np.nan)


def _polynomial(function: np.ufunc, degree: Array, *others: Array) -> Array:
    """SciPy takes a float degree by a series that cancels, and an integer by a stable recurrence."""
    is_whole = (degree >= 0) & (degree % 1 == 0)
    values = function(np.where(is_whole, degree, 0).astype(np.long), *others)
    if np.all(is_whole):
        return values
    otherwise = np.nan if function is special.eval_hermite else function(degree, *others)
    return np.where(is_whole, values, otherwise)
