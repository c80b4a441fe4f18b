"""Projects the reaction N(u) onto the basis, so that B integrates it for any u with no new quadrature."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import linalg

from fraclap.bases.basis import Basis
from fraclap.bases.fitting import Fitting
from fraclap.checks import Array, Field
from fraclap.problems.fields import initial_values
from fraclap.problems.splitting import Splitting
from fraclap.problems.terms import LinearTerm


class Projection(Fitting):
    """A fit of the reaction. Values are passed as roots × u / `scale`, perhaps with a column a time."""

    def __init__(self, basis: Basis, reaction: Splitting, scale: float, rng: np.random.Generator) -> None:
        super().__init__(basis, rng)
        self._basis, self.reaction, self.scale = basis, reaction, scale
        self._baseline: tuple[Array | None, Array] | None = None

    def applied(self, terms: Sequence[LinearTerm]) -> Callable[[Array], Array]:
        """Returns the sum of linear terms as a map of columns of values."""
        stencils = [pair for term in terms for pair in term.stencil(self.points, None)]
        diagonal = sum((weights for weights, y in stencils if y is self.points), np.zeros(len(self.points)))
        others = [
            (self.roots * weights)[:, None] * self._basis.at(y)
            for weights, y in stencils
            if y is not self.points
        ]
        return lambda values: diagonal[:, None] * values + sum(rows @ self.fit(values) for rows in others)

    def orthonormal(self) -> tuple[Array, Array]:
        """Returns Q and R, where Q R is `functions`, and the fit is R⁻¹Qᵀ."""
        root = np.triu(self._factor[0])
        return linalg.solve_triangular(root, self.functions.T, trans="T", check_finite=False).T, root

    def initial_weights(self, initial: Field) -> Array:
        """Returns the coefficients that fit the initial data."""
        values = initial_values(initial, self.points) - self.reaction.offset
        return self.fit(self.roots * values / self.scale)

    def reacted(self, values: Array, t: Array | None = None) -> Array:
        """Returns N(u) for these values of u, scaled as they are."""
        points, times, v = self._flat(values, t)
        # An iteration asks for the same times again and again.
        if self._baseline is None or not np.array_equal(self._baseline[0], t):  # type: ignore[arg-type]
            self._baseline = t, self.reaction.baseline(points, times)
        terms = self.reaction.terms(points, times, v) - self._baseline[1]
        return (terms.reshape(values.T.shape) * self.roots).T / self.scale

    def slopes(self, values: Array, t: Array | None = None) -> Array:
        """Returns ∂N/∂u at these values, without the factors `roots` and `scale`."""
        return self.reaction.slopes(*self._flat(values, t), self.scale).reshape(values.T.shape).T

    def _flat(self, values: Array, t: Array | None) -> tuple[Array, Array | None, Array]:
        v = self.scale * (values.T / self.roots).ravel()
        if t is None:
            return self.points, None, v
        return np.tile(self.points, (len(t), 1)), np.repeat(t, len(self.points)), v
