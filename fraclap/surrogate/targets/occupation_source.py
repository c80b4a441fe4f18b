"""Builds equations that need both matrices of one jump. By themselves they are steady, with a reaction."""

import math
from functools import partial

import numpy as np

from fraclap.checks import Array, field_values
from fraclap.problems.problem import Constant, has_reaction
from fraclap.surrogate.layer.least_squares import LeastSquares
from fraclap.surrogate.layer.matrices import JumpRows
from fraclap.surrogate.layer.projection import Projection
from fraclap.surrogate.layer.units import Layer
from fraclap.surrogate.reaction.balance import Balance
from fraclap.surrogate.targets.eligibility import Pilot
from fraclap.surrogate.targets.equation_source import EquationSource
from fraclap.surrogate.targets.frozen import FrozenWalks
from fraclap.surrogate.targets.row_shards import RowStore
from fraclap.surrogate.targets.rule_budget import OccupationBudget
from fraclap.walk.clock.potential import typical_stay
from fraclap.walk.clock.runner import ClockWalks


class OccupationSource(EquationSource):
    """Its matrix A holds the potential, plus `shift`."""

    _trials, _budget_type, _guided_type = 2, OccupationBudget, FrozenWalks

    def __init__(self, pilot: Pilot) -> None:
        super().__init__(pilot)
        problem, walks = self.problem, self.walked.walks
        assert isinstance(walks, ClockWalks)
        self._walks, self._snapshots, self._reaction = walks, walks.snapshots, walks.reaction
        self.store = RowStore(self.walked.store, walks.snapshots.times)
        self.offset, self.shift, self._stay = walks.reaction.offset, 0.0, typical_stay(problem)
        life = min(self._stay, (problem.T or math.inf) ** problem.beta)
        self._stiffness = 0.0
        if has_reaction(problem):
            self._stiffness = max(walks.potential.greatest, 0) * self._stay
            life /= 1 + max(walks.potential.least, 0) * life
        starts = self._snapshots.initial_values
        if problem.guess:
            starts = field_values("guess", problem.guess, pilot.points)
        parts = (
            starts - self.offset,
            self._snapshots.g_values - self.offset,
            life * self._snapshots.f_values,
        )
        self.scale = math.hypot(
            *(np.quantile(np.abs(part), 0.9) or np.abs(part).max() for part in parts if part.size)
        )
        # Data too narrow for the typical points still need a unit.
        self.scale = self.scale or float(walks.unseen_error(problem.T or math.inf, 1))

    def _equations(self, layer: Layer, P: int) -> LeastSquares:
        return Balance(layer, P, self.problem, partial(self._projection, layer), self._stay)

    def _projection(self, layer: Layer) -> Projection:
        return Projection(layer, self._reaction, self.scale or 1, np.random.default_rng(self._key(0, 4)))

    def _matrix(self, rows: JumpRows, layer: Layer) -> Array:
        c, matrix = self._reaction.potential, rows.matrix(layer)
        if not isinstance(c, Constant):
            matrix += rows.occupied[:, layer.width :]
        if factor := self.shift + (c.value if isinstance(c, Constant) else 0):
            matrix += factor * rows.occupied[:, : layer.width]
        return matrix

    def _right_side(self, rows: JumpRows, weights: Array) -> Array:
        width = rows.occupied.shape[1] // (1 if isinstance(self._reaction.potential, Constant) else 2)
        return np.column_stack([weights[:, None] * rows.occupied[:, :width], self._data_side(rows, weights)])

    def _boundary_side(self, layer: Layer, edge: Array) -> Array:
        return np.column_stack([np.zeros((len(edge), layer.width)), self._boundary_data(layer, edge)])

    def _data_side(self, rows: JumpRows, weights: Array) -> Array:
        return super()._right_side(rows, weights)

    def _boundary_data(self, layer: Layer, edge: Array) -> Array:
        return super()._boundary_side(layer, edge)
