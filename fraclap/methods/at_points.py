"""The methods of `estimate`: quadrature in a ball, walks with a control variate, and plain walks."""

import math
import threading
import warnings
from contextlib import nullcontext
from functools import cached_property, partial
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from fraclap.accuracy.at_points import Values, walked_values
from fraclap.accuracy.standard_errors import Doubts, sampling_error
from fraclap.analysis.early_tails import ADVICE, EarlyTail, UnresolvedTail, ignoring_tails
from fraclap.analysis.search import Features, Findings
from fraclap.analysis.sides import Side
from fraclap.checks import Array, Field, Indices, describe_point
from fraclap.errors import FraclapWarning
from fraclap.methods.method import Method
from fraclap.monitor import Progress
from fraclap.numerics.lattices import LARGEST
from fraclap.numerics.streams import Purpose, stream_key
from fraclap.numerics.threads import Worker
from fraclap.operators.quadrature import RULE_PRECISION, RuleSizes
from fraclap.problems.fields import Constant
from fraclap.problems.problem import Problem, is_plain
from fraclap.problems.releases import PRECISION, Difference, subtracted_from
from fraclap.problems.terms import ExteriorData, Potential, Source, Terms, TimeDerivative
from fraclap.sampling.control_variate import Guidance, GuidedWalk, GuidedWalks
from fraclap.sampling.remainder_walks import remainder_walks
from fraclap.sampling.tasks import Replication
from fraclap.sampling.timed_walks import TimedWalks
from fraclap.sampling.walks import Walks

# Beyond three dimensions the lattice does not cover all angles of a quadrature rule.
_MOST_DIMENSIONS = 3
# The least M at which "auto" uses quadrature; and its replicates, few since each is a whole rule.
_FEWEST_WALKS, _REPLICATES = 512, 8
# With a control variate: the fewest walks, the share of M that buys one more, and the nodes of a step.
_FEWEST_GUIDED, _WALKS_A_GUIDED, _GUIDED_NODES = 32, 256, 2048
# The test of smoothness, by dimension: the nodes of a coarse rule and of a fine one.
_TRIAL_NODES = {1: (32, 2**12), 2: (2**9, 2**14), 3: (2**10, 2**14)}
# Its points, and the evaluations of the data that it may spend: if they are cheap, and if not.
_TRIAL_POINTS, _TRIAL_VALUES, _COSTLY_TRIAL_VALUES = 4, 2**20, 2**17
# Nominal nanoseconds a value. Costlier data are tested only if the walks would read them more often.
_TOO_COSTLY = 1e4
# Data count as smooth if the fine rules' root sum of squared deviations is this far below the coarse noise.
_SMOOTH_FALL = 50
_ROUGH_TAIL = 0.25  # A relative error above this, in an early tail, gets a warning.

_SMOOTHNESS: WeakKeyDictionary[Problem, tuple[Features, tuple[float, bool]]] = WeakKeyDictionary()


class PlainWalks(Method):
    """The mean of M walks from each of `count` points. Its `problem` is what remains without releases."""

    name, title, terms = "walks", "plain walks", TimedWalks.terms
    notes = TimedWalks.notes

    def __init__(self, walks: Walks, M: int, count: int) -> None:
        self._whole, walks = walks.problem, remainder_walks(walks)
        super().__init__(walks.problem)
        self._walks, self._M, self._count = walks, M, count

    def refusal(self) -> str | None:
        return self._walks.refusal()

    def values(self, points: Array, seed: int, indices: Indices, progress: Progress) -> Values:
        """Returns u: what the walks give, and the releases that were subtracted from their problem."""
        values, releases = self._walked(points, seed, indices, progress), subtracted_from(self.problem)
        released = releases.at(points)
        # It falls at last, or a tolerance below it would never end the rounds.
        precision = PRECISION * min(math.sqrt(1e6 / self._M), 1)
        stderr = np.where(np.isfinite(released), np.hypot(values.stderr, precision * released), 0)
        if releases.parts and (diagnosis := self._walks.diagnosis):
            warnings.warn(diagnosis, FraclapWarning, stacklevel=6)
        values = values._replace(mean=values.mean + released, stderr=stderr)
        self._warn_of_tails(points, values)
        return values

    def _warn_of_tails(self, points: Array, values: Values) -> None:
        rough = points[values.stderr > _ROUGH_TAIL * np.abs(values.mean)]
        if len(rough) and (tail := EarlyTail.of(self._whole)) and len(rough := rough[tail.holds(rough)]):
            where = f"{describe_point(rough[0, :-1])}, t = {rough[0, -1]:.2g}"
            message = f"{values.walks:,} walks leave the early tail rough, as at {where}. Raise M. {ADVICE}"
            warnings.warn(message, UnresolvedTail, stacklevel=7)

    def _walked(self, points: Array, seed: int, indices: Indices, progress: Progress) -> Values:
        return walked_values(self._walks, points, self._M, seed, indices, progress)


class ControlVariate(PlainWalks):
    """Walks that add up the residuals of a `guide`, each computed by quadrature."""

    title = "walks with a control variate"
    terms: Terms = (Source, ExteriorData, Potential, TimeDerivative)

    def __init__(self, walks: Walks, M: int, count: int, guide: Field | None) -> None:
        super().__init__(walks, M, count)
        releases = subtracted_from(self.problem)
        self._guide = Difference("guide", guide, releases) if guide and releases.parts else guide

    def refusal(self) -> str | None:
        return self._walks.refusal() or self._walks.analysis.roughness

    def merit(self) -> str:
        return "a guide was given"

    def _walked(self, points: Array, seed: int, indices: Indices, progress: Progress) -> Values:
        guidance, replicates, size = self._rules()
        replication, key = Replication(replicates, 1), stream_key(seed, Purpose.ESTIMATE, self._M)
        timed = None if is_plain(self.problem) else partial(_timed_worker, self._walks.worker_factory())
        # A guide's tails need not be right.
        with ignoring_tails() if timed else nullcontext():
            tally = GuidedWalks(self._walks, guidance, timed).run(points, replication, key, indices, progress)
        bias = RULE_PRECISION * np.maximum(size, np.abs(tally.mean))
        stderr = np.hypot(sampling_error(tally, replication, are_few=True), bias)
        if isinstance(self._walks, TimedWalks):
            times = np.inf if self.problem.T is None else points[:, -1]
            stderr = np.hypot(stderr, self._walks.unseen_error(times, replicates * _GUIDED_NODES))
        return Values(tally.mean, stderr, self._M, tally.steps)

    def _rules(self) -> tuple[Guidance, int, float]:
        """Returns the quadrature's settings, its replicates, and the size of u's variation if known."""
        sizes = RuleSizes.of(self.problem.domain, _GUIDED_NODES, _GUIDED_NODES)
        replicates = min(self._M, max(self._M // _WALKS_A_GUIDED, _FEWEST_GUIDED))
        return Guidance(sizes, guide=self._guide), replicates, 0.0


class BallQuadrature(ControlVariate):
    """In a ball u = ∫ G f + ∫ P g, with the Green and Poisson kernels. Both go by randomised quadrature."""

    name, title, terms = "rules", "quadrature in a ball", (Source, ExteriorData)

    def refusal(self) -> str | None:
        if not self.problem.domain.is_its_inscribed_ball or self.problem.d > _MOST_DIMENSIONS:
            return f"the domain is no ball of d ≤ {_MOST_DIMENSIONS}"
        return self._walks.analysis.roughness

    def objection(self) -> str | None:
        sampler = self._walks.sampler
        if not (sampler.rules and sampler.is_fast and sampler.search):
            return "the sampler is not the default one"
        if self._M < _FEWEST_WALKS:
            return f"M = {self._M} is below {_FEWEST_WALKS}"
        if not self._varying:
            return "walks are exact for constant data"
        is_costly = sum(side.cost for side, _ in self._varying) >= _TOO_COSTLY
        if is_costly and self._count * self._M < _COSTLY_TRIAL_VALUES and self.problem not in _SMOOTHNESS:
            return "f or g is too costly to test for smoothness"
        return None if self._smoothness[1] else "f or g is not smooth"

    def merit(self) -> str:
        return "f and g are smooth"

    def _walked(self, points: Array, seed: int, indices: Indices, progress: Progress) -> Values:
        values = super()._walked(points, seed, indices, progress)
        # Rules that were asked for may have missed all that varies, and then agree to rounding.
        silent = (
            (values.stderr <= 2 * RULE_PRECISION * np.abs(values.mean))
            & bool(self._varying)
            & (not self._smoothness[1])
        )
        return values._replace(doubts=Doubts(silent, np.zeros_like(silent)))

    def _rules(self) -> tuple[Guidance, int, float]:
        # In the plane, far fewer nodes than walks already leave only rounding.
        M, domain = max(self._M, 2), self.problem.domain
        nodes = M // 2 if domain.d == _MOST_DIMENSIONS else min(M // 2, max(M // 8, 2048))
        return (
            Guidance(RuleSizes.of(domain, nodes, 0)),
            math.ceil(_REPLICATES * max(nodes / LARGEST, 1)),
            self._smoothness[0],
        )

    @cached_property
    def _varying(self) -> list[tuple[Side, Findings]]:
        found = self._walks.analysis.features
        pairs = (Side.of_f(self.problem), found.f), (Side.of_g(self.problem), found.g)
        return [pair for pair in pairs if not isinstance(pair[0].function, Constant)]

    @property
    def _smoothness(self) -> tuple[float, bool]:
        """The size of u's variation, and whether the data are smooth. It is kept with the problem."""
        features = self._walks.analysis.features
        if self.problem not in _SMOOTHNESS or _SMOOTHNESS[self.problem][0] is not features:
            is_cheap = all(found.is_scanned for _, found in self._varying)
            _SMOOTHNESS[self.problem] = (
                features,
                self._test_smoothness(_TRIAL_VALUES if is_cheap else _COSTLY_TRIAL_VALUES),
            )
        return _SMOOTHNESS[self.problem][1]

    def _test_smoothness(self, values: int) -> tuple[float, bool]:
        """Returns the range of u at a few points, and whether all fine rules far outdo a coarse one.

        A jump or a narrow bump at a single node fails the test. A few small rules might miss it, and agree.
        """
        domain, sizes = self.problem.domain, _TRIAL_NODES[self.problem.d]
        points = domain.sample_interior(_TRIAL_POINTS, np.random.default_rng(0))
        coarse, fine = (
            GuidedWalks(self._walks, Guidance(RuleSizes.of(domain, nodes, 0))).run(
                points, Replication(count, 1), stream_key(0, Purpose.PLANNING, nodes), np.arange(len(points))
            )
            for nodes, count in zip(sizes, (8, values // (_TRIAL_POINTS * sizes[1])), strict=True)
        )
        noise, rounding = math.sqrt(np.mean(coarse.variance * coarse.count)), 1e-14 * np.abs(fine.mean).max()
        falls = math.sqrt(fine.deviations.max()) < max(noise / _SMOOTH_FALL, 10 * rounding)
        # Without noise the data may only seem constant. Walks have a diagnostic for that case.
        return float(np.ptp(fine.mean)), bool(falls and noise > rounding)


def point_methods(walks: Walks, M: int, count: int, guide: Field | None) -> list[PlainWalks]:
    """Lists the methods for M walks from each of `count` points, the preferred first."""
    # A plain problem in a ball has one jump, so there a guide has nothing to add.
    is_guided = guide and not (walks.problem.domain.is_its_inscribed_ball and is_plain(walks.problem))
    guided = [ControlVariate(walks, M, count, guide)] if is_guided else []
    return [*guided, BallQuadrature(walks, M, count, None), PlainWalks(walks, M, count)]


def _timed_worker(
    make_walk: Any, problem: Problem, guidance: Guidance, cancelled: threading.Event | None
) -> Worker:
    return GuidedWalk(problem, guidance, cancelled, make_walk(cancelled))
