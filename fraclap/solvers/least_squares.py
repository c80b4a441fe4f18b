"""Least squares for a basis's coefficients (`weights`), with Tikhonov damping that grows with the order."""

import math
from contextlib import suppress

import numpy as np
from scipy import linalg

from fraclap.bases.basis import Basis
from fraclap.bases.fitting import penalties, roughness
from fraclap.bases.time_grid import TimeGrid
from fraclap.checks import Array

DAMPINGS = 10.0 ** -np.arange(6, 23, 1.5)
"""The damping of each successive step. The residual of held-out equations tells where to stop."""

WORTHWHILE = 0.93
"""A less damped fit is accepted only if its held-out loss is below this share of the best so far."""

LEFT_OUT, COARSER = 3, 0.8
"""A subsample leaves out one row in so many. A coarsened one keeps this share of the highest orders."""

# The most equations, and the share of all, that are held out. More steady the loss, but are lost to the fit.
_KEPT_ROWS, _HELD_OUT_SHARE = 2048, 0.1
_KEPT_ENTRIES = 2**25  # Of the factorisations that are kept for other data (256 MB).


class LeastSquares:
    """Accumulates the normal equations, `gram` = AᵀA and `moments` = Aᵀb, in memory independent of the rows.

    The first tenth of the rows [A b], up to a limit, is `held_out`. A `sample` of the rest is kept, since a
    loss computed from `gram` would be lost to cancellation. `sides` is the shape of one row of b.
    """

    dampings = DAMPINGS
    # The dampings without a gain after which to stop.
    patience = 2
    grid: TimeGrid | None = None

    def __init__(self, basis: Basis, count: int, sides: tuple[int, ...] = ()) -> None:
        self.gram = np.zeros((basis.width, basis.width), order="F")
        self.moments = np.zeros((basis.width, *sides))
        self.held_out, self.sample = np.zeros((2, 0, basis.width + math.prod(sides)))
        self._basis, self._to_hold_out = basis, min(int(_HELD_OUT_SHARE * count), _KEPT_ROWS)
        self._has_products = False
        self._factors: dict[float, tuple[Array, bool]] = {}

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the coefficients."""
        return (self._basis.width,)

    def add(self, matrix: Array, mass: Array, data: Array) -> None:
        """Takes rows of A, of B, which has no columns if the system needs none, and of the data."""
        right_side = np.column_stack([mass, data]) if mass.size else data
        held = self._to_hold_out - len(self.held_out)
        kept = _KEPT_ROWS // 2 - len(self.sample)
        if held or kept:
            rows = np.column_stack([matrix[: held + kept], right_side[: held + kept]])
            self.held_out = np.vstack([self.held_out, rows[:held]])
            self.sample = np.vstack([self.sample, rows[held:]])
        if not len(matrix := matrix[held:]):
            return
        if not self._has_products:
            self.gram = linalg.blas.dsyrk(1.0, matrix.T, 1.0, self.gram, lower=True, overwrite_c=True)
            self.moments += (right_side[held:].T @ matrix).T
        elif mass.size:
            self.moments[:, mass.shape[1] :] += (np.column_stack([data[held:]]).T @ matrix).T
        else:
            self.moments += (data[held:].T @ matrix).T

    def share_products(self, other: "LeastSquares") -> None:
        """Takes AᵀA, AᵀB and the factors from a system with the same A and B, before the first `add`."""
        self.gram, self._factors, self._has_products = other.gram, other._factors, True
        if self.moments.ndim == other.moments.ndim == 2:
            self.moments[:, : len(self.gram)] = other.moments[:, : len(self.gram)]

    def keep_factors(self, dampings: Array) -> None:
        """Keeps the factorisations that `step` needs for these dampings, or for as many as fit in memory."""
        with suppress(linalg.LinAlgError):
            for damping in dampings[: max(_KEPT_ENTRIES // self.gram.size, 2)]:
                self._factors[damping] = self._factor(damping)

    def hold_out(self, count: int) -> None:
        """Makes the next `add` hold out so many of its rows."""
        self._to_hold_out = len(self.held_out) + count

    def coarsen(self, share: float) -> None:
        """Adds equations that hold at 0 the functions above this share of the highest orders."""
        rough = np.flatnonzero(np.concatenate([roughness(each) for each in self._basis.enrichments]) > share)
        self.gram[rough, rough] *= 2

    def step(self, weights: Array, damping: float) -> Array | None:
        """Takes a damped Gauss–Newton step, or returns None if rounding allows none."""
        try:
            factor = self._factors.get(damping) or self._factor(damping)
        except linalg.LinAlgError:
            return None
        slopes = self.moments - linalg.blas.dsymv(1.0, self.gram, weights, lower=True)
        return weights + linalg.cho_solve(factor, slopes, check_finite=False)

    def misfits(self, rows: Array, weights: Array) -> Array:
        """Returns the squared residual of each of the kept rows."""
        return (rows[:, :-1] @ weights - rows[:, -1]) ** 2

    def lasting_misfits(self, rows: Array, weights: Array) -> Array:
        """Returns the `misfits`, less what is too brief to change the solution."""
        return self.misfits(rows, weights)

    def _factor(self, damping: float) -> tuple[Array, bool]:
        return linalg.cho_factor(self._damped(damping), lower=True, overwrite_a=True, check_finite=False)

    def _damped(self, damping: float) -> Array:
        """Returns the lower triangle of the damped Gram matrix."""
        damped = self.gram.copy(order="F")
        damped[np.diag_indices(len(damped))] += penalties(self._basis, self.gram.diagonal(), damping)
        return damped

    def amplification(self, weights: Array) -> float | None:
        """Returns the factor by which terms in u may amplify the error, or None if there are none."""
        return None

    def is_unstable(self, weights: Array) -> bool:
        """Tells whether these coefficients are a steady solution of a nonlinear problem that is unstable."""
        return False

    def settle(self) -> None:
        """Prepares the solve, after the last `add` and before the first `step`."""

    def solved_again(self, first: "LeastSquares", weights: Array) -> Array | None:
        """Returns this system's coefficients, if it has any, given the `first`'s on the same basis."""
        return self.solved()

    def best_weights(self) -> Array:
        """Returns the coefficients of least held-out loss, trying only every other damping."""
        best = self._least_loss(np.zeros(self.shape), self.dampings[1::2], 1)
        return np.zeros(self.shape) if best is None else best

    def solved(self, dampings: Array | None = None) -> Array | None:
        """Returns the coefficients of least held-out loss, after steps with all dampings or with these."""
        if dampings is None:
            return self._least_loss(np.zeros(self.shape), self.dampings, self.patience)
        return self._least_loss(np.zeros(self.shape), dampings, 1)

    def stepped(self, dampings: Array) -> Array | None:
        """Returns the coefficients after a step with each damping. No choice makes them jump."""
        weights: Array | None = np.zeros(self.shape)
        for damping in dampings:
            weights = None if weights is None else self.step(weights, damping)
        return weights

    def _least_loss(self, weights: Array, dampings: Array, patience: int) -> Array | None:
        best, least, failures = None, np.inf, 0
        for damping in dampings:
            if failures == patience or (stepped := self.step(weights, damping)) is None:
                break
            weights, loss = stepped, self.misfits(self.held_out, stepped).mean()
            best, least, failures = (
                (best, least, failures + 1) if loss > WORTHWHILE * least else (weights, loss, 0)
            )
        return best
