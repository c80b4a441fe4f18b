"""Least squares by QR factorisation, which keeps the digits that the normal equations lose."""

import numpy as np
from scipy import linalg

from fraclap.bases.basis import Basis
from fraclap.bases.fitting import penalties
from fraclap.checks import Array
from fraclap.numerics.threads import one_blas_thread
from fraclap.solvers.least_squares import LeastSquares

MOST_FUNCTIONS = 400
"""With more, each step's factorisation costs too much."""


class OrthogonalLeastSquares(LeastSquares):
    """Keeps the triangular factor of [A b]. Where exits are rare, only the least dampings gain."""

    dampings = 10.0 ** -np.arange(8, 32, 2.0)
    patience = len(dampings)

    def __init__(self, basis: Basis, count: int) -> None:
        super().__init__(basis, count)
        self._triangle = np.zeros((0, basis.width + 1))

    def add(self, matrix: Array, mass: Array, data: Array) -> None:
        held = len(self.held_out)
        super().add(matrix, mass, data)
        self._triangle = _reduced(
            self._triangle, np.column_stack([matrix, data])[len(self.held_out) - held :]
        )

    def coarsen(self, share: float) -> None:
        before = self.gram.diagonal().copy()
        super().coarsen(share)
        self._triangle = _reduced(self._triangle, _diagonal_rows(self.gram.diagonal() - before, 0.0))

    def step(self, weights: Array, damping: float) -> Array:
        extra = penalties(self._basis, self.gram.diagonal(), damping, least=0)
        triangle = _reduced(self._triangle, _diagonal_rows(extra, weights))[: len(weights)]
        return linalg.solve_triangular(triangle[:, :-1], triangle[:, -1], check_finite=False)

    def best_weights(self) -> Array:
        best = self._least_loss(np.zeros(self.shape), self.dampings[1::2], self.patience)
        return np.zeros(self.shape) if best is None else best


def _diagonal_rows(squares: Array, values: Array | float) -> Array:
    """Returns the equations coefficient = value, with these squared weights."""
    return np.column_stack([np.diag(np.sqrt(squares)), np.sqrt(squares) * values])


def _reduced(triangle: Array, rows: Array) -> Array:
    with one_blas_thread():
        return np.asarray(np.linalg.qr(np.vstack([triangle, rows]), mode="r")) if len(rows) else triangle
