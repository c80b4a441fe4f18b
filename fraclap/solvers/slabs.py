"""Solves  y + ∂^β (T y − start) = forcing + E(t) y + T (shift × y + p(y))  slab by slab.

T is triangular, p is the reaction, and E the part of the drift that depends on t.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import linalg

from fraclap.bases.time_grid import DEGREE, TimeGrid, last_terms
from fraclap.checks import Array
from fraclap.errors import InputError
from fraclap.numerics.threads import one_blas_thread

# Anderson acceleration: most steps, depth, the relative change aimed at, and that accepted on a stall.
_ITERATIONS, _MEMORY, _AIM, _ROUNDING = 40, 10, 1e-9, 1e-6
# Limits on bisection: the slabs, a slab's length over its end, and the Chebyshev tail that asks for it.
_MOST_SLABS, _SHORTEST, _UNRESOLVED = 256, 1e-6, 1e-7


class NoConvergence(Exception):
    """The iteration on a slab failed. The argument is the time at which that begins."""


@dataclass(frozen=True)
class ReducedReaction:
    """The reaction p(t, y), and the midpoint of the range of its derivative. y has a column for each time."""

    values: Callable[[Array, Array], Array]
    typical_slope: Callable[[Array, Array], float]


@dataclass(frozen=True)
class ReducedDrift:
    """E(t) = Σₖ wₖ(t) Eₖ, by its `blocks` Eₖ and their `weights`, which have a row for each time."""

    blocks: Array
    weights: Callable[[Array], Array]


class Slabs:
    """The time stepper: Radau collocation on each slab. `forcing` gives a column for each time."""

    def __init__(
        self,
        triangle: Array,
        forcing: Callable[[Array], Array],
        shift: float,
        source: ReducedReaction | None,
        drift: ReducedDrift | None = None,
    ) -> None:
        self._triangle, self._forcing, self._shift, self._source = triangle, forcing, shift, source
        self._work = np.array(triangle, order="F")
        self._drift, self._is_stiff = drift, False

    def stepped(self, grid: TimeGrid, start: Array, adapts: bool = False) -> tuple[TimeGrid, Array]:
        """Returns the grid, with slabs halved where y needs that if it `adapts`, and y at its nodes."""
        # NumPy and SciPy each have a BLAS, whose idle threads would hold up the other's small products.
        with one_blas_thread():
            return self._stepped(grid, start, adapts)

    def _stepped(self, grid: TimeGrid, start: Array, adapts: bool) -> tuple[TimeGrid, Array]:
        first, (ramp,) = grid.nodes[:1], grid.derivative(grid.nodes[:1])[1]
        forcing, zero = self._forcing(first), np.zeros((len(start), 1))
        y = self._solved(first, np.array([[ramp]]), forcing + ramp * start[:, None], zero)
        # The first node's own equation gives this without cancelling.
        forcing = (
            forcing + _drifted(self._drift.blocks, self._drift.weights(first), y) if self._drift else forcing
        )
        jump, slab = (forcing - y + self._triangle @ self._reaction(first, y, self._shift)) / ramp, 0
        while slab < len(grid.edges) - 2:
            (begin, end), last = grid.edges[slab + 1 : slab + 3], y[:, -1:]
            may_halve = adapts and len(grid.edges) < _MOST_SLABS and end - begin > _SHORTEST * end
            t = grid.nodes[y.shape[1] : y.shape[1] + DEGREE]
            slopes, ramps = grid.derivative(t)
            memory = self._triangle @ ((y[:, :-1] - last) @ slopes[:, : y.shape[1] - 1].T)
            known = self._forcing(t) - last - memory - jump * ramps
            try:
                new = self._solved(t, slopes[:, y.shape[1] : y.shape[1] + DEGREE], known, last)
            except NoConvergence:
                if not may_halve:
                    raise NoConvergence(begin) from None
            else:
                if not (may_halve and _is_unresolved(y, new, (end - begin) / grid.edges[-1])):
                    y, slab = np.hstack([y, new]), slab + 1
                    continue
            grid = TimeGrid(np.insert(grid.edges, slab + 2, (begin + end) / 2).tolist(), grid.beta)
        return grid, y

    def _reaction(self, t: Array, y: Array, factor: float) -> Array:
        return factor * y + (self._source.values(t, y) if self._source else 0)

    def _solved(self, t: Array, slopes: Array, known: Array, last: Array) -> Array:
        """Solves for the change from `last`. A multiple of y is moved to the left, where it is implicit."""
        coupling, unitary = linalg.schur(slopes.T, output="complex")
        y = np.repeat(last, len(t), axis=1)
        moved = min(self._source.typical_slope(t, y), 0) if self._source else 0.0
        coupling -= (self._shift + moved) * np.eye(len(t))

        drift = self._drift
        linear: Callable[[Array], Array] = partial(self._linear, coupling)
        weights, implicit = drift.weights(t) if drift else np.zeros(0), 0.0

        def improved(y: Array) -> Array:
            sides = known + self._triangle @ ((self._shift + moved) * last + self._reaction(t, y, -moved))
            if drift:
                sides += _drifted(drift.blocks, weights - implicit, y) + at_start
            return last + linear(sides @ unitary) @ unitary.conj().T

        if not (self._source or drift):
            return improved(y)
        at_start = np.zeros(last.shape)
        if not self._is_stiff:
            try:
                return _fixed_point(improved, improved(y))
            except NoConvergence:
                if not drift:
                    raise
        # Where the drift is the leading term, its mean over the slab has to be implicit.
        assert drift
        self._is_stiff, implicit = True, weights.mean(axis=0)
        mean = np.tensordot(implicit, drift.blocks, 1)
        at_start, linear = mean @ last, self._factored(coupling, np.eye(len(mean)) - mean)
        return _fixed_point(improved, improved(y))

    def _linear(self, coupling: Array, sides: Array) -> Array:
        """Solves z + T z coupling = sides, in place. Each column's own equation gives T times it."""
        images = np.empty(sides.shape, complex)
        for k, factor in enumerate(coupling.diagonal()):
            side = (sides[:, k] - images[:, :k] @ coupling[:k, k]) / factor
            np.fill_diagonal(self._work, self._triangle.diagonal() + 1 / factor)
            sides[:, k] = linalg.solve_triangular(self._work, side, check_finite=False)
            images[:, k] = side - sides[:, k] / factor
        return sides

    def _factored(self, coupling: Array, matrix: Array) -> Callable[[Array], Array]:
        """Returns the solver of  matrix z + T z coupling = sides."""
        factors = [linalg.lu_factor(matrix + each * self._triangle) for each in coupling.diagonal()]

        def solved(sides: Array) -> Array:
            for k, own in enumerate(factors):
                side = sides[:, k] - self._triangle @ (sides[:, :k] @ coupling[:k, k])
                sides[:, k] = linalg.lu_solve(own, side, check_finite=False)
            return sides

        return solved


def _drifted(blocks: Array, weights: Array, y: Array) -> Array:
    return np.einsum("kij,jk->ij", blocks @ y, weights)


def _fixed_point(improved: Callable[[Array], Array], y: Array) -> Array:
    """Returns the fixed point of `improved`, by Anderson acceleration from y."""
    results: list[Array] = []
    residuals: list[Array] = []
    least = np.inf
    for _ in range(_ITERATIONS):
        try:
            result = improved(y)
        except InputError:
            # Too long a slab leads to where f is not defined.
            break
        change, size = np.abs(result - y).max(), np.abs(result).max()
        if not change < min(1e3 * least, 1e100):
            break
        if change <= _AIM * size or 0.7 * least < change <= _ROUNDING * size:
            return result
        results = [*results, result][-_MEMORY:]
        residuals = [*residuals, (result - y).ravel().view(float)][-_MEMORY:]
        factors = np.linalg.lstsq(np.diff(residuals, axis=0).T, residuals[-1], rcond=1e-10)[0]
        y, least = result - np.tensordot(factors, np.diff(results, axis=0), 1), min(least, change)
    raise NoConvergence(0.0)


def _is_unresolved(earlier: Array, new: Array, share: float) -> bool:
    size = max(np.linalg.norm(earlier, axis=0).max(), np.linalg.norm(new, axis=0).max())
    return bool(
        np.linalg.norm(last_terms(np.hstack([earlier[:, -1:], new]))) * share**0.5 > _UNRESOLVED * size
    )
