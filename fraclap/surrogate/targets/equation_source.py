"""Builds the equations of one jump for a spectral network, round by round."""

import math
import time
from contextlib import closing
from dataclasses import dataclass

import numpy as np

from fraclap.checks import Array
from fraclap.problems.problem import Constant, exterior_values
from fraclap.surrogate.evolution.evolution import Evolution
from fraclap.surrogate.layer.charts import Patch
from fraclap.surrogate.layer.collocation import collocation_points, spacings
from fraclap.surrogate.layer.layout import first_layer
from fraclap.surrogate.layer.least_squares import LeastSquares
from fraclap.surrogate.layer.matrices import JumpRows
from fraclap.surrogate.layer.refinement import refined
from fraclap.surrogate.layer.units import Layer, Sum
from fraclap.surrogate.storage.fingerprint import digest
from fraclap.surrogate.targets.eligibility import Pilot
from fraclap.surrogate.targets.refutation import extremes_refute
from fraclap.surrogate.targets.row_shards import RowStore
from fraclap.surrogate.targets.rule_budget import Budget
from fraclap.surrogate.targets.shards import ShardStore
from fraclap.walk.rules.equations import RuleSizes
from fraclap.walk.rules.guided import Guidance, GuidedWalks
from fraclap.walk.tasks import Replication
from fraclap.walk.uniforms import Purpose, stream_key

# The relative noise that is small enough by default: where rules are cheapest, and elsewhere.
_FLAT_BALL_AIM, _AIM = 1e-7, 1e-6
# A defect above this is worth more units even if it barely stands out of the noise.
_LARGE_DEFECT = 1e-3
_TRIALS = 3
_BOUNDARY_SHARE = 1 / 8
# About what a round of the default effort takes on two cores.
_USUAL_SECONDS = 25
_MORE_EFFORT = 3


@dataclass
class EquationRound:
    """A layer, and its equations at P points. Their unknown is (u − offset) / scale.

    `staying` is the typical chance that a jump lands inside the domain.
    """

    layer: Layer
    sizes: RuleSizes
    P: int
    equations: LeastSquares
    held_out_points: Array
    staying: float


class EquationSource:
    """Builds rounds of equations, each of which replaces the last. `walked` lends its walks and findings."""

    _trials, _budget_type = _TRIALS, Budget
    _stiffness: float | None = None
    _guided_type: type[GuidedWalks] = GuidedWalks

    def __init__(self, pilot: Pilot) -> None:
        self.walked = walked = pilot.source
        self.problem, self.seed, self.monitor = walked.problem, walked.seed, walked.monitor
        self.store, self._pilot = RowStore(walked.store), pilot
        self.basis, self.offset = pilot.basis, pilot.offset
        self.scale = pilot.data_term(256)[0]
        self.latest: EquationRound | None = None
        self.round_count, self.seconds, self.is_refuted = 0, walked.seconds, False
        self._has_exterior = not isinstance(self.problem.g, Constant)
        self._effort = self._round_seconds = 0.0
        self._hides_noise = False

    def add_round(self, M: int | None, P: int | None, tolerance: float | None, seconds: float) -> None:
        """Chooses a layer by trial fits, and builds its equations. Sizes of None are chosen."""
        start, domain, deadline = time.perf_counter(), self.problem.domain, time.monotonic() + seconds
        budget = self._budget(M, P, tolerance, seconds)
        layer = first_layer(
            domain,
            self.problem.alpha,
            self._has_exterior,
            self.basis,
            budget.growth,
            budget.most_units,
            self._stiffness,
        )
        if self.latest:
            patches = [chart for chart in self.latest.layer.charts if isinstance(chart, Patch)]
            kept = Layer(domain, layer.charts + patches, self.basis)
            layer = kept if kept.width <= budget.most_units else self.latest.layer
        self.latest, near_wanted = None, math.inf
        for trial in range(self._trials):
            room = min(budget.most_units - layer.width, max(layer.width // 2, 600))
            if room < 0.1 * layer.width or time.monotonic() > deadline - seconds / 2:
                break
            better, near_wanted = self._tried(layer, budget, room, trial)
            if better.width == layer.width:
                break
            layer = better
        sizes = budget.sizes(layer, near_wanted)
        self.latest = self._round(layer, sizes, budget.points(layer), _TRIALS, "Sampling", deadline)
        self.round_count, self._round_seconds = self.round_count + 1, time.perf_counter() - start
        self.seconds += self._round_seconds
        if self.basis is not None and extremes_refute(self.basis, self.walked.walks, self.seed):
            self.walked.drop_symmetry()
            self.is_refuted = True

    def next_sizes(self) -> tuple[None, None]:
        return None, None

    def guided(self, guide: Sum | Evolution, sizes: RuleSizes, follows: bool = True) -> ShardStore:
        """Returns a store of walks that this network guides."""
        store, name = self.walked.store, digest(guide.layer.description(), guide.weights, guide.offset)
        walks = self._guided_type(store.walks, Guidance(sizes, self.basis, guide, follows), name)
        return ShardStore(walks, store.folder, store.problem_digest)

    def probed(self, points: Array) -> tuple[Array, Array | float]:
        """Returns where the defects of these points are read, and what each then counts."""
        return points, 1.0

    def _budget(self, M: int | None, P: int | None, tolerance: float | None, seconds: float) -> Budget:
        aim = _FLAT_BALL_AIM if Layer(self.problem.domain, [], self.basis).is_flat_ball else _AIM
        if self._effort:
            self._effort *= min(_MORE_EFFORT, max(seconds / self._round_seconds, 1))
        elif tolerance is None:
            self._effort = 1.0
        else:
            # A power of two, so that the clock hardly ever changes it.
            self._effort = 2.0 ** math.floor(
                math.log2(np.clip(min(1e-4 / tolerance, seconds / _USUAL_SECONDS), 1 / 64, 1))
            )
        if tolerance is not None:
            aim = tolerance / 4 / _MORE_EFFORT**self.round_count
        return self._budget_type(self._pilot, M, P, self._effort, aim * self.scale)

    def _tried(self, layer: Layer, budget: Budget, room: int, trial: int) -> tuple[Layer, float]:
        """Fits with small rules. Returns the layer, with more units if a defect stands out of the noise at
        fresh points, and the nodes that would bring that noise down to the aim.
        """
        sizes, count = budget.trial_sizes(layer), budget.trial_points(layer)
        fitted = self._round(layer, sizes, count, trial, "Placing the units", math.inf)
        guide = self._guide(layer, fitted.equations.best_weights())
        points = collocation_points(layer, count // 3, np.random.default_rng(self._key(trial, 2)))
        places, shares = self.probed(points)
        seen = self.guided(guide, sizes, follows=False).targets(
            places, Replication(2, 1), self._key(trial, 3)
        )
        weights, unit = shares * spacings(layer, points), self.scale or 1
        noises = weights * (seen.variance / unit / unit)
        squares = weights * ((guide(places) - seen.mean) / unit) ** 2 - noises
        hidden = self._hidden_squares(guide, points)
        squares += hidden
        aim, noise = budget.aim / unit, math.sqrt(2 * noises.mean())
        # Cautious both ways: the noise may fall as slowly as 1 / nodes, and rise far faster.
        near_wanted = (sizes.rays * sizes.count or sizes.source) * max(noise / max(aim, 1e-300), 1)
        self._hides_noise |= bool(np.any(hidden))
        # A fit takes up some of the noise of its own equations, which more units would not mend.
        if squares.mean() > (1 if squares.mean() > _LARGE_DEFECT**2 else 3) * max(aim, noise) ** 2:
            layer = refined(layer, points, squares - noises, room, self._has_exterior)
        return layer, math.inf if self._hides_noise else near_wanted

    def _round(
        self, layer: Layer, sizes: RuleSizes, P: int, stage: int, name: str, deadline: float
    ) -> EquationRound:
        domain, rng = self.problem.domain, np.random.default_rng(self._key(stage, 0))
        points = collocation_points(layer, P, rng)
        # Between equal weights and those of the L2 norm, which would let the corners run wild.
        roots = np.sqrt(spacings(layer, points))
        equations, done, staying = self._equations(layer, P), 0, 0.0
        shards = self.store.rows(
            layer, sizes, points, self._key(stage, 1), lambda share: self.monitor.progress(name, share, 1)
        )
        with closing(shards):
            for rows in shards:
                own, done = roots[done : done + len(rows.points)], done + len(rows.points)
                equations.add(own[:, None] * self._matrix(rows, layer), self._right_side(rows, own))
                staying += float(np.sum(rows.own - rows.leaving))
                if done >= 2 * layer.width and time.monotonic() > deadline:
                    break
        self.monitor.progress(name, 1, 1)
        for _ in range(math.ceil(_BOUNDARY_SHARE * done / 128) * self._has_exterior):
            edge = domain.sample_boundary(128, rng)
            equations.add(layer.at(edge, on_boundary=True), self._boundary_side(layer, edge))
        equations.settle()
        return EquationRound(layer, sizes, done, equations, points[: len(equations.held_out)], staying / done)

    def _hidden_squares(self, guide: Sum | Evolution, points: Array) -> Array | float:
        """Returns weighted squares of an error that shows in no defect, and whose noise does not either."""
        return 0.0

    def _guide(self, layer: Layer, weights: Array) -> Sum | Evolution:
        return Sum(layer, self.scale * weights, self.offset)

    def _equations(self, layer: Layer, P: int) -> LeastSquares:
        return LeastSquares(layer, P)

    def _matrix(self, rows: JumpRows, layer: Layer) -> Array:
        return rows.matrix(layer)

    def _right_side(self, rows: JumpRows, weights: Array) -> Array:
        return weights * (rows.known - self.offset * rows.leaving) / (self.scale or 1)

    def _boundary_side(self, layer: Layer, edge: Array) -> Array:
        return (exterior_values(layer.domain, self.problem.g, edge) - self.offset) / (self.scale or 1)

    def _key(self, *path: int) -> int:
        return stream_key(self.seed, Purpose.EQUATIONS, self.round_count, *path)
