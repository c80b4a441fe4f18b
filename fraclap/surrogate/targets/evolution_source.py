"""Builds the equations of one jump for a spectral network in time."""

import math

import numpy as np

from fraclap.checks import Array
from fraclap.problems.problem import Constant, exterior_values
from fraclap.surrogate.evolution.frozen import Evolution
from fraclap.surrogate.evolution.march import March
from fraclap.surrogate.evolution.time_grid import TimeGrid, fitted_edges, graded_edges
from fraclap.surrogate.layer.collocation import spacings
from fraclap.surrogate.layer.matrices import JumpRows
from fraclap.surrogate.layer.units import Layer, Sum
from fraclap.surrogate.targets.eligibility import Pilot
from fraclap.surrogate.targets.equation_source import EquationSource
from fraclap.surrogate.targets.row_shards import RowStore
from fraclap.surrogate.targets.rule_budget import EvolutionBudget
from fraclap.surrogate.targets.times import drawn_times, time_scale, typical_stay
from fraclap.walk.clock.runner import ClockWalks

# The first slab: by how much of itself u may change there, and the range of its length in time scales.
_FIRST_CHANGE, _FIRST_LENGTHS = 1e-5, (1e-16, 1e-7)
_PROBED_TIMES, _POINTS_FOR_THE_GRID = 24, 32
_LAYER_DEPTH, _ROUGH_START = 0.01, 1e-4


class EvolutionSource(EquationSource):
    _trials, _budget_type = 2, EvolutionBudget

    def __init__(self, pilot: Pilot) -> None:
        super().__init__(pilot)
        problem, walks = self.problem, self.walked.walks
        assert isinstance(walks, ClockWalks) and problem.T is not None
        self._snapshots = snapshots = walks.snapshots
        self.store, scale = RowStore(self.walked.store, snapshots.times), time_scale(problem)
        self._stay = typical_stay(problem)
        edges = graded_edges(
            problem.T, scale, scale * np.clip(_FIRST_CHANGE ** (1 / problem.beta), *_FIRST_LENGTHS)
        )
        if snapshots.varies:
            edges = fitted_edges(
                edges, lambda t: snapshots.samples(t, _POINTS_FOR_THE_GRID), snapshots.traced_times
            )
        self.grid = TimeGrid(edges, problem.beta)
        self._combinations = snapshots.weights(self.grid.nodes)
        self.offset = problem.g.value if isinstance(problem.g, Constant) else 0.0
        stay = min(self._stay, problem.T**problem.beta)
        parts = (
            snapshots.initial_values - self.offset,
            snapshots.g_values - self.offset,
            stay * snapshots.f_values,
        )
        self.scale = math.hypot(*(np.quantile(np.abs(part), 0.9) or np.abs(part).max() for part in parts))
        # Data too narrow for the typical points still need a unit.
        self.scale = self.scale or float(walks.unseen_error(np.array(problem.T), 1))

    def probed(self, points: Array) -> tuple[Array, Array]:
        """Gives runs of the points a few times, since freezing one takes a while."""
        t, shares = drawn_times(
            self.problem, _PROBED_TIMES, np.random.default_rng(self._key()), early_share=0.5
        )
        runs = np.arange(len(points)) * _PROBED_TIMES // len(points)
        return np.column_stack([points, t[runs]]), shares[runs]

    def _hidden_squares(self, guide: Sum | Evolution, points: Array) -> Array | float:
        """Rough initial data are missed at about the units' spacing. The boundary has a chart of its own."""
        assert isinstance(guide, Evolution)
        layer, domain = guide.layer, self.problem.domain
        rate = layer.width ** (self.problem.alpha / layer.dimensions) / self._stay
        misses = guide.start_miss(self.problem)(points) / (self.scale or 1)
        is_deep = domain.signed_distance(points) < -_LAYER_DEPTH * domain.size
        squares = is_deep * spacings(layer, points) * misses**2 * self.grid.lingering(rate)
        return squares if squares.mean() > _ROUGH_START**2 else 0.0

    def _guide(self, layer: Layer, weights: Array) -> Evolution:
        return Evolution(layer, self.grid, weights, self.offset)

    def _equations(self, layer: Layer, P: int) -> March:
        return March(layer, P, self.grid, self._combinations, self._stay)

    def _right_side(self, rows: JumpRows, weights: Array) -> Array:
        return weights[:, None] * np.hstack([rows.occupied, rows.known / (self.scale or 1)])

    def _boundary_side(self, layer: Layer, edge: Array) -> Array:
        g = [
            exterior_values(layer.domain, self.problem.g, edge, t=np.full(len(edge), t))
            for t in self._snapshots.times
        ]
        return np.column_stack([np.zeros((len(edge), layer.width)), *g, np.zeros(len(edge))]) / (
            self.scale or 1
        )
