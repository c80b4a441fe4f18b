"""Solves  min(A a + ∂^β B a − b, γ (B a − s ψ)) = 0  by an active-set method.

The rows are the strong form's, so B = s φ for a factor s. Any γ > 0 gives the same problem. Here it makes
the two kinds of row equally long. There are more rows than unknowns, so the residual is made orthogonal to
the columns of T = A + γB/2, which tests smooth modes as Galerkin's method does. Least squares would trade the
residual's singularity at the free boundary for a smooth residual, whose error is many times larger.
"""

import math
from collections.abc import Callable
from contextlib import nullcontext
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline

from fraclap.bases.basis import Basis
from fraclap.bases.fitting import penalties, roughness
from fraclap.bases.time_grid import TimeGrid
from fraclap.checks import Array
from fraclap.numerics.threads import one_blas_thread
from fraclap.solvers.least_squares import DAMPINGS, LeastSquares

_GALERKIN = 0.5  # B's share in the tests. More is less stable where a drift is the leading term.
_SMALL = 800  # With fewer basis functions, the threads of BLAS only wait for each other.
# The most changes of the active set, and the share of the residual that its wrong rows may keep.
_ITERATIONS, _SETTLED = 60, 0.01
_STEPS, _FEWEST_STEPS = {1: 256, 2: 64, 3: 64}, 3  # In time: by the number of coordinates, and in a slab.

Lower = Callable[[Array, float], Array]


class _Rows:
    """Rows [A, B, x, b], where x is the row's point. Those for u = g on the boundary have B = 0."""

    def __init__(self, rows: Array, basis: Basis, lower: Lower) -> None:
        width, self._lower = basis.width, lower
        self.A, self.B, points, self.data = np.split(rows, [width, 2 * width, 2 * width + basis.domain.d], 1)
        lengths = np.linalg.norm(self.B, axis=1)
        self.inside = lengths > 0
        self.points = points[self.inside]
        self._factors = lengths[self.inside] / np.linalg.norm(basis.at(self.points), axis=1)
        self.gamma = np.linalg.norm(self.A, axis=1) / np.where(self.inside, lengths, 1)

    def lower(self, t: float) -> Array:
        """Returns s ψ, and on the boundary a bound that is never met."""
        values = np.full(len(self.A), -1e100)
        values[self.inside] = self._factors * self._lower(self.points, t)
        return values


class _ActiveSet:
    """The Jacobian Tᵀ(J + rate × B), where J has the rows of γ B in the active set, and elsewhere of A.

    Coefficients that are `fixed` are held near 0. An `exit_time` is needed if the rate is not 0.
    """

    def __init__(self, rows: _Rows, basis: Basis, fixed: NDArray[np.bool_], exit_time: float = 0.0) -> None:
        self._A, self._gamma, self._basis, self._fixed = rows.A, rows.gamma, basis, fixed
        self._tests = rows.A + _GALERKIN * rows.gamma[:, None] * rows.B
        # In a short step, the rows on the boundary must grow as the others do.
        self._B = np.where(rows.inside[:, None], rows.B, exit_time * rows.A)
        self._active, self._stiffness = np.zeros(len(rows.A), bool), self._tests.T @ rows.A
        self._mass = self._tests.T @ self._B if exit_time else np.zeros((1, 1))

    def solved(self, start: Array, rate: float, known: Array, lower: Array, damping: float) -> Array:
        """Takes semismooth Newton steps until the active set settles. Damping holds them near the `start`."""

        def branches(weights: Array) -> tuple[Array, Array]:
            values = self._B @ weights
            return self._A @ weights + rate * values - known, (self._gamma + rate) * (values - lower)

        weights, (equations, gaps), seen = start, branches(start), set()
        for _ in range(_ITERATIONS):
            seen.add(self._active.tobytes())
            matrix = self._stiffness + rate * self._mass
            diagonal = np.abs(matrix.diagonal())
            extra = penalties(self._basis, diagonal, damping) + self._fixed * diagonal
            matrix[np.diag_indices(len(matrix))] += extra
            sides = np.where(self._active, gaps, equations) @ self._tests
            weights = weights - np.linalg.solve(matrix, sides + extra * (weights - start * ~self._fixed))
            equations, gaps = branches(weights)
            residuals = np.minimum(equations, gaps)
            misplaced = np.linalg.norm(np.where(self._active, gaps, equations) - residuals)
            self._activate(gaps < equations)
            if misplaced <= _SETTLED * np.linalg.norm(residuals) or self._active.tobytes() in seen:
                break
        return weights

    def _activate(self, active: NDArray[np.bool_]) -> None:
        rows, self._active = np.flatnonzero(active != self._active), active
        changes = self._gamma[rows, None] * self._B[rows] - self._A[rows]
        self._stiffness += self._tests[rows].T * np.where(active[rows], 1, -1) @ changes


class Complementarity(LeastSquares):
    """A steady problem with an obstacle, which `lower` gives at points and a time. It keeps all its rows.

    The data of a row are its point, and then b.
    """

    dampings, patience = DAMPINGS[2:7:2], 2

    def __init__(self, basis: Basis, count: int, lower: Lower, sides: int = 1) -> None:
        super().__init__(basis, count, (basis.width + basis.domain.d + sides,))
        self._lower, self._parts, self._fixed = lower, list[Array](), np.zeros(basis.width, bool)

    def add(self, matrix: Array, mass: Array, data: Array) -> None:
        rows, held = np.column_stack([matrix, mass, data]), self._to_hold_out - len(self.held_out)
        self.held_out = np.vstack([self.held_out, rows[:held]])
        self._parts.append(rows[held:])
        self.sample = self.sample if len(self.sample) else rows[held:]

    def coarsen(self, share: float) -> None:
        self._fixed = np.concatenate([roughness(each) for each in self._basis.enrichments]) > share

    def step(self, weights: Array, damping: float) -> Array | None:
        try:
            with one_blas_thread() if self._basis.width < _SMALL else nullcontext():
                return self._solved(weights, damping)
        except np.linalg.LinAlgError:
            return None

    def misfits(self, rows: Array, weights: Array) -> Array:
        return self._squares(_Rows(rows, self._basis, self._lower), weights)

    def contact(self, weights: Array) -> tuple[Array, Array]:
        """Returns the points of the rows that are fitted, and whether u touches the obstacle at each."""
        equations, gaps = self._branches(self._rows, weights)
        return self._rows.points, (gaps < equations)[self._rows.inside]

    @cached_property
    def _rows(self) -> _Rows:
        self._parts = [np.vstack(self._parts)]
        return _Rows(self._parts[0], self._basis, self._lower)

    @cached_property
    def _active_set(self) -> _ActiveSet:
        return _ActiveSet(self._rows, self._basis, self._fixed)

    def _solved(self, weights: Array, damping: float) -> Array:
        return self._active_set.solved(weights, 0.0, self._rows.data[:, 0], self._rows.lower(0.0), damping)

    def _branches(self, rows: _Rows, weights: Array) -> tuple[Array, Array]:
        return rows.A @ weights - rows.data[:, 0], rows.gamma * (rows.B @ weights - rows.lower(0.0))

    def _squares(self, rows: _Rows, weights: Array) -> Array:
        return np.minimum(*self._branches(rows, weights)) ** 2


class TimedComplementarity(Complementarity):
    """A problem in time, with one complementarity problem a step. b holds the data's snapshots, and s u₀.

    `combinations` gives the snapshots' weights at some times, and `exit_time` is a typical mean exit time.
    """

    dampings, patience = DAMPINGS[4:5], 1
    grid: TimeGrid

    def __init__(
        self,
        basis: Basis,
        count: int,
        lower: Lower,
        grid: TimeGrid,
        combinations: Callable[[Array], Array],
        exit_time: float,
    ) -> None:
        super().__init__(basis, count, lower, combinations(grid.nodes[:1]).shape[1] + 1)
        self.grid, self._combinations, self._exit_time = grid, combinations, exit_time

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self.grid.nodes), self._basis.width

    def _solved(self, weights: Array, damping: float) -> Array:
        rows, edges = self._rows, self.grid.edges
        # A coarsened system takes half the steps, so that its solution shows their error too.
        density = _STEPS[self._basis.dimensions] / (1 + self._fixed.any()) / math.sqrt(edges[-1])
        counts = np.maximum(density * np.diff(np.sqrt(edges[1:])), _FEWEST_STEPS).astype(int)
        slabs = [np.geomspace(*ends, n + 1)[1:] for ends, n in zip(pairwise(edges[1:]), counts, strict=True)]
        times = np.concatenate([edges[:2], *slabs])
        active_set = _ActiveSet(rows, self._basis, self._fixed, self._exit_time)
        values, found = np.empty((len(times), len(rows.A))), [np.zeros(self._basis.width)]
        # A fit of a kink ripples. Raising its troughs to ψ would add mass, so they may last until they decay.
        values[0], slack = self._start(rows), np.full(len(rows.A), 1e100)
        for n, combination in enumerate(self._combinations(times[1:]), 1):
            slopes, known = _caputo_weights(times[: n + 1], self.grid.beta), rows.data[:, :-1] @ combination
            known += np.where(rows.inside, -slopes[:-1] @ values[:n], slopes[-1] * self._exit_time * known)
            lower = rows.lower(times[n]) - slack * np.exp(-rows.gamma * times[n])
            found.append(active_set.solved(found[-1], slopes[-1], known, lower, damping))
            values[n] = rows.B @ found[-1]
            slack = np.maximum(rows.lower(0.0) - values[1], 0) if n == 1 else slack
        return CubicSpline(np.log(times[1:]), found[1:])(np.log(self.grid.nodes))

    def _start(self, rows: _Rows) -> Array:
        return np.maximum(rows.data[:, -1], rows.lower(0.0))

    def _branches(self, rows: _Rows, weights: Array) -> tuple[Array, Array]:
        nodes, values = self.grid.nodes, weights @ rows.B.T
        slopes, ramp = self.grid.derivative(nodes)
        change = slopes @ (values - values[0]) + np.outer(ramp, values[0] - self._start(rows))
        equations = weights @ rows.A.T + change - self._combinations(nodes) @ rows.data[:, :-1].T
        return equations, rows.gamma * (values - [rows.lower(t) for t in nodes])

    def _squares(self, rows: _Rows, weights: Array) -> Array:
        # An early residual is too brief to matter as much.
        return self.grid.shares * self.grid.nodes / self.grid.nodes[-1] @ super()._squares(rows, weights)


def _caputo_weights(times: Array, beta: float) -> Array:
    """Returns the weights of u(`times`) in ∂^β u at the last, by the L1-2 formula. At β = 1 that is BDF2."""
    steps, ages = np.diff(times), times[-1] - times[:-1]
    shares = steps / ages
    with np.errstate(divide="ignore", invalid="ignore"):
        lost = [np.append(-np.expm1((k - beta) * np.log1p(-shares[:-1])), 1) for k in (1, 2)]
    # The kernel's integral over each step, and its first moment about the middle, which is lost if tiny.
    scales = ages ** (1 - beta) / math.gamma(2 - beta)
    moments = scales * (ages * lost[1] / (2 - beta) - steps * (1 - lost[0] / 2)) * (shares > 1e-3)
    curved = np.concatenate([[0], 2 * moments[1:] / (steps[1:] + steps[:-1]), [0]])
    return -np.diff((scales * lost[0] - np.diff(curved)) / steps, prepend=0, append=0)
