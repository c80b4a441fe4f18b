"""Where a network's error is measured: more densely where it is likely to be large, and weighed for that."""

import math
from collections.abc import Callable

import numpy as np
from scipy.spatial import KDTree

from fraclap.checks import Array, Field
from fraclap.errors import InputError
from fraclap.features.infinities import infinities
from fraclap.geometry.domain import Domain
from fraclap.geometry.sampling import log_unit_ball_volume
from fraclap.geometry.shapes.ball import Ball
from fraclap.surrogate.targets.source import TargetSource
from fraclap.surrogate.targets.times import drawn_times

_POOL_A_POINT, _POOL_COORDINATES = 16, 2**22
_MOST_DIMENSIONS = 6
_NEIGHBOURS = 4
_SHARE_NEAR_SITES = 0.4
_LEFT_OUT = 0.01
_SHARE_EARLY = 0.4


class ErrorPoints:
    """Half follow the evaluation law. Others go to the boundary, to training's misfits, and to the sites.

    `misfits` gives squares, at the `trained` points. `exposure` is large where the network is least held.
    In time, the points get times from `earliest` on.
    """

    def __init__(
        self,
        source: TargetSource,
        trained: Array,
        misfits: Callable[[], Array],
        exposure: Field | None = None,
        earliest: float | None = None,
    ) -> None:
        self._exposure, self._earliest = exposure, earliest
        self._source, self._domain = source, source.problem.domain
        self._singular = [location for location, _ in infinities(source.walks.steady, source.walks.features)]
        self.law = self._domain.evaluation_law
        if self._singular:
            self.law += f", at least {_LEFT_OUT * self._domain.size:.2g} from where u is infinite"
        if source.problem.T is not None:
            self.law += ", uniform in time"
        self._tree, self._misfits = None, np.zeros(0)
        if self._domain.d <= _MOST_DIMENSIONS and len(trained) > _NEIGHBOURS:
            self._tree, self._misfits = KDTree(trained[:, : self._domain.d]), misfits()

    def draw(self, n: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Returns about n points in random order, and weights that make their mean one over the law."""
        points, weights = self.draw_places(n, rng)
        if self._source.problem.T is None:
            return points, weights
        t, shares = drawn_times(self._source.problem, len(points), rng, self._earliest, _SHARE_EARLY)
        return np.column_stack([points, t]), weights * shares

    def draw_places(self, n: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Does the same without times."""
        domain, near_sites = self._domain, self._source.near_sites
        pool_size = min(
            _POOL_A_POINT * (4 if self._exposure else 1) * n / (1 + domain.query_cost / 200),
            _POOL_COORDINATES / domain.d,
        )
        pool = domain.sample_evaluation(max(int(pool_size), n), rng)
        pool = pool[domain.contains(pool)]
        signs = self._signs(pool)
        means = np.maximum(signs.mean(axis=0), 1e-300)

        def preference(signs: Array) -> Array:
            return 0.5 + 0.5 * (signs / means).mean(axis=1)

        extra = int(_SHARE_NEAR_SITES * n) if near_sites and _has_density(domain) else 0
        chances = preference(signs)
        # Evenly spaced picks through a pool in random order repeat no point needlessly.
        picks = np.searchsorted(
            np.cumsum(chances) / chances.sum(), (np.arange(n - extra) + rng.random()) / (n - extra)
        )
        picks = np.minimum(picks, len(pool) - 1)
        points, densities = pool[picks], (n - extra) * chances[picks] / chances.mean()
        if near_sites and extra:
            more = near_sites.draw(extra, rng)
            more = more[domain.contains(more)]
            points = np.vstack([points, more])
            densities = np.append(densities, (n - extra) * preference(self._signs(more)) / chances.mean())
            densities += extra * np.exp(
                np.minimum(near_sites.log_density(points) - _log_law(domain, points), 600)
            )
        kept = np.ones(len(points), bool)
        for location in self._singular:
            kept &= np.linalg.norm(points - location, axis=1) > _LEFT_OUT * domain.size
        order = rng.permutation(np.flatnonzero(kept))
        return points[order], n / densities[order]

    def _signs(self, points: Array) -> Array:
        """Returns columns that are large where the error may be."""
        signs = [(self._domain.boundary_factor(points) + 0.003) ** -0.75]
        if self._tree:
            signs += 2 * [self._misfits[self._tree.query(points, _NEIGHBOURS)[1]].mean(axis=1)]
        if self._exposure:
            signs += 2 * [self._exposure(points) ** 1.5]
        return np.column_stack(signs)


def _has_density(domain: Domain) -> bool:
    try:
        return isinstance(domain, Ball) or (
            domain.evaluation_law == Domain.evaluation_law and domain.log_volume < math.inf
        )
    except InputError:
        return False


def _log_law(domain: Domain, points: Array) -> Array | float:
    """Returns the logarithm of the evaluation law's density."""
    if not isinstance(domain, Ball):
        return -domain.log_volume
    radii = np.maximum(np.linalg.norm(points - domain.center, axis=1), 1e-300)
    return (
        (1 - domain.d) * np.log(radii) - log_unit_ball_volume(domain.d) - math.log(domain.d * domain.radius)
    )
