"""Arguments that several shapes share, and the layout that their compiled loops take."""

import numpy as np
from numpy.typing import ArrayLike

from fraclap.checks import MAX_DIMENSION, Array, finite_array
from fraclap.errors import InputError


def coordinates(name: str, values: ArrayLike) -> Array:
    """Checks and returns one number for each axis, in an array of our own."""
    array = np.atleast_1d(finite_array(name, values))
    if array.ndim != 1 or not 1 <= len(array) <= MAX_DIMENSION:
        raise InputError(f"{name} must be a list of 1 to {MAX_DIMENSION} numbers, got shape {array.shape}")
    return array.copy()


def corners(lower: ArrayLike, upper: ArrayLike) -> tuple[Array, Array]:
    low, high = coordinates("lower", lower), coordinates("upper", upper)
    if len(low) != len(high):
        raise InputError(f"lower and upper must have the same dimension, got {len(low)} and {len(high)}")
    if (low >= high).any():
        axis = np.argmax(low >= high)
        raise InputError(f"lower must be below upper, got {low[axis]:g} and {high[axis]:g} for x{axis + 1}")
    return low, high


def center_point(center: ArrayLike, d: int) -> Array:
    given = finite_array("center", center)
    if given.shape not in ((), (d,)):
        raise InputError(f"center must be a number or have d = {d} coordinates, got shape {given.shape}")
    return np.broadcast_to(given, d).copy()


def kernel_array(array: Array) -> Array:
    """Returns a writable array in C order, since numba compiles once for each kind that it meets."""
    return np.require(array, np.float64, ["C", "W", "A"])


def squared_norms(vectors: Array) -> Array:
    return np.einsum("ij,ij->i", vectors, vectors)
