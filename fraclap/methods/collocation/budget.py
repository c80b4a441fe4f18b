"""Chooses the sizes of a round of collocation, from counts of work and not timings, so that runs repeat."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from fraclap.analysis.sides import Side
from fraclap.bases.basis import Basis
from fraclap.bases.enrichments import Shaped, Vertex
from fraclap.bases.refinement import finest_degree
from fraclap.bases.singularities import Singularities
from fraclap.checks import Array
from fraclap.methods.context import Context
from fraclap.numerics.lattices import LARGEST
from fraclap.numerics.streams import Purpose, stream_key
from fraclap.operators.quadrature import RuleSizes
from fraclap.problems.fields import Constant
from fraclap.sampling.control_variate import Guidance, GuidedWalks
from fraclap.sampling.rules import quadrature_of
from fraclap.sampling.tails import Extremes
from fraclap.sampling.tasks import Replication

FEWEST_NODES = 256
"""The fewest nodes of a quadrature rule. For a smaller M, "auto" prefers walks."""

# A round's work in nominal nanoseconds of one core, by the number of coordinates. More buys more nodes.
_WORK = {1: 1.6e10, 2: 1.6e10, 3: 2.4e10}
# A domain whose queries cost this much, as a mesh's do, gets several times the work.
_COSTLY_QUERY, _COSTLY_FACTOR = 1000, 4
_DETAILED_FACTOR = 2  # The work for nearby exits, where vertices or junctions take many points.
# Points for each basis function, by default and at least, which keep the fit stable; and the fewest points.
_POINTS_A_FUNCTION, _FEWEST_POINTS_A_FUNCTION, _FEWEST_POINTS = 4, 2.5, 1024
# The most basis functions: by default, and ever. The Gram matrix then takes 160 MB and 510 MB.
_MOST_FUNCTIONS, _MOST_FUNCTIONS_EVER = 4500, 8000
# A trial fit's share of the nodes, and their cap: it only has to show where the residual is large.
_TRIAL_SHARE, _TRIAL_NODES = 1 / 5, 1600
# Where B is assembled and the domain is no ball: the source's nodes for each node of the exits.
_SOURCE_SHARE = 0.5
_MISSED_NOISE = 30  # A trial that wants this many times more nodes has met noise that the pilot missed.
# For the strong form: its rules' work in rounds, usually and at most, and the share of it for distant g;
# its most functions, whose error takes two more solves; and its fewest nodes, by the number of angles.
_POINTWISE_WORK, _MOST_POINTWISE_WORK, _FAR_SHARE = 1.5, 4e10, 1 / 12
_MOST_POINTWISE, _FEWEST_POINTWISE = 3000, {0: 512, 1: 768, 2: 1024, 3: 4096}
_NOISY_FAR, _NOISY_FAR_SHARE = 1e-4, 6  # Distant g gets this share while its relative noise is above that.
_NODES_A_DEGREE = 5  # The fewest on a line, where B is assembled.


@dataclass(frozen=True)
class Pilot:
    """A pilot run, which measures the quadrature noise of f and of distant g without any basis.

    `offset` is a typical value of g, and `subspace` the directions of a symmetry, if one is used.
    """

    context: Context
    subspace: Array | None
    offset: float
    points: Array
    _measured: dict[int, tuple[float, float]] = field(default_factory=dict)

    @cached_property
    def singularities(self) -> Singularities:
        proxy, poles = self.context.analysis.proxy, self.context.analysis.potential_poles
        return Singularities.of(Side.of_f(proxy), Basis(proxy.domain, [], self.subspace), poles)

    @property
    def angles(self) -> int:
        """The number of angles about a point on which u depends."""
        d = self.context.problem.d
        return d - 1 if self.subspace is None else min(self.subspace.shape[1] + 1, d - 1)

    def data_term(self, nodes: int) -> tuple[float, float]:
        """Returns the size of Γf + E g(X₁) − `offset`, and the noise of a rule with so many nodes."""
        if nodes not in self._measured:
            self._measured[nodes] = self._measure(nodes)
        return self._measured[nodes]

    def _measure(self, nodes: int) -> tuple[float, float]:
        sizes = RuleSizes(nodes, nodes)
        guidance = Guidance(sizes, self.subspace, Constant(self.offset), False, self.singularities.breaks)
        key = stream_key(self.context.seed, Purpose.PLANNING, 6, nodes)
        tally = GuidedWalks(self.context.walks, guidance).run(
            self.points, Replication(2, 1), key, np.arange(len(self.points))
        )
        return math.hypot(*tally.mean - self.offset) / math.sqrt(len(self.points)), math.sqrt(
            tally.deviations.mean()
        )


@dataclass(frozen=True)
class Budget:
    """What a round may spend. `effort` is 1 by default, and `aim` the residual that is small enough."""

    pilot: Pilot
    M: int | None
    P: int | None
    effort: float
    aim: float

    @property
    def growth(self) -> float:
        return float(self.effort**0.4)

    @property
    def most_functions(self) -> int:
        return int(
            min(
                self.growth * _MOST_FUNCTIONS,
                _MOST_FUNCTIONS_EVER,
                (self.P or math.inf) / _FEWEST_POINTS_A_FUNCTION,
            )
        )

    def points(self, basis: Basis) -> int:
        return self.P or max(_POINTS_A_FUNCTION * basis.width, _FEWEST_POINTS)

    def trial_points(self, basis: Basis) -> int:
        return min(self.points(basis), max(3 * basis.width, _FEWEST_POINTS))

    def trial_sizes(self, basis: Basis) -> RuleSizes:
        full = self.sizes(basis, math.inf)
        near = np.clip(
            _TRIAL_SHARE * full.rays * full.count, FEWEST_NODES, _TRIAL_NODES * max(self.effort, 1)
        )
        # The data's noise falls so fast that a smaller rule would hide much more.
        return RuleSizes.of(basis.domain, max(full.source // 2, FEWEST_NODES), int(near))

    def sizes(self, basis: Basis, near_wanted: float) -> RuleSizes:
        """Returns rules of at most M nodes, or else those that reach the aim or that the work allows."""
        domain, problem = basis.domain, self.pilot.context.problem
        varying = sum(not isinstance(field, Constant) for field in (problem.f, problem.g))
        work = self._work(basis)
        # Trials read the data nearly as often again, so these get half of the work, but in a flat ball.
        data_cost = (varying * (70 + 10 * domain.d) + self._extra_cost) * self._pieces
        most = self.M or int(work / max(data_cost, 1) / (1 if basis.is_flat_ball else 2))
        data = self._data_nodes(basis, most) if varying else FEWEST_NODES
        if domain.is_its_inscribed_ball:
            is_noisier = _MISSED_NOISE * data < near_wanted < math.inf
            return RuleSizes.of(domain, int(max(min(near_wanted, most / 4), data)) if is_noisier else data, 0)
        if any(isinstance(each, Vertex | Shaped) for each in basis.enrichments):
            work *= _DETAILED_FACTOR
        near = self.M or (work - data * data_cost) / self._near_cost(basis)
        return RuleSizes.of(domain, data, int(max(min(near, near_wanted), FEWEST_NODES)))

    def _data_nodes(self, basis: Basis, most: int) -> int:
        """Returns the fewest nodes with which the data's noise meets the aim, but at most `most`."""
        data = FEWEST_NODES
        while data < min(most, LARGEST):
            if self.pilot.data_term(data)[1] <= self.aim:
                # Where that is cheap, twice as many: the pilot's few points may miss the noisiest.
                return min(data * (2 if basis.dimensions < 3 else 1), most)
            data = min(2 * data, most)
        return data

    @property
    def _extra_cost(self) -> float:
        """What costly data add to a node. The initial data are read at few points."""
        costs = self.pilot.context.analysis.extra_costs
        return sum(cost for name, cost in costs.items() if name != "initial")

    @property
    def _pieces(self) -> int:
        """About how many times a ray's work grows where it is cut at the data's jumps."""
        return 1 + 2 * len(self.pilot.singularities.quadrics)

    def _work(self, basis: Basis) -> float:
        """Returns what a point may cost."""
        work = _WORK[basis.dimensions] * self.effort / self.points(basis)
        return work * (_COSTLY_FACTOR if basis.domain.query_cost > _COSTLY_QUERY else 1)

    def _near_cost(self, basis: Basis) -> float:
        """Returns the cost of a node on each piece of a ray."""
        domain, points = basis.domain, self.pilot.points
        rules = quadrature_of(
            self.pilot.context.analysis.proxy, RuleSizes(8, 8, 64, 1), basis.subspace, Extremes()
        )
        landed = rules.equations(points, np.arange(len(points), dtype=np.uint64)).landings.x.T
        queries = min(3 * domain.query_cost, 2000)
        return 2 * (50 + 5 * domain.d + queries) + len(landed) / (64 * len(points)) * basis.cost(landed)


class OccupationBudget(Budget):
    """The budget with B: the basis is read at the source's nodes too, and the data for each snapshot."""

    def trial_sizes(self, basis: Basis) -> RuleSizes:
        return self.sizes(
            basis, 0 if basis.domain.d == 1 else _TRIAL_SHARE * self.sizes(basis, math.inf).nodes
        )

    def sizes(self, basis: Basis, near_wanted: float) -> RuleSizes:
        domain, analysis = basis.domain, self.pilot.context.analysis
        varying = sum(not isinstance(field, Constant) for field in (analysis.problem.f, analysis.problem.g))
        extra = (times := len(analysis.snapshots.times)) * self._extra_cost
        data_cost = (1 + varying) * 70 + (1 + varying * times) * (25 + 5 * domain.d) + extra
        cost = data_cost + (2 + 1.5 * len(analysis.splitting.varying)) * basis.cost(self.pilot.points)
        # Each pole of c has a rule of its own.
        cost *= 1 + len(analysis.potential_poles)
        if not domain.is_its_inscribed_ball:
            cost = _SOURCE_SHARE * cost / 2 + data_cost + self._near_cost(basis)
        if domain.d == 1:
            # On a line, rules converge very fast once they resolve the basis, and are useless before.
            near_wanted = max(near_wanted, _NODES_A_DEGREE * finest_degree(basis), 2 * FEWEST_NODES)
        nodes = int(
            max(min(self.M or self._work(basis) / cost / math.sqrt(self._pieces), near_wanted), FEWEST_NODES)
        )
        sizes = RuleSizes.of(domain, nodes, nodes)
        return (
            sizes
            if domain.is_its_inscribed_ball
            else replace(sizes, source=int(_SOURCE_SHARE * sizes.source))
        )


class PointwiseBudget(Budget):
    """The budget of the strong form, which reads f at the points alone. Only jumps need quadrature."""

    @property
    def most_functions(self) -> int:
        """In high dimension, as many as can be given rules of the least useful size."""
        cost = _POINTS_A_FUNCTION * self._fewest * self._node_cost
        affordable = math.inf if self._is_local else _MOST_POINTWISE_WORK * self.effort / cost
        return int(min(super().most_functions, self.growth * _MOST_POINTWISE, max(affordable, 300)))

    def trial_sizes(self, basis: Basis) -> RuleSizes:
        near = min(_TRIAL_SHARE * self._affordable(basis), _TRIAL_NODES * max(self.effort, 1))
        return self.sizes(basis, 0 if basis.domain.d == 1 else near)

    def sizes(self, basis: Basis, near_wanted: float) -> RuleSizes:
        domain, analysis = basis.domain, self.pilot.context.analysis
        if self._is_local:
            return RuleSizes(FEWEST_NODES, FEWEST_NODES)
        if domain.d == 1:
            least = max(_NODES_A_DEGREE * finest_degree(basis), self._fewest)
            near_wanted = min(max(near_wanted, least), 4 * least)
        near = far = int(max(min(self._affordable(basis), near_wanted), self._fewest))
        if not isinstance(analysis.problem.g, Constant):
            cost = self._node_cost + analysis.extra_costs.get("g", 0)
            most = self._work(basis) / cost / len(analysis.snapshots.times)
            far = max(self._data_nodes(basis, self.M or int(_FAR_SHARE * most)), near)
            # A g that oscillates far away is noisy under a heavy tail, and then worth far more work.
            if not self.M and near_wanted > _TRIAL_NODES * max(self.effort, 1):
                lenient = replace(self, aim=max(self.aim, _NOISY_FAR * self.pilot.data_term(FEWEST_NODES)[0]))
                far = max(lenient._data_nodes(basis, int(_NOISY_FAR_SHARE * most)), far)
        return replace(RuleSizes.of(domain, near, near), far=min(far, LARGEST))

    @property
    def _is_local(self) -> bool:
        return self.pilot.context.problem.operator.is_local

    @property
    def _fewest(self) -> int:
        return max(min(self.M or LARGEST, _FEWEST_POINTWISE[self.pilot.angles]), FEWEST_NODES)

    @property
    def _node_cost(self) -> float:
        domain = self.pilot.context.problem.domain
        return 150 + 12 * domain.d + min(6 * domain.query_cost, 4000)

    def _affordable(self, basis: Basis) -> float:
        cost = 2 * basis.cost(self.pilot.points) + self._node_cost
        return self.M or _POINTWISE_WORK * self._work(basis) / cost / math.sqrt(self._pieces)
