"""The mean value property u(x) = E u(X₁) + Γf(x), with both integrals taken by randomised lattice rules.

X₁ is the exit from a ball around x, and Γ the integral against that ball's Green function.
"""

import numpy as np

from fraclap.checks import Array
from fraclap.geometry.domain import Domain
from fraclap.geometry.rays import crossings
from fraclap.numerics.streams import Keys, branched
from fraclap.operators.operator import Operator
from fraclap.operators.quadrature import Data, Equations, Nodes, RuleSizes, batch_size
from fraclap.operators.riesz.fans import Fan, Origins, fan_from
from fraclap.operators.riesz.nodes import exit_nodes, green_nodes
from fraclap.operators.riesz.pole_nodes import graded, partitioned, pole_nodes, pole_origins
from fraclap.operators.steppers import column_squares

# In half diagonals of the domain's box: the sphere beyond which g has a rule of its own.
_HORIZON = 1.05


class JumpQuadrature:
    """A `Quadrature` along rays from each point, which are cut where they cross the boundary."""

    is_pointwise = False

    def __init__(
        self, operator: Operator, domain: Domain, sizes: RuleSizes, subspace: Array | None, data: Data
    ) -> None:
        self._operator, self._alpha, self._domain = operator, operator.order, domain
        self._sizes, self._subspace, self._data = sizes, subspace, data
        self.batch = batch_size(domain.d, sizes)

    def equations(self, points: Array, streams: Keys) -> Equations:
        domain, g, origins = self._domain, self._data.exterior, Origins.of(self._domain, points)
        known, own = self._source_term(origins, streams), np.ones(len(points))
        none = Nodes.none(domain.d, len(points))
        if domain.is_its_inscribed_ball:
            return Equations(own, none, known + self._exit_term(origins, streams))
        near = self._near_exits(origins, streams) if self._sizes.rays else none
        inside = domain.contains(near.x.T)
        landings = near.where(inside)
        if not callable(g):
            return Equations(own, landings, known + g * (1 - landings.sums()))
        # Using the sum of the weights in place of 1 makes the equation exact for a constant.
        own = landings.sums()
        for nodes in (near.where(~inside), self._far_exits(origins, streams)):
            own, known = own + nodes.sums(), known + nodes.sums(g(nodes.x.T, True))
        return Equations(own, landings, known)

    def average(self, points: Array, streams: Keys) -> tuple[Array, Nodes]:
        return self._green_rule(Origins.of(self._domain, points), streams)

    def exits(self, points: Array, streams: Keys) -> Nodes:
        """Returns the rule for E g(X₁), whose nodes lie outside the domain, and match the landings."""
        origins = Origins.of(self._domain, points)
        far = self._far_exits(origins, streams)
        if self._domain.is_its_inscribed_ball:
            nearest = Nodes(self._nearest_outside(origins), 1 - far.sums(), np.arange(len(points) + 1))
            return Nodes.joined([nearest, far])
        near = self._near_exits(origins, streams)
        return Nodes.joined([near.where(~self._domain.contains(near.x.T)), far])

    def _green_rule(self, origins: Origins, streams: Keys) -> tuple[Array, Nodes]:
        fan = fan_from(origins, self._sizes.source, branched(streams, 1), self._subspace)
        if self._data.poles:
            return self._rule_with_poles(origins, fan, streams)
        nodes = self._green_nodes(origins, fan)
        return self._operator.mean_exit_time(origins.rooms) - nodes.sums(), nodes

    def _green_nodes(self, origins: Origins, fan: Fan) -> Nodes:
        nodes = green_nodes(
            origins, fan, self._breaks(origins, fan), self._alpha, 2 * self._domain.resolution
        )
        nodes.weights[:] /= self._operator.intensity
        return nodes

    def _rule_with_poles(self, origins: Origins, fan: Fan, streams: Keys) -> tuple[Array, Nodes]:
        """Joins the rule about the origins with one about each pole of the potential."""
        poles, margin = self._data.poles, 2 * self._domain.resolution
        centres = [pole_origins(origins, pole) for pole in poles]
        gaps = np.sqrt([column_squares(origins.x - each.x) for each in centres]) / origins.radii
        rules = [self._green_nodes(origins, graded(fan, gaps.min(axis=0)))]
        for pole, centre, gap in zip(poles, centres, gaps, strict=True):
            # The lattice must cover the angle between a ray and x − p.
            towards = origins._replace(offsets=origins.x - centre.x, rooms=origins.radii**2)
            fan = fan_from(towards, self._sizes.source, branched(streams, 4 + len(rules)), self._subspace)
            rules.append(pole_nodes(origins, pole, graded(fan, gap), self._operator, margin))
        nodes = partitioned(rules, [origins, *centres])
        # The weight of x has the mean 0. Near a pole, the integrand there is too large a control variate.
        shares = np.minimum(gaps.min(axis=0), 1) ** max(pole.order for pole in poles)
        return shares * (self._operator.mean_exit_time(origins.rooms) - nodes.sums()), nodes

    def _breaks(self, origins: Origins, fan: Fan) -> Array:
        if self._data.breaks is None:
            return np.zeros((len(fan.weights), 0))
        return self._data.breaks(ray_starts(origins, fan), fan.directions)

    def _source_term(self, origins: Origins, streams: Keys) -> Array:
        if not callable(f := self._data.source):
            return f * self._operator.mean_exit_time(origins.rooms)
        own, nodes = self._green_rule(origins, streams)
        return own * f(origins.x.T) + nodes.sums(f(nodes.x.T))

    def _exit_term(self, origins: Origins, streams: Keys) -> Array | float:
        """Returns E g(X₁) where the ball is the domain. g at the nearest point is the control variate."""
        if not callable(g := self._data.exterior):
            return g
        nearest, nodes = g(self._nearest_outside(origins).T, True), self._far_exits(origins, streams)
        return nearest + nodes.sums(g(nodes.x.T, False) - nodes.spread(nearest))

    def _nearest_outside(self, origins: Origins) -> Array:
        outwards = origins.offsets + 1e-100 * origins.radii
        outwards *= (origins.radii + 4 * self._domain.resolution) / np.sqrt(column_squares(outwards))
        return origins.x - origins.offsets + outwards

    def _near_exits(self, origins: Origins, streams: Keys) -> Nodes:
        """Cuts each ray where u has a kink: at the boundary, and where the data jump."""
        fan = fan_from(origins, self._sizes.rays, branched(streams, 2), self._subspace)
        starts = ray_starts(origins, fan)
        horizon, found = (
            horizons(self._domain, starts, fan.directions),
            crossings(self._domain, starts, fan.directions),
        )
        if (breaks := self._breaks(origins, fan)).size:
            found = np.sort(np.hstack([found, breaks]))
        cuts = np.column_stack([fan.ahead, np.minimum(found, horizon[:, None]), horizon])
        return exit_nodes(origins, fan, cuts, self._sizes.count, self._alpha, self._domain.resolution)

    def _far_exits(self, origins: Origins, streams: Keys) -> Nodes:
        fan = fan_from(origins, self._sizes.far, branched(streams, 3), self._subspace)
        cuts = np.full((len(fan.ahead), 2), np.inf)
        cuts[:, 0] = fan.ahead
        if not self._domain.is_its_inscribed_ball:
            cuts[:, 0] = horizons(self._domain, ray_starts(origins, fan), fan.directions)
        return exit_nodes(origins, fan, cuts, 1, self._alpha, self._domain.resolution)


def horizons(domain: Domain, starts: Array, directions: Array) -> Array:
    """Returns the distances along rays to a sphere around the domain."""
    offsets = starts - domain.midpoint[:, None]
    along = np.einsum("ki,ki->i", offsets, directions)
    squared_radius = np.sum((_HORIZON * (domain.upper - domain.lower) / 2) ** 2)
    return np.sqrt(along**2 + squared_radius - column_squares(offsets)) - along


def ray_starts(origins: Origins, fan: Fan) -> Array:
    """Returns each ray's origin, as a column."""
    return np.repeat(origins.x, len(fan.weights) // len(origins.radii), axis=1)
