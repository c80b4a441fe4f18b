"""Solves  A a = Γf₀ + E g(X₁) + B p(a),  where A holds the potential, and p are the reaction's weights."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
from scipy import linalg

from fraclap.checks import Array, field_values
from fraclap.errors import InputError
from fraclap.problems.problem import Constant, Problem
from fraclap.surrogate.layer.inverse import Inverse, InverseEquations, Operator, krylov_basis
from fraclap.surrogate.layer.least_squares import DAMPINGS
from fraclap.surrogate.layer.projection import Projection
from fraclap.surrogate.layer.units import Layer
from fraclap.surrogate.reaction.newton import FixedPoint, NoSolution
from fraclap.variables import takes_u
from fraclap.walk.threads import one_blas_thread

_PROBING_VECTORS, _PROBING_DAMPING = 48, 1e-13


class Balance(InverseEquations):
    """`stay` is about the time that a flight spends in the domain."""

    dampings = DAMPINGS[1:]

    def __init__(
        self, layer: Layer, count: int, problem: Problem, project: Callable[[], Projection], stay: float
    ) -> None:
        super().__init__(layer, count, 1)
        self._problem, self._project, self._stay = problem, project, stay

    def misfits(self, rows: Array, weights: Array) -> Array:
        width = self._layer.width
        residuals = rows[:, :width] @ weights - rows[:, -1]
        if takes_u(self._problem.f):
            residuals -= rows[:, width:-1] @ self._reaction_weights(self._projection.units @ weights)
        return residuals**2

    def amplification(self, weights: Array) -> float:
        """The error is (1 − K N′)⁻¹ (1 − K c) times the frozen problem's, where K inverts (−Δ)^{α/2} + c."""
        c, factor = self._problem.c, 1.0
        is_harmless = isinstance(c, Constant) and c.value >= 0
        if is_harmless and not takes_u(self._problem.f):
            return factor
        projection, solved = self._projection, partial(self._smoothed, self._inverse(_PROBING_DAMPING))
        if not is_harmless:
            factor *= max(_gains(solved, field_values("c", c, projection.points)).max(), 1)
        if takes_u(self._problem.f):
            factor /= min(_gains(solved, projection.slopes(projection.units @ weights)).min(), 1)
        return factor

    @cached_property
    def _projection(self) -> Projection:
        return self._project()

    def _solved(self, weights: Array, damping: float) -> Array | None:
        inverse = self._inverse(damping)
        # The damping holds the weights near those of the last step.
        slopes = self.moments[:, -1] - linalg.blas.dsymv(1.0, self.gram, weights, lower=True)
        linear = weights + inverse.up(inverse.down(slopes))
        if not takes_u(self._problem.f):
            return linear
        projection = self._projection
        start = projection.units @ weights if weights.any() else self._guess()
        equation = FixedPoint(
            projection.units @ linear,
            partial(self._smoothed, inverse),
            projection.reacted,
            projection.slopes,
            1 / self._stay,
        )
        try:
            with one_blas_thread():
                values = equation.solved(start, is_near=bool(weights.any() or self._problem.guess))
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

    def _guess(self) -> Array:
        projection, reaction = self._projection, self._projection.reaction
        guess = field_values("guess", self._problem.guess or Constant(reaction.typical_u), projection.points)
        return projection.roots * (guess - reaction.offset) / projection.scale

    def _reaction_weights(self, values: Array) -> Array:
        return self._projection.fit(self._projection.reacted(values))

    def _smoothed(self, inverse: Inverse, values: Array) -> Array:
        """Applies K to values."""
        return self._projection.units @ inverse.up(inverse.down(inverse.mixed @ self._projection.fit(values)))


def _gains(inverse: Operator, factors: Array) -> Array:
    """Returns the singular values of 1 − K × factors on a Krylov space, where the extreme ones show early."""

    def product(values: Array) -> Array:
        return inverse(factors[:, None] * values)

    start = product(np.random.default_rng(0).standard_normal((len(factors), 2)))
    basis = krylov_basis(start, [product] * _PROBING_VECTORS, _PROBING_VECTORS)
    return linalg.svdvals(basis - product(basis))
