"""The error estimator of a function: fresh walks from points that are sampled by importance."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from fraclap.accuracy.interval import ErrorEstimate, error_estimate
from fraclap.analysis.search import infinities
from fraclap.analysis.times import drawn_times
from fraclap.checks import Array, Field
from fraclap.monitor import Monitor
from fraclap.numerics.resampling import systematic_picks
from fraclap.sampling.tasks import Replication
from fraclap.sampling.walks import Walks
from fraclap.storage.shards import ShardStore, Targets

# The points are resampled from a pool so many times larger, within 32 MB.
_POOL_A_POINT, _POOL_COORDINATES = 16, 2**22
# The importance density averages the residuals of so many neighbours, up to this dimension.
_NEIGHBOURS, _MOST_DIMENSIONS = 4, 6
# Below a half, so that the weights of the other points stay bounded.
_SHARE_NEAR_SITES = _SHARE_EARLY = 0.4
# The radius, in domain sizes, left out around a point where u is infinite and may not be square-integrable.
_LEFT_OUT = 0.01


class ErrorPoints:
    """The importance density of the points at which the error is measured.

    It mixes the evaluation law with densities near the boundary, large residuals and singular sites.
    `misfits` gives squared residuals at the `trained` points, and `leverage` is large where the fit
    constrains u least. In time, the points get times from `earliest` on.
    """

    def __init__(
        self,
        walks: Walks,
        trained: Array,
        misfits: Callable[[], Array],
        leverage: Field | None = None,
        earliest: float | None = None,
    ) -> None:
        self._leverage, self._earliest = leverage, earliest
        self._problem = walks.problem
        self._domain = walks.problem.domain
        self._near_sites = walks.analysis.near_sites
        self._singular = [
            location
            for location, _ in infinities(walks.analysis.proxy, walks.analysis.features.f.singularities)
        ]
        self.law = self._domain.evaluation_law
        if self._singular:
            self.law += f", at least {_LEFT_OUT * self._domain.size:.2g} from where u is infinite"
        if walks.problem.T is not None:
            self.law += ", uniform in time"
        self._tree, self._misfits = None, np.zeros(0)
        if self._domain.d <= _MOST_DIMENSIONS and len(trained) > _NEIGHBOURS:
            self._tree, self._misfits = KDTree(trained[:, : self._domain.d]), misfits()

    def measure(
        self,
        predict: Field,
        store: ShardStore,
        n: int,
        replication: Replication,
        keys: Sequence[int],
        monitor: Monitor,
        deadline: float,
    ) -> tuple[ErrorEstimate, Targets, Array]:
        """Compares a function with walks from n points. Also returns the walks, and their weights' roots."""
        points, weights = self.draw(n, np.random.default_rng(keys[0]))
        fresh = store.targets(
            points,
            replication,
            keys[1],
            lambda share: monitor.progress("Estimating the error", share, 1),
            deadline,
            64,
        )
        # Scaling a point's values by the root of its weight weighs all the squares alike.
        roots = np.sqrt(weights[: len(fresh.mean)])
        fresh = replace(fresh, mean=roots * fresh.mean, variance=roots**2 * fresh.variance)
        return (
            error_estimate(roots * predict(fresh.points), fresh.mean, fresh.variance, self.law),
            fresh,
            roots,
        )

    def draw(self, n: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Returns about n points in random order, and their importance weights for the evaluation law."""
        points, weights = self.draw_places(n, rng)
        if self._problem.T is None:
            return points, weights
        t, shares = drawn_times(self._problem, len(points), rng, self._earliest, _SHARE_EARLY)
        return np.column_stack([points, t]), weights * shares

    def draw_places(self, n: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Returns points and weights as `draw` does, but without times."""
        domain, near_sites = self._domain, self._near_sites
        pool_size = min(
            _POOL_A_POINT * (4 if self._leverage else 1) * n / (1 + domain.query_cost / 200),
            _POOL_COORDINATES / domain.d,
        )
        pool = domain.sample_evaluation(max(int(pool_size), n), rng)
        pool = pool[domain.contains(pool)]
        indicators = self._indicators(pool)
        means = np.maximum(indicators.mean(axis=0), 1e-300)

        def preference(indicators: Array) -> Array:
            return 0.5 + 0.5 * (indicators / means).mean(axis=1)

        extra = (
            int(_SHARE_NEAR_SITES * n)
            if near_sites and domain.log_evaluation_density(pool) is not None
            else 0
        )
        chances = preference(indicators)
        # Evenly spaced picks through a pool in random order repeat no point needlessly.
        picks = systematic_picks(chances, n - extra, rng)
        points, densities = pool[picks], (n - extra) * chances[picks] / chances.mean()
        if near_sites and extra:
            more = near_sites.draw(extra, rng)
            more = more[domain.contains(more)]
            points = np.vstack([points, more])
            densities = np.append(
                densities, (n - extra) * preference(self._indicators(more)) / chances.mean()
            )
            log_law = domain.log_evaluation_density(points)
            assert log_law is not None
            densities += extra * np.exp(np.minimum(near_sites.log_density(points) - log_law, 600))
        kept = np.ones(len(points), bool)
        for location in self._singular:
            kept &= np.linalg.norm(points - location, axis=1) > _LEFT_OUT * domain.size
        order = rng.permutation(np.flatnonzero(kept))
        return points[order], n / densities[order]

    def _indicators(self, points: Array) -> Array:
        """Returns columns that are large where the error may be."""
        indicators = [(self._domain.boundary_factor(points) + 0.003) ** -0.75]
        if self._tree:
            indicators += 2 * [self._misfits[self._tree.query(points, _NEIGHBOURS)[1]].mean(axis=1)]
        if self._leverage:
            indicators += 2 * [self._leverage(points) ** 1.5]
        return np.column_stack(indicators)
