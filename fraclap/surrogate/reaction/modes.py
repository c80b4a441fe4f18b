"""Solves  A a = λ B a  for the lowest eigenvalues, by a restarted block Krylov method."""

import numpy as np
from scipy import linalg

from fraclap.checks import Array
from fraclap.surrogate.layer.inverse import InverseEquations, krylov_basis
from fraclap.surrogate.layer.least_squares import DAMPINGS
from fraclap.surrogate.layer.units import Layer

SPARE_MODES = 10
"""So many more are found than were asked for. They show the gaps, and complete a multiple eigenvalue."""

_DEPTH, _RESTARTS, _RESIDUAL = 8, 25, 1e-9


class Modes(InverseEquations):
    """The weights have a row for each mode, the lowest first, and its eigenvalue in a last column.

    A block is wider than any multiplicity that is asked for, so that no copy is missed.
    """

    dampings = DAMPINGS[1:]

    def __init__(self, layer: Layer, count: int, k: int) -> None:
        super().__init__(layer, count, 0)
        self.k = k

    @property
    def shape(self) -> tuple[int, ...]:
        return min(self.k + SPARE_MODES, self._layer.width), self._layer.width + 1

    def misfits(self, rows: Array, weights: Array) -> Array:
        """Returns each row's mean squared residual over the modes, relative to their sizes on these rows."""
        width, modes = self._layer.width, weights[: self.k]
        left, right = rows[:, :width] @ modes[:, :-1].T, rows[:, width:] @ modes[:, :-1].T
        return np.mean((left - right * modes[:, -1]) ** 2 / np.mean(left**2, axis=0), axis=1)

    def _solved(self, weights: Array, damping: float) -> Array:
        inverse, count = self._inverse(damping), self.shape[0]
        block = np.random.default_rng(0).standard_normal((self._layer.width, count))
        if weights.any():
            block = inverse.coordinates(weights[:, :-1].T)
        for _ in range(_RESTARTS):
            basis = krylov_basis(block, [inverse] * _DEPTH, self._layer.width)
            images = inverse(basis)
            values, vectors = linalg.eig(basis.T @ images)
            order = np.argsort(-values.real, kind="stable")[:count]
            values, vectors = values[order], vectors[:, order]
            residuals = np.linalg.norm(images @ vectors - basis @ vectors * values, axis=0) / np.abs(values)
            # Noise may split a double eigenvalue into a complex pair, whose two parts span its space.
            block = basis @ np.where(values.imag < 0, vectors.imag, vectors.real)
            if residuals[: self.k].max() < _RESIDUAL and residuals.max() < 1e-3:
                break
        block /= np.linalg.norm(block, axis=0)
        return np.column_stack([inverse.up(block).T, 1 / np.maximum(values.real, 1e-300)])
