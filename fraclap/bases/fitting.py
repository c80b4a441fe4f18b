"""Damped least-squares fits of given values by a basis."""

from collections.abc import Callable

import numpy as np
from scipy import linalg

from fraclap.bases.basis import Basis
from fraclap.bases.enrichments import Enrichment
from fraclap.bases.points import collocation_points, spacings
from fraclap.checks import Array

# The range of points per basis function. Within it, the matrix is kept to _MOST_ENTRIES (256 MB).
_POINTS_A_FUNCTION, _FEWEST_POINTS, _MOST_ENTRIES = (2.5, 4), 1024, 2**25
_DAMPING = 1e-13  # Keeps the Gram matrix definite. More would bias the fit.
# The extra damping of the highest order along an axis, and the least damping, which covers rounding.
_ROUGHNESS_FACTOR, _LEAST_DAMPING = 1e6, 3e-15


class Fitting:
    """A weighted fit at `points`. `roots` are the square roots of the weights, times any `factors`.

    Values are passed times `roots`, with a row for each point. `functions` holds the basis's.
    """

    def __init__(
        self, basis: Basis, rng: np.random.Generator, factors: Callable[[Basis, Array], Array] | None = None
    ) -> None:
        count = basis.width * np.clip(_MOST_ENTRIES / basis.width**2, *_POINTS_A_FUNCTION)
        self.points = collocation_points(basis, max(int(count), _FEWEST_POINTS), rng)
        self.roots = np.sqrt(spacings(basis, self.points)) * (factors(basis, self.points) if factors else 1)
        self.functions = basis.at(self.points)
        self.functions *= self.roots[:, None]
        gram = self.functions.T @ self.functions
        self.penalties = penalties(basis, gram.diagonal(), _DAMPING)
        gram[np.diag_indices(basis.width)] += self.penalties
        self._factor = linalg.cho_factor(gram.T, overwrite_a=True, check_finite=False)

    def fit(self, values: Array) -> Array:
        """Returns the coefficients that fit the values."""
        return linalg.cho_solve(self._factor, self.functions.T @ values, check_finite=False)


def penalties(basis: Basis, diagonal: Array, damping: float, least: float = _LEAST_DAMPING) -> Array:
    """Returns what the damping adds to the diagonal of a Gram matrix of the basis."""
    extra = np.empty(basis.width)
    for enrichment, span in zip(basis.enrichments, basis.spans, strict=True):
        # An enrichment that hardly any equation involves must still be damped.
        size = max(diagonal[span].max(), 1e-12 * diagonal.max())
        extra[span] = size * (damping * _ROUGHNESS_FACTOR ** roughness(enrichment) + least)
    return extra


def roughness(enrichment: Enrichment) -> Array:
    """Returns the length of each function's orders, in units of the highest along each axis."""
    orders = enrichment.orders()
    return np.linalg.norm(orders / np.maximum(orders.max(axis=0), 2), axis=1)
