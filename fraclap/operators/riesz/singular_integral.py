"""The operator at a point, as the integral of (u(x) − u(y)) against the Lévy density, along rays from x.

In a small ball, opposite rays are paired, and u is interpolated at Gauss–Jacobi nodes. Beyond it,
rays are cut at the boundary and at the kernel's kinks, and a randomised lattice rule takes each piece.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from fraclap.checks import Array
from fraclap.geometry.domain import Domain
from fraclap.geometry.rays import crossings
from fraclap.numerics.streams import Keys, branched
from fraclap.operators.quadrature import Data, Equations, Nodes, RuleSizes
from fraclap.operators.riesz.fans import Fan, Origins, fan_along, fan_from
from fraclap.operators.riesz.nodes import periodic, placed
from fraclap.operators.riesz.quadrature import horizons, ray_starts
from fraclap.operators.steppers import FARTHEST

# The small ball's radius, as a share of the distance to the nearest kink of u, and in domain sizes at most.
_SHARE, _WIDEST = 0.25, 0.04
_RADII = 3  # Of its rule, whose error is about (_SHARE / 2)^(4 × _RADII) for a power of r as the kernel.
_NODES_A_PAIR = 24  # The other nodes for each pair of rays in the small ball.
_FARTHEST_KINK = 6  # In domain sizes. Rays are not cut at a farther one, which only adds noise.
_EVEN_BEYOND = 0.25  # In domain sizes. Nearer than this, nodes are even in the logarithm of the distance.


class _Jumps(NamedTuple):
    """The jumps from some points: their origins, orders α, and the constants of r^{−1−α}."""

    origins: Origins
    orders: Array
    rates: Array


class SingularIntegral:
    """Equations whose residual is A u(x) for a `LevyKernel`, with u = g outside, and no source."""

    def __init__(
        self, kernel: Any, domain: Domain, sizes: RuleSizes, subspace: Array | None, data: Data
    ) -> None:
        self._kernel, self._domain, self._subspace, self._data = kernel, domain, subspace, data
        self._far, self._profile, self._given_rays, d = sizes.far, kernel.profile, kernel.rays, domain.d
        # The table of the tail serves a constant g, at one order.
        self._has_tails = callable(data.exterior) or (kernel.varying_order and not self._profile.is_constant)
        # Whether some nodes lie outside the domain.
        self._has_exits = self._has_tails or not domain.is_its_inscribed_ball
        self._rays, self._count = (sizes.rays, sizes.count) if sizes.rays else (sizes.source, 1)
        self._pairs = 2 if d == 1 else max(self._rays * self._count // _NODES_A_PAIR, 9 if d == 2 else 40)
        if self._given_rays:
            self._rays, self._count, self._pairs = 1, max(self._rays * self._count // (2 * d), 1), 1
        roots = special.roots_jacobi(_RADII + bool(self._given_rays), 0, -kernel.order / 2)[0]
        self._radii = np.sqrt((roots + 1) / 2)
        self._lagrange = np.linalg.inv(np.vander(self._radii**2, increasing=True))

    def equations(self, points: Array, streams: Keys) -> Equations:
        domain, g, orders = self._domain, self._data.exterior, self._kernel.orders(points)
        jumps = _Jumps(Origins.of(domain, points), orders, self._kernel.rates(orders))
        radii, paired = self._small_ball(jumps, streams)
        near, beyond = self._pieces(jumps, radii, streams)
        outside = Nodes.none(domain.d, len(points))
        if self._has_exits:
            inside = domain.contains(near.x.T)
            near, outside = near.where(inside), near.where(~inside)
        if self._has_tails:
            outside, beyond = Nodes.joined([outside, self._tails(jumps, streams)]), 0 * beyond
        landings, leaving = Nodes.joined([paired, near]), outside.sums() + beyond
        if not callable(g):
            return Equations(landings.sums() + leaving, landings, g * leaving)
        # Where the kernel vanishes, g need not be defined.
        outside = outside if outside.weights.all() else outside.where(outside.weights > 0)
        return Equations(landings.sums() + leaving, landings, outside.sums(g(outside.x.T, True)))

    def _fan(self, origins: Origins, count: int, streams: Keys) -> Fan:
        """Returns rays whose weights add up to 1, which in high dimension takes away most of the noise."""
        if self._given_rays:
            return fan_along(origins, self._given_rays, count, streams)
        fan = fan_from(origins, count, streams, self._subspace)
        weights = fan.weights.reshape(len(origins.radii), -1)
        weights /= weights.sum(axis=1, keepdims=True)
        return fan

    def _small_ball(self, jumps: _Jumps, streams: Keys) -> tuple[Array, Nodes]:
        """Returns the radii of the small balls, and their nodes."""
        origins, domain = jumps.origins, self._domain
        d, n = origins.x.shape
        fan = self._fan(origins._replace(rooms=origins.radii**2), self._pairs, branched(streams, 1))
        clearance = -domain.signed_distance(origins.x.T)
        if breaks := self._data.breaks:
            for sign in (1, -1):
                found = breaks(ray_starts(origins, fan), sign * fan.directions)
                clearance = np.minimum(clearance, found.reshape(n, -1).min(axis=1, initial=np.inf))
        for pole in self._data.poles:
            clearance = np.minimum(clearance, np.linalg.norm(origins.x.T - pole.location, axis=1))
        # On a line, the rule has nodes enough for a basis of high degree.
        widest = _WIDEST if d > 1 else min(_WIDEST, 8 / (self._rays * self._count))
        radii = np.minimum(_SHARE * clearance, min(widest * domain.size, self._profile.smooth_within))
        lengths = radii[:, None, None] * np.append(self._radii, -self._radii)[:, None]
        x = origins.x[:, :, None, None] + lengths * fan.directions.reshape(d, n, 1, -1)
        weights = self._paired_weights(jumps, radii, fan.weights.reshape(n, 1, -1))
        return radii, Nodes(x.reshape(d, -1), weights.ravel(), np.arange(n + 1) * weights[0].size)

    def _paired_weights(self, jumps: _Jumps, radii: Array, shares: Array) -> Array:
        """Integrates polynomials in r² that interpolate u's even part over r², and its odd part over r."""
        powers, factors = 2 * np.arange(len(self._radii)), (jumps.rates * radii**-jumps.orders)[:, None]
        moments = self._profile.moments(powers + 2 - jumps.orders[:, None], radii)
        even = (factors * moments @ self._lagrange / self._radii**2 / 2)[:, :, None] * shares
        if not self._given_rays:
            return np.tile(even, (1, 2, 1))
        moments = factors * self._profile.moments(powers[1:] + 1 - jumps.orders[:, None], radii)
        higher = (moments @ self._lagrange[1:])[:, :, None] * shares
        speeds = np.linalg.pinv(self._given_rays[0]) @ self._kernel.small_jump_drift(radii)
        odd = (higher + self._lagrange[0, :, None] * (speeds / radii).T[:, None]) / self._radii[:, None] / 2
        return np.hstack([even + odd, even - odd])

    def _pieces(self, jumps: _Jumps, radii: Array, streams: Keys) -> tuple[Nodes, Array]:
        """Returns nodes from the small ball to a horizon around the domain, and the rate of longer jumps."""
        domain, origins, n, count = self._domain, jumps.origins, len(radii), self._count
        fan = self._fan(origins, self._rays, branched(streams, 2))
        ends, found, breaks = fan.ahead, fan.ahead[:, None], self._data.breaks
        # In a ball, the many copies of the origins are often not needed.
        if breaks or self._has_exits:
            starts = ray_starts(origins, fan)
            ends = self._horizons(starts, fan) if self._has_exits else ends
            found = found if domain.is_its_inscribed_ball else crossings(domain, starts, fan.directions)
            found = np.sort(np.hstack([found, breaks(starts, fan.directions)])) if breaks else found
        if len(kinks := self._profile.kinks):
            found = np.sort(np.hstack([found, np.tile(kinks, (len(ends), 1))]))
            ends = np.minimum(ends, self._profile.reach)
        first, orders, rates = np.repeat([radii, jumps.orders, jumps.rates], len(ends) // n, axis=1)
        rates *= fan.weights
        cuts = np.column_stack([first, np.clip(found, first[:, None], ends[:, None]), ends])
        rays, places = np.nonzero(cuts[:, 1:] > cuts[:, :-1])
        # The distance is unit × log(1 + e^s).
        unit = _EVEN_BEYOND * domain.size
        low, high = (np.log(np.expm1(cuts[rays, places + k, None] / unit)) for k in (0, 1))
        shares, slopes = periodic((fan.phases[rays, None] + np.arange(count)) / count)
        growth = np.exp(low + shares * (high - low))
        lengths = unit * np.log1p(growth)
        weights = unit / count * rates[rays, None] * (high - low) * slopes * self._kernel.tempering(lengths)
        weights *= growth / (1 + growth) * lengths ** (-1 - orders[rays, None])
        rays = np.repeat(rays, count)
        bounds = np.searchsorted(rays, np.arange(n + 1) * (len(ends) // n))
        directions = (
            fan.directions if np.array_equal(rays, np.arange(len(ends))) else fan.directions.take(rays, 1)
        )
        beyond = (rates / orders * ends**-orders * self._profile.mean(0, ends)).reshape(n, -1).sum(axis=1)
        return Nodes(placed(origins.x, directions, lengths.ravel(), bounds), weights.ravel(), bounds), beyond

    def _horizons(self, starts: Array, fan: Fan) -> Array:
        kinks = self._profile.kinks
        last = kinks[kinks < _FARTHEST_KINK * self._domain.size].max(initial=0)
        return np.maximum(horizons(self._domain, starts, fan.directions), last)

    def _tails(self, jumps: _Jumps, streams: Keys) -> Nodes:
        """Returns nodes from the horizon to the kernel's reach, which are even in r^−α."""
        origins, n = jumps.origins, len(jumps.orders)
        fan = self._fan(origins, self._far, branched(streams, 3))
        ends = self._horizons(ray_starts(origins, fan), fan)
        orders, rates = np.repeat([jumps.orders, jumps.rates], len(ends) // n, axis=1)
        shares, slopes = periodic(fan.phases)
        logs = np.log(ends)
        cut = np.exp(orders * np.minimum(logs - np.log(min(self._profile.reach, 1e300)), 0))
        lengths = np.exp(np.minimum(logs - np.log(cut + (1 - cut) * shares) / orders, np.log(FARTHEST)))
        weights = rates / orders * fan.weights * slopes * (1 - cut) * np.exp(-orders * logs)
        bounds = np.arange(n + 1) * (len(ends) // n)
        x = placed(origins.x, fan.directions, lengths, bounds)
        return Nodes(x, weights * self._kernel.tempering(lengths), bounds)
