"""Functions that only mpmath can compute, made fast by piecewise Chebyshev interpolation in log |z|."""

import threading
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

import mpmath
import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike, NDArray

from fraclap.checks import Array

_NODES = chebyshev.chebpts1(20)
_TOLERANCE = 1e-14
# Widths of panels in log |z|. They are halved further beside |z| = 1, where most singularities lie.
_WIDEST, _NARROWEST, _NARROWEST_AT_ONE = 8.0, 2.0**-8, 2.0**-40
# mpmath's precision is global.
_LOCK = threading.RLock()

Precise = Callable[..., Any]
"""A hashable function of mpmath's numbers."""


def pointwise(function: Precise, *arguments: ArrayLike) -> NDArray[np.complex128]:
    """Returns the function's values one by one, and NaN where it has none."""
    with np.errstate(all="ignore"):
        return np.vectorize(lambda *point: complex(_value(function, *point)), otypes=[complex])(*arguments)


def interpolated(function: Precise, *arguments: ArrayLike) -> NDArray[np.complex128]:
    """Returns the values of an analytic function: from panels if just one argument varies, else one by one.

    A panel is made when a point first falls in it, and does not depend on the points.
    """
    varying = [k for k, each in enumerate(arguments) if np.ndim(each)]
    if len(varying) != 1 or np.iscomplexobj(z := np.asarray(arguments[varying[0]])):
        return pointwise(function, *arguments)
    fixed = tuple(None if np.ndim(each) else np.asarray(each).item() for each in arguments)
    values, is_regular = np.empty(z.shape, complex), np.isfinite(z) & (z != 0)
    others, positions = np.unique(z[~is_regular], return_inverse=True)
    values[~is_regular] = pointwise(partial(_with_fixed, function, fixed), others)[positions]
    for sign in (-1, 1):
        rows = is_regular & (sign * z > 0)
        lefts, own = np.floor(np.log(sign * z[rows]) / _WIDEST) * _WIDEST, values[rows]
        for left in np.unique(lefts):
            own[lefts == left] = _in_panel(function, fixed, z[rows][lefts == left], left, _WIDEST)
        values[rows] = own
    return values


def _in_panel(function: Precise, fixed: tuple[Any, ...], z: Array, left: float, width: float) -> Any:
    logs = np.log(np.abs(z))
    if series := _panel(function, fixed, np.sign(z[0]), left, width):
        return series(2 * (logs - left) / width - 1)
    if width <= (_NARROWEST_AT_ONE if left in (0, -width) else _NARROWEST):
        return pointwise(partial(_with_fixed, function, fixed), z)
    values, middle = np.empty(len(z), complex), left + width / 2
    for rows, start in ((logs < middle, left), (logs >= middle, middle)):
        if rows.any():
            values[rows] = _in_panel(function, fixed, z[rows], start, width / 2)
    return values


@lru_cache(maxsize=2**14)
def _panel(
    function: Precise, fixed: tuple[Any, ...], sign: float, left: float, width: float
) -> Callable[[Array], Any] | None:
    """Returns the interpolant on [−1, 1], or None if it is not accurate."""
    with _LOCK, mpmath.workdps(32):
        places = [sign * mpmath.exp(left + mpmath.mpf(width) * (node + 1) / 2) for node in _NODES.tolist()]
        values = [_value(_with_fixed, function, fixed, place) for place in places]
        signs = {mpmath.sign(value) for value in values}
        # A logarithm keeps the relative accuracy over any range, and may lie beyond that of floats.
        logs = np.array([float(mpmath.log(abs(value))) for value in values])
        plain = np.array(values, complex)
    if np.isnan(logs).all():
        return partial(np.multiply, np.nan)
    if signs in ({1}, {-1}) and (series := _series(logs, max(1, np.abs(logs).max()))):
        return lambda s: float(min(signs)) * np.exp(series(s))
    return _series(plain, np.median(np.abs(plain)))


def _series(values: NDArray[Any], scale: float) -> Callable[[Array], Any] | None:
    if not np.isfinite(values).all():
        return None
    coefficients = chebyshev.chebfit(_NODES, values, len(_NODES) - 1)
    is_resolved = np.abs(coefficients[-3:]).max() <= _TOLERANCE * scale
    return partial(chebyshev.chebval, c=coefficients) if is_resolved else None


def _with_fixed(function: Precise, fixed: tuple[Any, ...], z: Any) -> Any:
    return function(*(z if each is None else each for each in fixed))


def _value(function: Precise, *arguments: Any) -> Any:
    with _LOCK, mpmath.workdps(20):
        try:
            return mpmath.mpmathify(function(*arguments))
        except (ArithmeticError, ValueError, TypeError, NotImplementedError, mpmath.libmp.NoConvergence):
            return mpmath.nan
