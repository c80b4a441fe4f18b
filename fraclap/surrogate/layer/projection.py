"""A reaction, as a sum of the layer's own units. Then B integrates it, for any u, with no further rule."""

import numpy as np
from scipy import linalg

from fraclap.checks import Array
from fraclap.problems.reaction import Reaction
from fraclap.surrogate.layer.collocation import collocation_points, spacings
from fraclap.surrogate.layer.least_squares import penalties
from fraclap.surrogate.layer.units import Layer

_POINTS_A_UNIT, _FEWEST_POINTS, _MOST_ENTRIES = (2.5, 4), 1024, 2**25
_DAMPING = 1e-13


class Projection:
    """Fits functions at `points`. Values are in units of `scale`, times the `roots` of the weights.

    They have a row for each point, and may have a column for each time.
    """

    def __init__(self, layer: Layer, reaction: Reaction, scale: float, rng: np.random.Generator) -> None:
        count = layer.width * np.clip(_MOST_ENTRIES / layer.width**2, *_POINTS_A_UNIT)
        self.points = collocation_points(layer, max(int(count), _FEWEST_POINTS), rng)
        self.roots, self.reaction, self.scale = np.sqrt(spacings(layer, self.points)), reaction, scale
        self._baseline: tuple[Array | None, Array] | None = None
        self.units = layer.at(self.points)
        self.units *= self.roots[:, None]
        gram = self.units.T @ self.units
        self.penalties = penalties(layer, gram.diagonal(), _DAMPING)
        gram[np.diag_indices(layer.width)] += self.penalties
        self._factor = linalg.cho_factor(gram.T, overwrite_a=True, check_finite=False)

    def fit(self, values: Array) -> Array:
        """Returns the weights."""
        return linalg.cho_solve(self._factor, self.units.T @ values, check_finite=False)

    def reacted(self, values: Array, t: Array | None = None) -> Array:
        """Returns the reaction N to these values of u."""
        points, times, v = self._flat(values, t)
        # An iteration asks for the same times again and again.
        if self._baseline is None or not np.array_equal(self._baseline[0], t):  # type: ignore[arg-type]
            self._baseline = t, self.reaction.baseline(points, times)
        terms = self.reaction.terms(points, times, v) - self._baseline[1]
        return (terms.reshape(values.T.shape) * self.roots).T / self.scale

    def slopes(self, values: Array, t: Array | None = None) -> Array:
        """Returns ∂N/∂u, which has no unit of u and no weight."""
        return self.reaction.slopes(*self._flat(values, t)).reshape(values.T.shape).T

    def _flat(self, values: Array, t: Array | None) -> tuple[Array, Array | None, Array]:
        v = self.scale * (values.T / self.roots).ravel()
        if t is None:
            return self.points, None, v
        return np.tile(self.points, (len(t), 1)), np.repeat(t, len(self.points)), v
