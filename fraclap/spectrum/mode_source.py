"""Builds the two matrices for an eigenvalue problem."""

import numpy as np

from fraclap.checks import Array
from fraclap.problems.problem import has_reaction
from fraclap.surrogate.layer.matrices import JumpRows
from fraclap.surrogate.layer.units import Layer, Sum
from fraclap.surrogate.reaction.modes import Modes
from fraclap.surrogate.targets.eligibility import Pilot
from fraclap.surrogate.targets.frozen import Vibration
from fraclap.surrogate.targets.occupation_source import OccupationSource


class ModeSource(OccupationSource):
    def __init__(self, pilot: Pilot, k: int) -> None:
        super().__init__(pilot)
        self._k, self._points, self.scale = k, pilot.points, 1.0
        self.shift = -self._walks.potential.least if has_reaction(self.problem) else 0.0

    def vibration(self, layer: Layer, weights: Array, values: Array) -> Vibration:
        """Returns the sum of the modes in the rows of `weights`, at a size of about 1."""
        size = np.sqrt(np.mean(Sum(layer, weights.sum(axis=0), 0.0)(self._points) ** 2))
        return Vibration(layer, weights.sum(axis=0) / size, 0.0, Sum(layer, -values @ weights / size, 0.0))

    def _equations(self, layer: Layer, P: int) -> Modes:
        return Modes(layer, P, self._k)

    def _guide(self, layer: Layer, weights: Array) -> Vibration:
        return self.vibration(layer, weights[: self._k, :-1], weights[: self._k, -1] - self.shift)

    def _data_side(self, rows: JumpRows, weights: Array) -> Array:
        return np.zeros((len(weights), 0))
