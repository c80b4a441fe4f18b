"""The operator at a point, as the integral of (u(x) − u(y)) against the Lévy density, along rays from x.

In a small ball, opposite rays are paired, and a Gauss–Jacobi rule takes their second difference. Beyond it,
rays are cut where they cross the boundary, and a randomised lattice rule takes each piece.
"""

import math

import numpy as np
from scipy import special

from fraclap.checks import Array
from fraclap.geometry.domain import Domain
from fraclap.geometry.rays import crossings
from fraclap.geometry.sampling import log_unit_ball_volume
from fraclap.numerics.streams import Keys, branched
from fraclap.operators.operator import Operator
from fraclap.operators.quadrature import Data, Equations, Nodes, RuleSizes
from fraclap.operators.riesz.fans import Fan, Origins, fan_from
from fraclap.operators.riesz.nodes import periodic, placed
from fraclap.operators.riesz.quadrature import horizons, ray_starts
from fraclap.operators.steppers import FARTHEST

# The small ball's radius, as a share of the distance to the nearest kink of u, and in domain sizes at most.
_SHARE, _WIDEST = 0.25, 0.04
_RADII = 3  # Of the Gauss–Jacobi rule. Its error is about (_SHARE / 2)^(4 × _RADII).
_NODES_A_PAIR = 24  # The other nodes for each pair of rays in the small ball.
_EVEN_BEYOND = 0.25  # In domain sizes. Nearer than this, nodes are even in the logarithm of the distance.


class SingularIntegral:
    """Equations whose residual is A u(x), with u = g outside. They leave out the source."""

    def __init__(
        self, operator: Operator, domain: Domain, sizes: RuleSizes, subspace: Array | None, data: Data
    ) -> None:
        self._alpha, self._domain, self._subspace, self._data = operator.order, domain, subspace, data
        self._far, d = sizes.far, domain.d
        # Whether some nodes lie outside the domain.
        self._has_exits = callable(data.exterior) or not domain.is_its_inscribed_ball
        self._rays, self._count = (sizes.rays, sizes.count) if sizes.rays else (sizes.source, 1)
        self._pairs = 2 if d == 1 else max(self._rays * self._count // _NODES_A_PAIR, 9 if d == 2 else 40)
        # Jumps longer than r have the rate `_rate` × r^−α / α.
        self._rate = d * math.exp(operator.log_levy_density(np.ones(1))[0] + log_unit_ball_volume(d))
        roots, weights = special.roots_jacobi(_RADII, 0, -self._alpha / 2)
        self._radii = np.sqrt((roots + 1) / 2)
        self._weights = self._rate * weights / weights.sum() / (2 - self._alpha) / self._radii**2

    def equations(self, points: Array, streams: Keys) -> Equations:
        domain, g, origins = self._domain, self._data.exterior, Origins.of(self._domain, points)
        radii, paired = self._small_ball(origins, streams)
        near, beyond = self._pieces(origins, radii, streams)
        outside = Nodes.none(domain.d, len(points))
        if self._has_exits:
            inside = domain.contains(near.x.T)
            near, outside = near.where(inside), near.where(~inside)
        landings = Nodes.joined([paired, near])
        if callable(g):
            outside = Nodes.joined([outside, self._tails(origins, streams)])
            return Equations(landings.sums() + outside.sums(), landings, outside.sums(g(outside.x.T, True)))
        leaving = outside.sums() + beyond
        return Equations(landings.sums() + leaving, landings, g * leaving)

    def _fan(self, origins: Origins, count: int, streams: Keys) -> Fan:
        """Returns rays whose weights add up to 1, which in high dimension takes away most of the noise."""
        fan = fan_from(origins, count, streams, self._subspace)
        weights = fan.weights.reshape(len(origins.radii), -1)
        weights /= weights.sum(axis=1, keepdims=True)
        return fan

    def _small_ball(self, origins: Origins, streams: Keys) -> tuple[Array, Nodes]:
        """Returns the radii of the small balls, and their nodes."""
        (d, n), domain = origins.x.shape, self._domain
        fan = self._fan(origins._replace(rooms=origins.radii**2), self._pairs, branched(streams, 1))
        clearance = -domain.signed_distance(origins.x.T)
        if breaks := self._data.breaks:
            for sign in (1, -1):
                found = breaks(ray_starts(origins, fan), sign * fan.directions)
                clearance = np.minimum(clearance, found.reshape(n, -1).min(axis=1, initial=np.inf))
        # On a line, the rule has nodes enough for a basis of high degree.
        widest = _WIDEST if d > 1 else min(_WIDEST, 8 / (self._rays * self._count))
        radii = np.minimum(_SHARE * clearance, widest * domain.size)
        lengths = radii[:, None, None] * np.append(self._radii, -self._radii)[:, None]
        x = origins.x[:, :, None, None] + lengths * fan.directions.reshape(d, n, 1, -1)
        weights = np.tile(self._weights / 2, 2)[:, None] * fan.weights.reshape(n, 1, -1)
        weights *= radii[:, None, None] ** -self._alpha
        return radii, Nodes(x.reshape(d, -1), weights.ravel(), np.arange(n + 1) * weights[0].size)

    def _pieces(self, origins: Origins, radii: Array, streams: Keys) -> tuple[Nodes, Array]:
        """Returns nodes from the small ball to a horizon around the domain, and the rate of longer jumps."""
        domain, n, count = self._domain, len(radii), self._count
        fan = self._fan(origins, self._rays, branched(streams, 2))
        ends, found, breaks = fan.ahead, fan.ahead[:, None], self._data.breaks
        # In a ball, the many copies of the origins are often not needed.
        if breaks or self._has_exits:
            starts = ray_starts(origins, fan)
            ends = horizons(domain, starts, fan.directions) if self._has_exits else ends
            found = found if domain.is_its_inscribed_ball else crossings(domain, starts, fan.directions)
            found = np.sort(np.hstack([found, breaks(starts, fan.directions)])) if breaks else found
        first = np.repeat(radii, len(ends) // n)
        cuts = np.column_stack([first, np.clip(found, first[:, None], ends[:, None]), ends])
        rays, places = np.nonzero(cuts[:, 1:] > cuts[:, :-1])
        # The distance is unit × log(1 + e^s).
        unit = _EVEN_BEYOND * domain.size
        low, high = (np.log(np.expm1(cuts[rays, places + k, None] / unit)) for k in (0, 1))
        shares, slopes = periodic((fan.phases[rays, None] + np.arange(count)) / count)
        growth = np.exp(low + shares * (high - low))
        lengths = unit * np.log1p(growth)
        weights = self._rate * unit / count * fan.weights[rays, None] * (high - low) * slopes
        weights *= growth / (1 + growth) * lengths ** (-1 - self._alpha)
        rays = np.repeat(rays, count)
        bounds = np.searchsorted(rays, np.arange(n + 1) * (len(ends) // n))
        directions = (
            fan.directions if np.array_equal(rays, np.arange(len(ends))) else fan.directions.take(rays, 1)
        )
        beyond = (fan.weights * ends**-self._alpha).reshape(n, -1).sum(axis=1) * self._rate / self._alpha
        return Nodes(placed(origins.x, directions, lengths.ravel(), bounds), weights.ravel(), bounds), beyond

    def _tails(self, origins: Origins, streams: Keys) -> Nodes:
        """Returns nodes beyond the horizon, which are even in r^−α."""
        fan = self._fan(origins, self._far, branched(streams, 3))
        ends = horizons(self._domain, ray_starts(origins, fan), fan.directions)
        shares, slopes = periodic(fan.phases)
        lengths = ends * np.maximum(shares, (ends / FARTHEST) ** self._alpha) ** (-1 / self._alpha)
        weights = self._rate / self._alpha * fan.weights * slopes * ends**-self._alpha
        bounds = np.arange(len(origins.radii) + 1) * (len(ends) // len(origins.radii))
        return Nodes(placed(origins.x, fan.directions, lengths, bounds), weights, bounds)
