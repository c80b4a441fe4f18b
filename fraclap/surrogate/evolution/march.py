"""Solves  A a + ∂^β (B a − Γu₀) = Γf + E g(X₁)  for the weights a at a grid's nodes.

By least squares it becomes  a + ∂^β (K a − c₀) = C ℓ(t),  where K stands for the operator's inverse and ℓ(t)
combines the data's snapshots. It is marched in a small rational Krylov space of K.
"""

import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import linalg

from fraclap.checks import Array
from fraclap.surrogate.evolution.time_grid import DEGREE, TimeGrid
from fraclap.surrogate.layer.least_squares import DAMPINGS, LeastSquares
from fraclap.surrogate.layer.units import Layer

# In units of the rate at which u changes. Between them, they resolve the fast modes of early times.
_SHIFTS = (1e2, 1e5)
_SWEEPS, _MOST_VECTORS = 24, 900
_NEW = 1e-9


class March(LeastSquares):
    """A row's right side is that of B, then the data's snapshots, then Γu₀.

    `combinations` has ℓ at each node, and `stay` is about the time that a flight spends in the domain.
    """

    dampings = DAMPINGS[2:7:2]

    def __init__(self, layer: Layer, count: int, grid: TimeGrid, combinations: Array, stay: float) -> None:
        super().__init__(layer, count, (layer.width + combinations.shape[1] + 1,))
        self.grid, self._combinations, self._stay = grid, combinations, stay
        self._slopes, self._ramp = grid.derivative(grid.nodes)

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self.grid.nodes), self._layer.width

    def step(self, weights: Array, damping: float) -> Array | None:
        """Solves anew with this damping, or returns None if rounding allows none."""
        try:
            with warnings.catch_warnings(action="error", category=linalg.LinAlgWarning):
                return self._solved(self._damped(damping))
        except (linalg.LinAlgError, linalg.LinAlgWarning):
            return None

    def _solved(self, gram: Array) -> Array:
        width, root = self._layer.width, linalg.cholesky(gram, lower=True, check_finite=False)
        # In the coordinates y = rootᵀ a, lengths are about those of L2.
        down = partial(linalg.solve_triangular, root, lower=True, check_finite=False)
        up, mixed, sides = (
            partial(down, trans="T"),
            self.moments[:, :width].copy(),
            down(self.moments[:, width:]),
        )
        # What only the damping holds must decay as an ordinary mode does, or rounding would set its rate.
        mixed[np.diag_indices(width)] += (gram.diagonal() - self.gram.diagonal()) * self._stay
        gram += np.tril(gram, -1).T

        def inverse(y: Array) -> Array:
            return down(mixed @ up(y))

        def shifted(shift: float) -> Callable[[Array], Array]:
            factors = linalg.lu_factor(gram + shift * mixed, overwrite_a=True, check_finite=False)
            return lambda y: root.T @ linalg.lu_solve(factors, root @ y, check_finite=False)

        basis = np.eye(width)
        if width > min(_MOST_VECTORS, _SWEEPS * (1 + len(_SHIFTS)) * sides.shape[1]):
            rate = max(1 / self._stay, self.grid.edges[-1] ** -self.grid.beta)
            basis = _krylov_basis(sides, [inverse, *(shifted(each * rate) for each in _SHIFTS)])
        triangle, axes = linalg.rsf2csf(*linalg.schur(basis.T @ inverse(basis)))
        # Noise can push a mode that hardly matters across the axis, where it would grow.
        diagonal = np.diag(triangle)
        np.fill_diagonal(triangle, np.abs(diagonal.real) + 1j * diagonal.imag)
        reduced = axes.conj().T @ (basis.T @ sides)
        marched = self._marched(triangle, reduced[:, :-1] @ self._combinations.T, reduced[:, -1])
        return np.ascontiguousarray(up(basis @ (axes @ marched).real).T)

    def misfits(self, rows: Array, weights: Array) -> Array:
        """Returns each row's mean squared residual over time."""
        width = self._layer.width
        steady, occupied = rows[:, :width] @ weights.T, rows[:, width : 2 * width] @ weights.T
        change = (occupied - occupied[:, :1]) @ self._slopes.T + np.outer(
            occupied[:, 0] - rows[:, -1], self._ramp
        )
        return (steady + change - rows[:, 2 * width : -1] @ self._combinations.T) ** 2 @ self.grid.shares

    def _marched(self, triangle: Array, forcing: Array, start: Array) -> Array:
        """Solves y + ∂^β (triangle y − start) = forcing, slab by slab, for the change within each."""
        y, ramp = np.empty(forcing.shape, complex), self._ramp

        def solved(factor: complex, right_side: Array) -> Array:
            return linalg.solve_triangular(np.eye(len(y)) + factor * triangle, right_side, check_finite=False)

        y[:, 0] = solved(ramp[0], forcing[:, 0] + ramp[0] * start)
        # The first node's own equation gives this without cancelling.
        jump = (forcing[:, 0] - y[:, 0]) / ramp[0]
        for last in range(0, len(ramp) - 1, DEGREE):
            own = slice(last + 1, last + 1 + DEGREE)
            memory = triangle @ ((y[:, :last] - y[:, last, None]) @ self._slopes[own, :last].T)
            coupling, turn = linalg.schur(self._slopes[own, own].T, output="complex")
            sides = (forcing[:, own] - y[:, last, None] - memory - np.outer(jump, ramp[own])) @ turn
            for k in range(DEGREE):
                sides[:, k] = solved(
                    coupling[k, k], sides[:, k] - triangle @ (sides[:, :k] @ coupling[:k, k])
                )
            y[:, own] = y[:, last, None] + sides @ turn.conj().T
        return y


def _krylov_basis(starts: Array, operators: list[Callable[[Array], Array]]) -> Array:
    """Returns orthonormal columns: the starts, and what the operators make of the newest, in turn."""
    basis, block = np.zeros((len(starts), 0)), starts
    for operator in operators * _SWEEPS:
        block = block / np.maximum(np.linalg.norm(block, axis=0), 1e-300)
        for _ in range(2):
            block, sizes, _ = np.linalg.svd(block - basis @ (basis.T @ block), full_matrices=False)
            block = block[:, sizes > _NEW]
        basis = np.hstack([basis, block])
        if not block.size or basis.shape[1] >= _MOST_VECTORS:
            break
        block = operator(block)
    return basis if basis.size else np.eye(len(starts), 1)
