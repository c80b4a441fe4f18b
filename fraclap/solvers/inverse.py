"""The discrete solution operator K = A⁺B, and its Krylov spaces.

At the collocation points, A = φ − E φ(X₁) and B = Γφ, for the basis φ: see docs/methods/collocation.md.
"""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext

import numpy as np
from scipy import linalg

from fraclap.bases.basis import Basis
from fraclap.checks import Array
from fraclap.numerics.threads import one_blas_thread
from fraclap.solvers.least_squares import LeastSquares

_DEFLATION = 1e-9  # A unit vector is dropped if less than this lies outside the Krylov space.
_SMALL = 800  # With fewer basis functions, the threads of BLAS only wait for each other.
_DEPTH, _RESTARTS = 8, 25  # The blocks in a Krylov space for eigenvalues, and the most restarts.

LinearMap = Callable[[Array], Array]


class Inverse:
    """K in the coordinates y = Lᵀa of coefficients a, where L Lᵀ = `gram`. |y| is roughly an L2 norm.

    `gram` is the lower triangle of the damped AᵀA, and `mixed` is AᵀB.
    """

    def __init__(self, gram: Array, mixed: Array) -> None:
        self._gram, self.mixed = gram, mixed
        self._root = linalg.cholesky(gram, lower=True, check_finite=False)

    def __call__(self, y: Array) -> Array:
        return self.down(self.mixed @ self.up(y))

    def down(self, moments: Array) -> Array:
        """Returns L⁻¹ moments: the y of the least-squares solution of A a = b, given the moments Aᵀb."""
        return linalg.solve_triangular(self._root, moments, lower=True, check_finite=False)

    def up(self, y: Array) -> Array:
        """Returns the coefficients a = L⁻ᵀ y."""
        return linalg.solve_triangular(self._root, y, lower=True, trans="T", check_finite=False)

    def coordinates(self, weights: Array) -> Array:
        return self._root.T @ weights

    def shifted(self, shift: float) -> LinearMap:
        """Returns the inverse of 1 + shift × K."""
        matrix = self._gram + np.tril(self._gram, -1).T + shift * self.mixed
        factors = linalg.lu_factor(matrix, overwrite_a=True, check_finite=False)
        return lambda y: self._root.T @ linalg.lu_solve(factors, self._root @ y, check_finite=False)


class InverseSystem(LeastSquares, ABC):
    """A least-squares system whose right-hand sides are the columns of B, and `others` more."""

    def __init__(self, basis: Basis, count: int, others: int) -> None:
        super().__init__(basis, count, (basis.width + others,))

    def step(self, weights: Array, damping: float) -> Array | None:
        """Solves anew with this damping, or returns None if rounding allows none."""
        try:
            with warnings.catch_warnings(action="error", category=linalg.LinAlgWarning), self._blas_threads():
                return self._solved(weights, damping)
        except (linalg.LinAlgError, linalg.LinAlgWarning):
            return None

    def amplification(self, weights: Array) -> float:
        return 1.0

    @abstractmethod
    def _solved(self, weights: Array, damping: float) -> Array | None: ...

    def _blas_threads(self) -> AbstractContextManager[object]:
        return one_blas_thread() if self._basis.width < _SMALL else nullcontext()

    def _inverse(self, damping: float, exit_time: float = 0.0) -> Inverse:
        """Returns K. Modes that only the damping determines get the eigenvalue `exit_time`."""
        gram, mixed = self._damped(damping), self.moments[:, : self._basis.width]
        if exit_time:
            mixed = mixed + np.diag((gram.diagonal() - self.gram.diagonal()) * exit_time)
        return Inverse(gram, mixed)


def krylov_basis(starts: Array, operators: Sequence[LinearMap], most: int) -> Array:
    """Returns an orthonormal block Krylov basis from `starts`. Each operator in turn maps the last block."""
    krylov, block = np.zeros((len(starts), 0)), starts
    for operator in operators:
        block = block / np.maximum(np.linalg.norm(block, axis=0), 1e-300)
        for _ in range(2):
            block, sizes, _ = np.linalg.svd(block - krylov @ (krylov.T @ block), full_matrices=False)
            block = block[:, sizes > _DEFLATION]
        krylov = np.hstack([krylov, block])
        if not block.size or krylov.shape[1] >= most:
            break
        block = operator(block)
    return krylov if krylov.size else np.eye(len(starts), 1)


def leading_modes(
    operator: LinearMap, block: Array, is_done: Callable[[Array, Array], bool]
) -> tuple[Array, Array]:
    """Returns the eigenvalues of greatest real part and their vectors, as many as the starting block has.

    The block Krylov method restarts until the values and their relative residuals pass `is_done`.
    """
    count = block.shape[1]
    for _ in range(_RESTARTS):
        krylov = krylov_basis(block, [operator] * _DEPTH, len(block))
        images = operator(krylov)
        values, vectors = linalg.eig(krylov.T @ images)
        order = np.argsort(-values.real, kind="stable")[:count]
        values, vectors = values[order], vectors[:, order]
        residuals = np.linalg.norm(images @ vectors - krylov @ vectors * values, axis=0) / np.abs(values)
        # Noise may split a double eigenvalue into a complex pair, whose two parts span its space.
        block = krylov @ np.where(values.imag < 0, vectors.imag, vectors.real)
        if is_done(values, residuals):
            break
    return values, block
