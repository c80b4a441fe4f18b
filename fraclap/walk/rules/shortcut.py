"""Decides whether rules take the place of an estimate's plain walks, and runs them if so."""

import math
import time
import warnings
from collections.abc import Callable
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from fraclap.checks import Array, Field
from fraclap.errors import FraclapWarning
from fraclap.features.search import Features
from fraclap.features.sides import Side
from fraclap.problems.problem import Constant, Problem
from fraclap.walk.evidence import sampling_error
from fraclap.walk.rules.equations import RuleSizes
from fraclap.walk.rules.guided import Guidance, GuidedWalks, are_ordinary
from fraclap.walk.rules.lattices import LARGEST
from fraclap.walk.runner import Walks
from fraclap.walk.tasks import Replication
from fraclap.walk.uniforms import Purpose, stream_key

RULE_PRECISION = 3e-11
"""The rules' relative bias, which is that of the Green function's table."""

_MOST_DIMENSIONS = 3
_FEWEST_WALKS = 512
_REPLICATES = 8
_FEWEST_GUIDED, _WALKS_A_GUIDED, _GUIDED_NODES = 32, 256, 2048
# By dimension: the nodes of a coarse rule and of a fine one.
_TRIAL_NODES = {1: (32, 2**12), 2: (2**9, 2**14), 3: (2**10, 2**14)}
_TRIAL_POINTS, _TRIAL_VALUES, _COSTLY_TRIAL_VALUES = 4, 2**20, 2**17
# In seconds a value. Such data get a trial only if the walks would read them more often than it does.
_TOO_COSTLY = 1e-5
# Sixteen times the nodes lower the noise of a kink 32 times at most, and that of a jump 8 times.
_SMOOTH_FALL = 50

_SIZES: WeakKeyDictionary[Problem, tuple[Features, float | None]] = WeakKeyDictionary()


class Shortcut:
    """Guided walks if there is a guide, and else a ball's one jump by rules, if its data are smooth."""

    def __init__(self, walks: Walks, guide: Field | None) -> None:
        self._walks, self._guide, self._domain = walks, guide, walks.problem.domain

    def run(
        self, points: Array, M: int, key: int, indices: np.ndarray, progress: Callable[[float], None]
    ) -> tuple[Array, Array, int, int] | None:
        """Returns the values, their errors, the M that was spent and the jumps. None leaves it to walks."""
        if self._is_guided:
            count = min(M, max(M // _WALKS_A_GUIDED, _FEWEST_GUIDED))
            sizes = RuleSizes.of(self._domain, _GUIDED_NODES, _GUIDED_NODES)
            guidance, size = Guidance(sizes, guide=self._guide), 0.0
        elif M >= _FEWEST_WALKS and (smooth_size := self._smooth_size(len(points) * M)) is not None:
            # In the plane, far fewer nodes than walks already leave only rounding.
            nodes = M // 2 if self._domain.d == _MOST_DIMENSIONS else min(M // 2, max(M // 8, 2048))
            count = math.ceil(_REPLICATES * max(nodes / LARGEST, 1))
            guidance, size = Guidance(RuleSizes.of(self._domain, nodes, 0)), smooth_size
        else:
            return None
        replication = Replication(count, 1)
        tally = GuidedWalks(self._walks, guidance).run(points, replication, key, indices, progress)
        bias = RULE_PRECISION * np.maximum(size, np.abs(tally.mean))
        return tally.mean, np.hypot(sampling_error(tally, replication, are_few=True), bias), M, tally.steps

    @cached_property
    def _is_guided(self) -> bool:
        """A ball is left in one jump, so there a guide has nothing to add."""
        if self._guide is None or self._domain.is_its_inscribed_ball:
            return False
        if not (is_usable := are_ordinary(self._walks.problem, self._walks.features)):
            message = (
                "the guide is not used: poles, sources, narrow features and a growing g need plain walks"
            )
            warnings.warn(message, FraclapWarning, stacklevel=7)
        return is_usable

    def _smooth_size(self, walks: int) -> float | None:
        """Returns the size of u's variation, or None if rules do not serve in the place of so many walks."""
        problem, sampler, features = self._walks.problem, self._walks.sampler, self._walks.features
        varying = [
            found for field, found in ((problem.f, features.f), (problem.g, features.g))
            if not isinstance(field, Constant)
        ]  # fmt: skip
        if not (
            sampler.rules and sampler.is_fast and sampler.search and varying
            and self._domain.is_its_inscribed_ball and problem.d <= _MOST_DIMENSIONS
            and are_ordinary(problem, features)
        ):  # fmt: skip
            return None
        if problem not in _SIZES or _SIZES[problem][0] is not features:
            is_cheap = all(found.is_scanned for found in varying)
            if not is_cheap and walks < _COSTLY_TRIAL_VALUES and _seconds_a_value(problem) > _TOO_COSTLY:
                return None
            _SIZES[problem] = features, self._trial(_TRIAL_VALUES if is_cheap else _COSTLY_TRIAL_VALUES)
        return _SIZES[problem][1]

    def _trial(self, values: int) -> float | None:
        """Asks that even the worst of many fine rules is far better than a coarse one.

        A jump or a narrow bump that one node meets spoils that. A few small rules might miss it, and agree.
        """
        points = self._domain.sample_interior(_TRIAL_POINTS, np.random.default_rng(0))
        coarse, fine = (
            GuidedWalks(self._walks, Guidance(RuleSizes.of(self._domain, nodes, 0))).run(
                points, Replication(count, 1), stream_key(0, Purpose.PLANNING, nodes), np.arange(len(points))
            )
            for nodes, count in zip(
                _TRIAL_NODES[self._domain.d],
                (8, values // (_TRIAL_POINTS * _TRIAL_NODES[self._domain.d][1])),
                strict=True,
            )
        )
        size, noise = float(np.ptp(fine.mean)), math.sqrt(np.mean(coarse.variance * coarse.count))
        rounding = 1e-14 * np.abs(fine.mean).max()
        # Without noise the data may only seem constant, which the walks know how to doubt.
        if noise > rounding and math.sqrt(fine.deviations.max()) < max(noise / _SMOOTH_FALL, 10 * rounding):
            return size
        return None


def _seconds_a_value(problem: Problem) -> float:
    rng, sides = np.random.default_rng(0), (Side.of_f(problem), Side.of_g(problem))
    samples = [side.typical_points(512, rng) for side in sides]
    start = time.perf_counter()
    for side, points in zip(sides, samples, strict=True):
        side.read(points)
    return (time.perf_counter() - start) / 512
