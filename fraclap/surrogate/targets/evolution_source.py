"""Builds the equations of one jump for a spectral network in time."""

from typing import Any

import numpy as np

from fraclap.checks import Array
from fraclap.problems.problem import exterior_values, has_reaction
from fraclap.surrogate.evolution.evolution import Evolution
from fraclap.surrogate.evolution.march import Course, March
from fraclap.surrogate.evolution.time_grid import TimeGrid, fitted_edges, graded_edges
from fraclap.surrogate.layer.collocation import spacings
from fraclap.surrogate.layer.matrices import JumpRows
from fraclap.surrogate.layer.units import Layer, Sum
from fraclap.surrogate.targets.eligibility import Pilot
from fraclap.surrogate.targets.equation_source import EquationRound
from fraclap.surrogate.targets.occupation_source import OccupationSource
from fraclap.surrogate.targets.times import drawn_times, time_scale
from fraclap.variables import is_timed

# The first slab: by how much of itself u may change there, and the range of its length in time scales.
_FIRST_CHANGE, _FIRST_LENGTHS = 1e-5, (1e-16, 1e-7)
_PROBED_TIMES, _POINTS_FOR_THE_GRID = 24, 32
_LAYER_DEPTH, _ROUGH_START = 0.01, 1e-4


class EvolutionSource(OccupationSource):
    def __init__(self, pilot: Pilot) -> None:
        super().__init__(pilot)
        problem, snapshots, scale = self.problem, self._snapshots, time_scale(self.problem)
        assert problem.T is not None
        if has_reaction(problem):
            potential = self._walks.potential
            scale = time_scale(problem, max(potential.greatest, -potential.least))
            self.shift = 0.0 if is_timed(problem.c) else max(-potential.least, 0)
        edges = graded_edges(
            problem.T, scale, scale * np.clip(_FIRST_CHANGE ** (1 / problem.beta), *_FIRST_LENGTHS)
        )
        if snapshots.varies:
            edges = fitted_edges(
                edges, lambda t: snapshots.samples(t, _POINTS_FOR_THE_GRID), snapshots.traced_times
            )
        self.grid = TimeGrid(edges, problem.beta)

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

    def _round(self, *arguments: Any) -> EquationRound:
        """A later round starts from the grid that this one needed."""
        posed = super()._round(*arguments)
        assert isinstance(posed.equations, March)
        self.grid = posed.equations.grid
        return posed

    def _guide(self, layer: Layer, weights: Array) -> Evolution:
        return Evolution(layer, self.grid, self.scale * weights, self.offset)

    def _equations(self, layer: Layer, P: int) -> March:
        project = None if self._reaction.is_zero else self._projection
        course = Course(self._snapshots.weights, self._stay, self.shift, has_reaction(self.problem), project)
        return March(layer, P, self.grid, course)

    def _data_side(self, rows: JumpRows, weights: Array) -> Array:
        return weights[:, None] * rows.known / (self.scale or 1)

    def _boundary_data(self, layer: Layer, edge: Array) -> Array:
        g = [
            exterior_values(layer.domain, self.problem.g, edge, t=np.full(len(edge), t)) - self.offset
            for t in self._snapshots.times
        ]
        return np.column_stack([*g, np.zeros(len(edge))]) / (self.scale or 1)
