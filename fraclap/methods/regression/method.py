"""Regression on walks: a network is fitted to Monte Carlo estimates of u. It works in any dimension."""

import math
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from fraclap.accuracy.error_points import ErrorPoints
from fraclap.accuracy.interval import ErrorEstimate
from fraclap.checks import MAX_WALKS, Field, power_of_two_below
from fraclap.methods.context import Context
from fraclap.methods.fit import Fit, FunctionMethod
from fraclap.methods.regression.design import BuiltInDesign, OwnDesign
from fraclap.methods.regression.fit import RegressionFit
from fraclap.methods.regression.sizes import ERROR_SHARE, averaged_walks, has_many_directions, most_points
from fraclap.methods.regression.targets import TargetRounds
from fraclap.networks.base import Surrogate
from fraclap.networks.own import OwnNetwork
from fraclap.networks.perceptrons import Perceptron
from fraclap.results.solution import network_values
from fraclap.sampling.timed_walks import TimedWalks
from fraclap.settings import Network, Trainer
from fraclap.storage.shards import Targets

_POINTS_RANGE = 128, 4096  # Of the error estimator.
# Each point's variance is estimated from so many Sobol runs.
_REPLICATES = 4
# The ratio aimed at, of a point's variance to the squared error. Higher gives more points with fewer walks.
_NOISE_TO_ERROR = 8
# The error estimator's steps suit so many times the targets' walks, which halves them: their bias then shows.
_FINER = 16
# The relative rounding error of a particular solution, which the walks share and so cannot measure.
_ROUNDING = 1e-11


class Regression(FunctionMethod):
    """Regression on walks. `network` is the built-in network's shape, or a user's network."""

    name, title, terms = "walks", "regression on walks", TimedWalks.terms
    notes, has_forecast = TimedWalks.notes, True

    def __init__(self, context: Context, network: Network | OwnNetwork, trainer: Trainer) -> None:
        super().__init__(context)
        self._network, self._trainer = network, trainer

    def refusal(self) -> str | None:
        return self.context.walks.refusal()

    @cached_property
    def samples(self) -> TargetRounds:
        return self.context.samples.setdefault(self.name, TargetRounds(self.context))

    @cached_property
    def design(self) -> BuiltInDesign | OwnDesign:
        """The network and its training. It needs no targets, so a bad network fails before the walks."""
        if isinstance(self._network, OwnNetwork):
            return OwnDesign(self.samples, self._network, self._trainer)
        self.samples.seeks_particular = self._network.boundary_aware and self._network.particular
        # The setting shapes only the targets, on which a checkpoint is keyed anyway.
        return BuiltInDesign(self.samples, replace(self._network, particular=True), self._trainer)

    @property
    def holds(self) -> bool:
        return self.design.holds

    @property
    def sizes(self) -> tuple[int, int, str]:
        found, reduction = self.samples.particular, self.design.reduction
        reduction += f", and a particular solution of {found.v.in_words}" if found else ""
        return self.samples.rounds[-1].M, self.samples.point_count, reduction

    @property
    def obstacle(self) -> str | None:
        if self.context.reference.walks.diagnosis:
            return "heavy_tail"
        return "no_evidence" if self.samples.saw_nothing else None

    def checkpoint_content(self) -> tuple[Any, Trainer]:
        return self.design.settings, self.design.trainer

    def new_fit(self, network: Surrogate | None, is_earlier: bool) -> Fit:
        if not isinstance(network, Perceptron | OwnNetwork):
            fit = RegressionFit(self, self.design, None)
            fit.state.finished |= self.samples.is_solved and fit.network.particular is not None
            return fit
        return RegressionFit(self, self.design, self.design.grown(network) if is_earlier else network)

    def next_sizes(self) -> tuple[int, int]:
        """Plans about four times the walks: as many points again while they fit, the rest from M."""
        have = self.samples.point_count
        P = min(have, max(most_points(self.problem.d) - have, have // 8))
        return min(2 ** round(math.log2(max(3 * self.samples.walk_count / P, 2))), MAX_WALKS), P

    def warn_of_doubts(self) -> None:
        self.context.warn_once(
            "the walks met no variation of f or g, so a narrow feature may have been missed, and the error "
            "is unknown. Name the feature in `spots`, or give constant data as numbers"
            * self.samples.saw_nothing
        )

    def error(self, network: Surrogate, deadline: float) -> ErrorEstimate:
        context, store, walked = self.context, self.samples.reference, self.samples.rounds[-1].walked
        walks = max(ERROR_SHARE * self.samples.walk_count, self.samples.fewest_error_walks)
        averaged = _FINER * averaged_walks(self.samples.walk_count)
        predict = partial(network_values, network, self.problem.domain)
        # In many dimensions u's norm, and its error, may lie in a small share of the volume.
        follows_u = has_many_directions(context.directions()) and self.problem.T is None
        places = ErrorPoints(
            context.walks,
            walked.points,
            lambda: (predict(walked.points) - walked.mean) ** 2,
            (lambda points: np.abs(predict(points))) if follows_u else None,
        )

        def measure(n: int) -> tuple[ErrorEstimate, Targets]:
            replication = store.walks.replication(power_of_two_below(walks / n), _REPLICATES, averaged)
            return places.measure(
                predict, store, n, replication, self.samples.error_keys(n), context.monitor, deadline
            )[:2]

        n = min(self._error_points(predict, network.parameter_count, walks), power_of_two_below(walks / 2))
        error, fresh = measure(n)
        # If noise swamped the error, the targets misled: measure again, with more walks from fewer points.
        allowed = _NOISE_TO_ERROR * error.rel_l2**2 * np.sum(fresh.mean**2)
        if error.low == 0 and n >= 8 * _POINTS_RANGE[0] and 4 * allowed < fresh.variance.sum():
            error, _ = measure(n // 8)
        share, unseen = store.walks.bias_share, _ROUNDING * bool(self.samples.particular)
        low, high = max(error.low * (1 - share) - unseen, 0.0), error.high * (1 + share) + unseen
        error = replace(error, low=low, high=high)
        return replace(error, low=0.0, high=math.inf) if self.obstacle else error

    def _error_points(self, predict: Field, parameters: int, walks: float) -> int:
        """Chooses among how many points to share the walks of the error estimate.

        An error below the targets' noise shows only with many walks from few points. A larger one may hide
        in corners, and needs many points. The targets tell which it is.
        """
        samples, latest = self.samples, self.samples.rounds[-1]
        walked, rows = latest.walked, slice(latest.held_out(self.design.validates) or None)
        noise = walked.variance[rows]
        is_default = samples.walks.sampler == self.context.reference.walks.sampler
        if not (is_default and np.isfinite(noise).all() and noise.any()):
            return _POINTS_RANGE[1]
        excess = np.mean((predict(walked.points[rows]) - walked.mean[rows]) ** 2 - noise)
        by_chance = 3 * np.linalg.norm(noise) / len(noise)
        seen = _NOISE_TO_ERROR * (excess - by_chance) / noise.mean()
        # The noise that the network has fitted is too small to see in the targets, but is there.
        noise_to_spare = max(seen, parameters / samples.point_count)
        walks_a_target = samples.walk_count / samples.point_count
        return power_of_two_below(np.clip(noise_to_spare * walks / walks_a_target, *_POINTS_RANGE))
