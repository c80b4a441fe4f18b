"""Checks of users' arguments, shared by every package."""

import math
import numbers
from collections.abc import Callable, Collection
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fraclap.errors import InputError
from fraclap.variables import Declared, variables_of

Array = NDArray[np.float64]
Indices = NDArray[np.int64]
Mask = NDArray[np.bool_]
Field = Callable[..., Any]
"""A vectorised function: points of shape (n, d), and perhaps `t` and `u` of shape (n,), to n values."""

MAX_DIMENSION = 1000
MAX_WALKS = 10**12
MAX_POINTS = 10**7
MAX_COORDINATES = 2 * 10**8
MAX_SEED = 2**63 - 1


def whole_number(name: str, value: Any, low: int, high: int) -> int:
    """Returns a whole number from `low` to `high` as an int. It accepts 1e4 as well as 10000."""
    if not (is_real(value) and low <= value <= high and value == int(value)):
        raise InputError(f"{name} must be a whole number from {low:,} to {high:,}, got {value!r}")
    return int(value)


def positive_number(name: str, value: Any) -> float:
    if not (is_real(value) and 0 < value < math.inf):
        raise InputError(f"{name} must be a positive, finite number, got {value!r}")
    return float(value)


def non_negative_number(name: str, value: Any) -> float:
    if not (is_real(value) and 0 <= value < math.inf):
        raise InputError(f"{name} must be a finite number that is not negative, got {value!r}")
    return float(value)


def one_of(name: str, value: Any, allowed: Collection[str]) -> None:
    if value not in allowed:
        raise InputError(f"{name} must be one of {', '.join(allowed)}, got {value!r}")


def dimension(d: Any) -> int:
    return whole_number("d", d, 1, MAX_DIMENSION)


def order(alpha: Any) -> float:
    if not (is_real(alpha) and 0 < alpha <= 2):
        raise InputError(f"alpha must be a number with 0 < alpha ≤ 2, got {alpha!r}")
    return float(alpha)


def time_order(beta: Any) -> float:
    if not (is_real(beta) and 0 < beta <= 1):
        raise InputError(f"beta must be a number with 0 < beta ≤ 1, got {beta!r}")
    return float(beta)


def finite_array(name: str, values: ArrayLike) -> Array:
    try:
        values = _without_grad(values)
        if np.iscomplexobj(values):
            raise TypeError("they are complex")
        array = np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"{name} must be real numbers in a regular array: {error}") from None
    if not np.isfinite(array).all():
        index = np.argwhere(~np.isfinite(array))[0].tolist()
        raise InputError(f"{name} must be finite, got {array[tuple(index)]} at index {index}")
    return array


def field_values(
    name: str, function: Field, points: Array, shape: tuple[int, ...] = (), /, **offered: Array | None
) -> Array:
    """Calls a user's function, and refuses anything but one finite real value of this `shape` a point.

    It gets those of the `offered` variables that it takes.
    """
    if not len(points):
        return np.zeros((0, *shape))
    taken = {
        key: read_only(value)
        for key, value in offered.items()
        if value is not None and key in variables_of(function)
    }
    try:
        # Far jumps overflow harmlessly in expressions like exp(-r^2); the result is checked instead.
        with np.errstate(all="ignore"):
            values = np.asarray(_without_grad(function(read_only(points), **taken)))
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"{name} raised {type(error).__name__} on points of shape {points.shape}: {error}. "
            + working_form(points.shape[1], taken)
        ) from error
    if shape:
        if values.shape != (len(points), *shape) or values.dtype.kind not in "biuf":
            raise InputError(
                f"{name} must return real vectors of shape (n, d) for points of shape (n, d), "
                f"got {values.dtype} of shape {values.shape} for {points.shape}"
            )
    elif values.shape == (len(points), 1):
        values = values[:, 0]
    elif not values.shape and (len(points) == 1 or _ignores_its_points(function, points, taken, values)):
        values = np.broadcast_to(values, len(points))
    if values.shape != (len(points), *shape) or values.dtype.kind not in "biuf":
        raise InputError(
            f"{name} must return real values of shape (n,) for points of shape (n, d), "
            f"got {values.dtype} of shape {values.shape} for {points.shape}. "
            + working_form(points.shape[1], taken)
        )
    if not np.isfinite(values).all():
        first, bad = np.argwhere(~np.isfinite(values))[0, 0], values[~np.isfinite(values)][0]
        value = "NaN" if np.isnan(bad) else bad
        where = describe_point(points[first]) + "".join(f", {key} = {taken[key][first]:.6g}" for key in taken)
        if isinstance(function, Declared):
            call = function.failure(points[first], **{key: each[[first]] for key, each in taken.items()})
            where += f", because of {call}" if call else ""
        raise InputError(f"{name} must be finite, but returned {value} at {where}")
    # A copy, since `lambda x: x[:, 0]` returns a view of a buffer that its owner reuses.
    return np.array(values, dtype=np.float64)


class _Unreadable:
    """Stands for an array of which only the shape may be used."""

    def __init__(self, array: Array) -> None:
        self.shape, self.ndim = array.shape, array.ndim

    def __len__(self) -> int:
        return self.shape[0]


def _ignores_its_points(function: Field, points: Array, taken: dict[str, Array], value: Array) -> bool:
    """Tells a constant from a sum that lacks its axis, which also gives one number for all points."""
    try:
        again = function(_Unreadable(points), **{key: _Unreadable(each) for key, each in taken.items()})
        return bool(np.array_equal(_without_grad(again), value, equal_nan=True))
    except Exception:
        return False


def working_form(d: int, variables: Collection[str]) -> str:
    example = "np.sin(x[:, 0])" + f" * x[:, {d - 1}]" * (d > 1) + " + np.sum(x**2, axis=1)"
    example += "".join(f" + {name}" for name in variables)
    return f"It gets all points at once, one a row, as in: lambda {', '.join(['x', *variables])}: {example}"


def _without_grad(values: Any) -> Any:
    """Takes a tensor's values, without importing torch."""
    if not hasattr(values, "detach"):
        return values
    plain = values.detach().cpu()
    return (plain.double() if plain.is_floating_point() else plain).numpy()


def brief(value: Any) -> str:
    """Writes an argument for a repr, and a large array by its shape."""
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(brief, value))}]" if len(value) <= 6 else f"<list of {len(value)}>"
    if isinstance(value, np.ndarray) and value.ndim:
        if value.size <= 12 and len(value) <= 6:
            return brief(value.tolist())
        if value.ndim == 1 and not np.ptp(value):
            return f"[{value[0]:g}] * {len(value)}"
        return f"<array of shape {value.shape}>"
    if isinstance(value, float):
        return f"{value:.8g}"
    if text := getattr(value, "written", getattr(value, "text", None)):
        return repr(text if len(text) <= 60 else text[:57] + "...")
    name = getattr(getattr(value, "func", value), "__name__", None)
    return f"<function {name}>" if name else repr(value)


def read_only(array: Array) -> Array:
    view = array.view()
    view.flags.writeable = False
    return view


def describe_point(point: Array) -> str:
    shown = ", ".join(f"{coordinate:.6g}" for coordinate in point[:6])
    return f"x = ({shown}{', ...' if len(point) > 6 else ''})"


def is_real(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def power_of_two_below(limit: float) -> int:
    return 1 << max(int(limit).bit_length() - 1, 0)
