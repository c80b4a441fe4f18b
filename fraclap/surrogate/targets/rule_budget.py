"""Chooses the sizes of a round of equations: by counts of work, never clocks, so that runs repeat."""

import math
from dataclasses import dataclass, replace

import numpy as np

from fraclap.problems.problem import Constant
from fraclap.surrogate.layer.units import Layer
from fraclap.surrogate.targets.eligibility import FEWEST_NODES, Pilot
from fraclap.walk.clock.runner import ClockWalks
from fraclap.walk.rules.equations import JumpRules, RuleSizes
from fraclap.walk.rules.lattices import LARGEST

# In nanoseconds of one core, by the number of the layer's coordinates.
_WORK = {1: 1.6e10, 2: 1.6e10, 3: 2.4e10}
# A domain whose queries cost this much, as a mesh's do, gets several times the work.
_COSTLY_QUERY, _COSTLY_FACTOR = 1000, 4
_POINTS_A_UNIT, _FEWEST_POINTS_A_UNIT, _FEWEST_POINTS = 4, 2.5, 1024
_MOST_UNITS, _MOST_UNITS_EVER = 4500, 8000
_TRIAL_SHARE, _TRIAL_NODES = 1 / 5, 1600
# With B and off a ball: the source's nodes for each exit's.
_SOURCE_SHARE = 0.5


@dataclass(frozen=True)
class Budget:
    """What a round may spend. `effort` is 1 by default, and `aim` the defect that is small enough."""

    pilot: Pilot
    M: int | None
    P: int | None
    effort: float
    aim: float

    @property
    def growth(self) -> float:
        return float(self.effort**0.4)

    @property
    def most_units(self) -> int:
        return int(
            min(self.growth * _MOST_UNITS, _MOST_UNITS_EVER, (self.P or math.inf) / _FEWEST_POINTS_A_UNIT)
        )

    def points(self, layer: Layer) -> int:
        return self.P or max(_POINTS_A_UNIT * layer.width, _FEWEST_POINTS)

    def trial_points(self, layer: Layer) -> int:
        return min(self.points(layer), max(3 * layer.width, _FEWEST_POINTS))

    def trial_sizes(self, layer: Layer) -> RuleSizes:
        full = self.sizes(layer, math.inf)
        near = np.clip(
            _TRIAL_SHARE * full.rays * full.count, FEWEST_NODES, _TRIAL_NODES * max(self.effort, 1)
        )
        # The data's noise falls so fast that a smaller rule would hide much more.
        return RuleSizes.of(layer.domain, max(full.source // 2, FEWEST_NODES), int(near))

    def sizes(self, layer: Layer, near_wanted: float) -> RuleSizes:
        """Returns rules of at most M nodes, or else those that reach the aim or that the work allows."""
        domain, problem = layer.domain, self.pilot.source.problem
        varying = sum(not isinstance(field, Constant) for field in (problem.f, problem.g))
        work = self._work(layer)
        # Trials read the data nearly as often again, so these get half of the work, but in a flat ball.
        data_cost = varying * (70 + 10 * domain.d)
        most = self.M or int(work / max(data_cost, 1) / (1 if layer.is_flat_ball else 2))
        data = FEWEST_NODES
        while varying and data < min(most, LARGEST):
            if self.pilot.data_term(data)[1] <= self.aim:
                # Where that is cheap, twice as many: the pilot's few points may miss the noisiest.
                data = min(data * (2 if layer.dimensions < 3 else 1), most)
                break
            data = min(2 * data, most)
        if domain.is_its_inscribed_ball:
            return RuleSizes.of(domain, data, 0)
        near = self.M or (work - data * data_cost) / self._near_cost(layer)
        return RuleSizes.of(domain, data, int(max(min(near, near_wanted), FEWEST_NODES)))

    def _work(self, layer: Layer) -> float:
        """Returns what a point may cost."""
        work = _WORK[layer.dimensions] * self.effort / self.points(layer)
        return work * (_COSTLY_FACTOR if layer.domain.query_cost > _COSTLY_QUERY else 1)

    def _near_cost(self, layer: Layer) -> float:
        """Returns the cost of a node on each piece of a ray."""
        domain, points = layer.domain, self.pilot.points
        rules = JumpRules(self.pilot.source.walks.steady, RuleSizes(8, 8, 64, 1), layer.basis)
        landed = rules.equations(points, np.arange(len(points), dtype=np.uint64)).landings.x.T
        queries = min(3 * domain.query_cost, 2000)
        return 2 * (50 + 5 * domain.d + queries) + len(landed) / (64 * len(points)) * layer.cost(landed)


class OccupationBudget(Budget):
    """For B the units are read at the source's nodes too, and the data once for each snapshot."""

    def trial_sizes(self, layer: Layer) -> RuleSizes:
        return self.sizes(layer, _TRIAL_SHARE * self.sizes(layer, math.inf).nodes)

    def sizes(self, layer: Layer, near_wanted: float) -> RuleSizes:
        domain, walks = layer.domain, self.pilot.source.walks
        assert isinstance(walks, ClockWalks)
        varying = sum(not isinstance(field, Constant) for field in (walks.problem.f, walks.problem.g))
        data_cost = (1 + varying) * 70 + (1 + varying * len(walks.snapshots.times)) * (25 + 5 * domain.d)
        cost = data_cost + (2 if isinstance(walks.reaction.potential, Constant) else 3.5) * layer.cost(
            self.pilot.points
        )
        if not domain.is_its_inscribed_ball:
            cost = _SOURCE_SHARE * cost / 2 + data_cost + self._near_cost(layer)
        nodes = int(max(min(self.M or self._work(layer) / cost, near_wanted), FEWEST_NODES))
        sizes = RuleSizes.of(domain, nodes, nodes)
        return (
            sizes
            if domain.is_its_inscribed_ball
            else replace(sizes, source=int(_SOURCE_SHARE * sizes.source))
        )
