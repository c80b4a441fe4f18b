"""(Σ t⁻²)^(−1/2): smooth where every t is positive, and equal to the least t as that goes to zero."""

import numpy as np

from fraclap.checks import Array
from fraclap.geometry.arrays import squared_norms


def soft_minimum(terms: Array) -> Array:
    """Returns the soft minimum of each row. Zero where any term is zero or negative."""
    with np.errstate(divide="ignore", over="ignore"):
        return squared_norms(1 / np.maximum(terms, 0)) ** -0.5


def soft_minimum_slopes(terms: Array) -> Array:
    """Returns the derivatives with respect to each term, all of which must be positive."""
    return (soft_minimum(terms)[:, None] / terms) ** 3
