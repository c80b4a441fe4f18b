"""Solves  A a = Γf₀ + E g(X₁) + B (shift × a + p(a)).  p are the reaction's coefficients.

A includes c + shift ≥ 0, so that it stays regular even where −c is an eigenvalue.
"""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
from scipy import linalg

from fraclap.bases.basis import Basis
from fraclap.checks import Array, field_values
from fraclap.errors import InputError
from fraclap.numerics.threads import one_blas_thread
from fraclap.problems.fields import Constant
from fraclap.problems.problem import Problem, linear_terms
from fraclap.solvers.inverse import Inverse, InverseSystem, LinearMap, krylov_basis
from fraclap.solvers.least_squares import DAMPINGS, LeastSquares
from fraclap.solvers.newton import FixedPoint, NoSolution
from fraclap.solvers.projection import Projection
from fraclap.variables import takes_u

# The size of the Krylov space, and K's damping, with which the error's amplification is estimated.
_PROBING_VECTORS, _PROBING_DAMPING = 48, 1e-13
_RESPONSE_DAMPING, _RESPONSE_STEPS = 1e-17, 3


class SteadySystem(InverseSystem):
    """A steady problem with terms in u. `exit_time` is a typical mean exit time of the domain."""

    dampings = DAMPINGS[1:]

    def __init__(
        self,
        basis: Basis,
        count: int,
        problem: Problem,
        project: Callable[[], Projection],
        exit_time: float,
        shift: float,
    ) -> None:
        super().__init__(basis, count, 1)
        self._problem, self._project, self._exit_time, self._shift = problem, project, exit_time, shift

    def misfits(self, rows: Array, weights: Array) -> Array:
        width, explicit = self._basis.width, self._shift * weights
        if takes_u(self._problem.f):
            explicit = self._reaction_weights(self.projection.functions @ weights)
        return (rows[:, :width] @ weights - rows[:, -1] - rows[:, width:-1] @ explicit) ** 2

    def amplification(self, weights: Array) -> float:
        """Estimates ‖(1 − K N′)⁻¹‖ ‖1 − K L‖, for the linear terms L and the reaction N.

        K inverts the equation's linear part. With a reaction, the shift counts in both L and N.
        """
        terms, factor, is_nonlinear = linear_terms(self._problem), 1.0, takes_u(self._problem.f)
        is_absorbing = all((term.multiple or -1) > 0 for term in terms)
        if is_absorbing and not is_nonlinear:
            return factor
        projection, inverse = self.projection, self._inverse(_PROBING_DAMPING)
        size, shift = len(projection.points), self._shift * is_nonlinear
        solved = partial(
            self._smoothed, inverse, unshifted=None if is_nonlinear else self._unshifted(inverse)
        )
        if not is_absorbing:
            applied = projection.applied(terms)
            factor *= max(_singular_values(lambda v: solved(applied(v) + shift * v), size).max(), 1)
        if is_nonlinear:
            slopes = projection.slopes(projection.functions @ weights) + shift
            factor /= min(_singular_values(lambda v: solved(slopes[:, None] * v), size).min(), 1)
        return factor

    def solved_again(self, first: LeastSquares, weights: Array) -> Array | None:
        # From the first solution, if there may be several.
        return self._least_loss(weights * takes_u(self._problem.f), self.dampings, self.patience)

    def is_unstable(self, weights: Array) -> bool:
        if not takes_u(self._problem.f):
            return False
        values = self.projection.functions @ weights
        return self._equation(self._inverse(_PROBING_DAMPING), values).growing_mode(values) is not None

    def responses(self, columns: slice) -> Array:
        """Returns A⁺ applied to some columns of [B, data]. Iteration removes the damping's bias."""
        inverse, moments = self._inverse(_RESPONSE_DAMPING), self.moments[:, columns]
        found = np.zeros(moments.shape)
        for _ in range(_RESPONSE_STEPS):
            found += inverse.up(inverse.down(moments - linalg.blas.dsymm(1.0, self.gram, found, lower=True)))
        return found

    @cached_property
    def projection(self) -> Projection:
        return self._project()

    def _solved(self, weights: Array, damping: float) -> Array | None:
        inverse = self._inverse(damping)
        # The damping holds the weights near those of the last step.
        slopes = self.moments[:, -1] - linalg.blas.dsymv(1.0, self.gram, weights, lower=True)
        if not takes_u(self._problem.f):
            change = inverse.down(slopes + self._shift * (inverse.mixed @ weights))
            return weights + inverse.up(self._unshifted(inverse)(change))
        linear = weights + inverse.up(inverse.down(slopes))
        projection = self.projection
        start = projection.functions @ weights if weights.any() else self._guess()
        equation = self._equation(inverse, projection.functions @ linear)
        try:
            with one_blas_thread():
                is_near = weights.any() or self._problem.guess
                values = equation.solved(start, is_near=True) if is_near else equation.stable(start)
        except NoSolution:
            if weights.any():
                return None
            raise InputError(
                "no solution was found: neither Newton's method nor a flow in time converged. The problem "
                "may have none, as when f grows too fast with u. If it has one, give it a `guess`"
            ) from None
        if not (linear.any() or values.any()):
            return linear
        return linear + inverse.up(inverse.down(inverse.mixed @ self._reaction_weights(values)))

    def _equation(self, inverse: Inverse, linear: Array) -> FixedPoint:
        projection, shift = self.projection, self._shift
        return FixedPoint(
            linear,
            partial(self._smoothed, inverse),
            lambda values: projection.reacted(values) + shift * values,
            lambda values: projection.slopes(values) + shift,
            1 / self._exit_time,
        )

    def _guess(self) -> Array:
        projection, reaction = self.projection, self.projection.reaction
        guess = field_values("guess", self._problem.guess or Constant(reaction.typical_u), projection.points)
        return projection.roots * (guess - reaction.offset) / projection.scale

    def _reaction_weights(self, values: Array) -> Array:
        return self.projection.fit(self.projection.reacted(values) + self._shift * values)

    def _unshifted(self, inverse: Inverse) -> LinearMap:
        """Returns the map from a solution with the shift to the one without, in the inverse's coordinates."""
        return inverse.shifted(-self._shift) if self._shift else lambda y: y

    def _smoothed(self, inverse: Inverse, values: Array, unshifted: LinearMap | None = None) -> Array:
        """Applies K to values."""
        y = inverse.down(inverse.mixed @ self.projection.fit(values))
        return self.projection.functions @ inverse.up(unshifted(y) if unshifted else y)


def _singular_values(product: LinearMap, size: int) -> Array:
    """Returns the singular values of 1 − `product` on a Krylov space, where the extreme ones show early."""
    start = product(np.random.default_rng(0).standard_normal((size, 2)))
    krylov = krylov_basis(start, [product] * _PROBING_VECTORS, _PROBING_VECTORS)
    return linalg.svdvals(krylov - product(krylov))
