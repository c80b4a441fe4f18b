"""Solves  A a = λ B a  for the lowest eigenvalues, by a restarted block Krylov method."""

import numpy as np

from fraclap.bases.basis import Basis
from fraclap.checks import Array
from fraclap.solvers.inverse import Inverse, InverseSystem, leading_modes
from fraclap.solvers.least_squares import DAMPINGS

SPARE_MODES = 10
"""The modes found beyond the k asked for. They show the gaps, and complete a multiple eigenvalue."""

_RESIDUAL = 1e-9  # The relative residual at which the restarts stop.


class EigenSystem(InverseSystem):
    """The eigenproblem. `weights` have a row for each mode, lowest first: its coefficients, then λ.

    A block is wider than any multiplicity that is asked for, so that no copy is missed.
    """

    dampings = DAMPINGS[1:]

    def __init__(self, basis: Basis, count: int, k: int) -> None:
        super().__init__(basis, count, 0)
        self.k = k
        self._damping_by_value: dict[float, float] = {}

    @property
    def shape(self) -> tuple[int, ...]:
        return min(self.k + SPARE_MODES, self._basis.width), self._basis.width + 1

    def misfits(self, rows: Array, weights: Array) -> Array:
        """Returns each row's mean squared residual over the modes, relative to their sizes on these rows."""
        width, modes = self._basis.width, weights[: self.k]
        left, right = rows[:, :width] @ modes[:, :-1].T, rows[:, width:] @ modes[:, :-1].T
        return np.mean((left - right * modes[:, -1]) ** 2 / np.mean(left**2, axis=0), axis=1)

    def left_modes(self, weights: Array) -> Array:
        """Returns a row z for each mode: a residual r of the equations moves its eigenvalue by zᵀAᵀr."""
        gram, mixed = self._damped(self._damping_by_value[weights[0, -1]]), self.moments
        with self._blas_threads():
            left = self._modes(Inverse(gram, mixed.T), weights)[:, :-1]
        return np.linalg.pinv(left @ mixed @ weights[:, :-1].T) @ left

    def _solved(self, weights: Array, damping: float) -> Array:
        weights = self._modes(self._inverse(damping), weights)
        self._damping_by_value[weights[0, -1]] = damping
        return weights

    def _modes(self, inverse: Inverse, weights: Array) -> Array:
        count = self.shape[0]
        block = np.random.default_rng(0).standard_normal((self._basis.width, count))
        if weights.any():
            block = inverse.coordinates(weights[:, :-1].T)
        values, block = leading_modes(
            inverse,
            block,
            lambda _, residuals: residuals[: self.k].max() < _RESIDUAL and residuals.max() < 1e-3,
        )
        block /= np.linalg.norm(block, axis=0)
        return np.column_stack([inverse.up(block).T, 1 / np.maximum(values.real, 1e-300)])
