"""Checks of users' arguments, shared by every package."""

import math
import numbers
from collections.abc import Callable, Collection
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fraclap.errors import InputError
from fraclap.variables import variables_of

Array = NDArray[np.float64]
Field = Callable[..., Any]
"""A vectorised function: points of shape (n, d), and perhaps `t` and `u` of shape (n,), to n values."""

MAX_DIMENSION = 1000
MAX_WALKS = 10**12
MAX_POINTS = 10**7
MAX_COORDINATES = 2 * 10**8
MAX_SEED = 2**63 - 1


def whole_number(name: str, value: Any, low: int, high: int) -> int:
    """Accepts 1e4 as well as 10000."""
    if not (_is_real(value) and low <= value <= high and value == int(value)):
        raise InputError(f"{name} must be a whole number from {low:,} to {high:,}, got {value!r}")
    return int(value)


def positive_number(name: str, value: Any) -> float:
    if not (_is_real(value) and 0 < value < math.inf):
        raise InputError(f"{name} must be a positive, finite number, got {value!r}")
    return float(value)


def one_of(name: str, value: Any, allowed: Collection[str]) -> None:
    if value not in allowed:
        raise InputError(f"{name} must be one of {', '.join(allowed)}, got {value!r}")


def dimension(d: Any) -> int:
    return whole_number("d", d, 1, MAX_DIMENSION)


def order(alpha: Any) -> float:
    if not (_is_real(alpha) and 0 < alpha < 2):
        raise InputError(f"alpha must be a number with 0 < alpha < 2, got {alpha!r}")
    return float(alpha)


def time_order(beta: Any) -> float:
    if not (_is_real(beta) and 0 < beta <= 1):
        raise InputError(f"beta must be a number with 0 < beta ≤ 1, got {beta!r}")
    return float(beta)


def finite_array(name: str, values: ArrayLike) -> Array:
    try:
        if np.iscomplexobj(values):
            raise TypeError("they are complex")
        array = np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be real numbers in a regular array: {error}") from None
    if not np.isfinite(array).all():
        index = np.argwhere(~np.isfinite(array))[0].tolist()
        raise InputError(f"{name} must be finite, got {array[tuple(index)]} at index {index}")
    return array


def point_array(points: ArrayLike, d: int) -> Array:
    array = finite_array("points", points)
    if array.ndim != 2 or array.shape[1] != d:
        raise InputError(f"points must have shape (n, {d}), one row a point, got shape {array.shape}")
    return array


def field_values(name: str, function: Field, points: Array, **offered: Array | None) -> Array:
    """Calls a user's function, and refuses anything but one finite real number a point.

    It gets those of the `offered` variables that it takes.
    """
    if not len(points):
        return np.zeros(0)
    taken = {
        key: read_only(value)
        for key, value in offered.items()
        if value is not None and key in variables_of(function)
    }
    try:
        # Far jumps overflow harmlessly in expressions like exp(-r^2); the result is checked instead.
        with np.errstate(all="ignore"):
            values = np.asarray(function(read_only(points), **taken))
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"{name} raised {type(error).__name__} on points of shape {points.shape}: {error}"
        ) from error
    if values.shape != (len(points),) or values.dtype.kind not in "biuf":
        raise InputError(
            f"{name} must return real values of shape (n,) for points of shape (n, d), "
            f"got {values.dtype} of shape {values.shape} for {points.shape}"
        )
    if not np.isfinite(values).all():
        first = np.flatnonzero(~np.isfinite(values))[0]
        value = "NaN" if np.isnan(values[first]) else values[first]
        where = describe_point(points[first]) + "".join(f", {key} = {taken[key][first]:.6g}" for key in taken)
        raise InputError(f"{name} must be finite, but returned {value} at {where}")
    # A copy, since `lambda x: x[:, 0]` returns a view of a buffer that its owner reuses.
    return np.array(values, dtype=np.float64)


def read_only(array: Array) -> Array:
    view = array.view()
    view.flags.writeable = False
    return view


def describe_point(point: Array) -> str:
    shown = ", ".join(f"{coordinate:.6g}" for coordinate in point[:6])
    return f"x = ({shown}{', ...' if len(point) > 6 else ''})"


def _is_real(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)
