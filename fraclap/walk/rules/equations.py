"""One jump as an equation, u(x) = E u(X₁) + Γf(x), with both integrals taken by rules."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from fraclap.checks import Array, Field, field_values
from fraclap.geometry.domain import Domain
from fraclap.geometry.rays import can_cut, crossings
from fraclap.problems.problem import Constant, Problem, exterior_values
from fraclap.walk.laws import mean_exit_time
from fraclap.walk.potentials import column_squares
from fraclap.walk.rules.fans import Origins, fan_from
from fraclap.walk.rules.lattices import LARGEST
from fraclap.walk.rules.nodes import Nodes, exit_nodes, green_nodes
from fraclap.walk.tails import Extremes
from fraclap.walk.uniforms import Keys, branched

# In half diagonals of the domain's box: the sphere beyond which g has a rule of its own.
_HORIZON = 1.05
_COORDINATES_AT_ONCE = 2**16


@dataclass(frozen=True)
class RuleSizes:
    """The nodes a point: for f, for g far away, and for the exits nearby, as `rays` × `count` a piece.

    Without rays, the exits nearby are left out: that serves a ball, and measures the noise of the rest.
    """

    source: int
    far: int
    rays: int = 0
    count: int = 0

    @classmethod
    def of(cls, domain: Domain, data: int, near: int) -> "RuleSizes":
        """Takes `data` nodes for f and for g, and shares out `near` nodes between rays and their pieces."""
        data = min(data, LARGEST)
        if domain.is_its_inscribed_ball:
            return cls(data, data)
        if domain.d == 1:
            return cls(data, data, 2, max(near // 2, 1))
        count = 1 if not can_cut(domain) else max(round(math.sqrt(near / 32)), 6) if domain.d == 2 else 4
        count = max(count, math.ceil(near / LARGEST))
        return cls(data, data, max(near // count, 1), count)

    @property
    def nodes(self) -> int:
        """The size of the largest rule."""
        return max(self.source, self.far, self.rays * self.count)


class Equations(NamedTuple):
    """At each point, own × u(x) − Σ weight × u(node) − known has the mean 0 if u is the solution.

    For any other function, its mean is that function's defect. The `landings` all lie in the domain.
    """

    own: Array
    landings: Nodes
    known: Array

    def defects(self, function: Field, points: Array) -> Array:
        """Estimates the defect of a function, which is only read inside the domain."""
        values = function(np.hstack([points.T, self.landings.x]).T)
        return self.own * values[: len(points)] - self.landings.sums(values[len(points) :]) - self.known


class JumpRules:
    """Builds a problem's rules, for points and their random streams.

    `basis`, if given, holds the directions on which the problem is thought to depend, besides the radius.
    """

    def __init__(self, problem: Problem, sizes: RuleSizes, basis: Array | None = None) -> None:
        self.problem, self.sizes, self._basis = problem, sizes, basis
        self._domain, self._alpha = problem.domain, problem.alpha
        self._extremes = Extremes()

    def batches(self, n: int) -> Iterator[slice]:
        """Cuts n points into groups whose nodes fit the cache."""
        stride = max(_COORDINATES_AT_ONCE // (max(self._domain.d, 2) * self.sizes.nodes), 1)
        return (slice(first, first + stride) for first in range(0, n, stride))

    def equations(self, points: Array, streams: Keys) -> Equations:
        domain, g, origins = self._domain, self.problem.g, Origins.of(self._domain, points)
        known, own = self._source_term(origins, streams), np.ones(len(points))
        none = Nodes(np.zeros((domain.d, 0)), np.zeros(0), np.zeros(len(points) + 1, np.int64))
        if domain.is_its_inscribed_ball:
            return Equations(own, none, known + self._exit_term(origins, streams))
        near = self._near_exits(origins, streams) if self.sizes.rays else none
        inside = domain.contains(near.x.T)
        landings = near.where(inside)
        if isinstance(g, Constant):
            return Equations(own, landings, known + g.value * (1 - landings.sums()))
        # With the rules' own mass in the place of 1, a constant has no noise.
        own = landings.sums()
        for nodes in (near.where(~inside), self._far_exits(origins, streams)):
            own, known = own + nodes.sums(), known + nodes.sums(self._read_g(nodes.x.T))
        return Equations(own, landings, known)

    def occupation(self, origins: Origins, streams: Keys) -> tuple[Array, Nodes]:
        """Returns the rule for Γ: the weight of each origin itself, and the other nodes."""
        fan = fan_from(origins, self.sizes.source, branched(streams, 1), self._basis)
        nodes = green_nodes(origins, fan, self._alpha, 2 * self._domain.resolution)
        return self._mean_times(origins) - nodes.sums(), nodes

    def take_extremes(self) -> Extremes:
        """Returns the least and the greatest f that were read since the last call."""
        extremes, self._extremes = self._extremes, Extremes()
        return extremes

    def _mean_times(self, origins: Origins) -> Array:
        return mean_exit_time(self._domain.d, self._alpha) * origins.rooms ** (self._alpha / 2)

    def _source_term(self, origins: Origins, streams: Keys) -> Array:
        f = self.problem.f
        if isinstance(f, Constant):
            return f.value * self._mean_times(origins)
        return self._integrated(partial(field_values, "f", f), origins, streams)

    def _integrated(self, source: Field, origins: Origins, streams: Keys) -> Array:
        own, nodes = self.occupation(origins, streams)
        values = source(nodes.x.T)
        self._extremes.add(values if values.ndim == 1 else values.sum(axis=0), nodes.x.T)
        return own * source(origins.x.T) + nodes.sums(values)

    def _read_g(self, points: Array, may_touch: bool = True) -> Array:
        g = self.problem.g
        return exterior_values(self._domain, g, points) if may_touch else field_values("g", g, points)

    def _exit_term(self, origins: Origins, streams: Keys) -> Array | float:
        """Returns E g(X₁) where the ball is the domain. g at the nearest point is the control variate."""
        domain, g = self._domain, self.problem.g
        if isinstance(g, Constant):
            return g.value
        outwards = origins.offsets + 1e-100 * origins.radii
        outwards *= (origins.radii + 4 * domain.resolution) / np.sqrt(column_squares(outwards))
        nearest = self._read_g((origins.x - origins.offsets + outwards).T)
        nodes = self._far_exits(origins, streams)
        return nearest + nodes.sums(self._read_g(nodes.x.T, may_touch=False) - nodes.spread(nearest))

    def _near_exits(self, origins: Origins, streams: Keys) -> Nodes:
        """Cuts each ray where it crosses the boundary, at which u has a kink."""
        fan = fan_from(origins, self.sizes.rays, branched(streams, 2), self._basis)
        starts = np.repeat(origins.x, len(fan.weights) // len(origins.radii), axis=1)
        horizon = self._horizon(starts, fan.directions)
        found = np.minimum(crossings(self._domain, starts, fan.directions), horizon[:, None])
        cuts = np.column_stack([fan.ahead, found, horizon])
        return exit_nodes(origins, fan, cuts, self.sizes.count, self._alpha, self._domain.resolution)

    def _far_exits(self, origins: Origins, streams: Keys) -> Nodes:
        fan = fan_from(origins, self.sizes.far, branched(streams, 3), self._basis)
        cuts = np.full((len(fan.ahead), 2), np.inf)
        cuts[:, 0] = fan.ahead
        if not self._domain.is_its_inscribed_ball:
            starts = np.repeat(origins.x, len(cuts) // len(origins.radii), axis=1)
            cuts[:, 0] = self._horizon(starts, fan.directions)
        return exit_nodes(origins, fan, cuts, 1, self._alpha, self._domain.resolution)

    def _horizon(self, starts: Array, directions: Array) -> Array:
        domain = self._domain
        offsets = starts - domain.midpoint[:, None]
        along = np.einsum("ki,ki->i", offsets, directions)
        squared_radius = np.sum((_HORIZON * (domain.upper - domain.lower) / 2) ** 2)
        return np.sqrt(along**2 + squared_radius - column_squares(offsets)) - along
