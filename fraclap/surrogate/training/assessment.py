"""Spends fresh walks on the error of a trained network."""

import dataclasses
import math

import numpy as np

from fraclap.surrogate.networks.base import Surrogate
from fraclap.surrogate.result.error_interval import ErrorEstimate, error_estimate
from fraclap.surrogate.result.solution import network_values
from fraclap.surrogate.targets.shards import Targets
from fraclap.surrogate.targets.source import TargetSource
from fraclap.surrogate.training.error_points import ErrorPoints
from fraclap.walk.tasks import power_of_two_below
from fraclap.walk.uniforms import Purpose, stream_key

_SHARE_OF_TRAINING_WALKS = 0.6
_FEWEST_WALKS = 2**17
_POINTS_RANGE = (128, 4096)
_REPLICATES = 4
# The variance at a point, over the squared error, that gives the narrowest interval for an uneven error.
_NOISE_TO_ERROR = 8


def assess(network: Surrogate, source: TargetSource, validates: bool, deadline: float) -> ErrorEstimate:
    """Estimates the network's error. `validates` says whether some targets were held out from it."""
    store, domain, seed, number = source.judge, source.problem.domain, source.seed, len(source.rounds)
    walks = max(_SHARE_OF_TRAINING_WALKS * source.walk_count, _FEWEST_WALKS)

    places = ErrorPoints(network, source)

    def measure(n: int) -> tuple[ErrorEstimate, Targets]:
        rng = np.random.default_rng(stream_key(seed, Purpose.ASSESSMENT, number, n, 0))
        points, weights = places.draw(n, rng)
        fresh = store.targets(
            points,
            store.walks.replication(power_of_two_below(walks / n), _REPLICATES),
            stream_key(seed, Purpose.ASSESSMENT, number, n, 1),
            lambda share: source.monitor.progress("Estimating the error", share, 1),
            deadline,
            fewest_points=_POINTS_RANGE[0] // 2,
        )
        # Scaling a point's values by the root of its weight weighs all the squares alike.
        roots = np.sqrt(weights[: len(fresh.mean)])
        fresh = dataclasses.replace(fresh, mean=roots * fresh.mean, variance=roots**2 * fresh.variance)
        predicted = roots * network_values(network, domain, fresh.points)
        return error_estimate(predicted, fresh.mean, fresh.variance, places.law), fresh

    n = _points_for(network, source, validates, walks)
    error, fresh = measure(n)
    # If noise swamped the error, the targets misled: measure again, with more walks from fewer points.
    bearable = _NOISE_TO_ERROR * error.rel_l2**2 * np.sum(fresh.mean**2)
    if error.low == 0 and n >= 8 * _POINTS_RANGE[0] and 4 * bearable < fresh.variance.sum():
        error, _ = measure(n // 8)
    if store.walks.tail_verdict or source.saw_nothing:
        return dataclasses.replace(error, low=0.0, high=math.inf)
    return error


def _points_for(network: Surrogate, source: TargetSource, validates: bool, walks: float) -> int:
    """Chooses among how many points to share the walks.

    An error below the targets' noise shows only with many walks from few points. A larger one may hide
    in corners, and needs many points. The targets tell which it is.
    """
    walked, rows = source.rounds[-1].walked, slice(source.rounds[-1].held_out(validates) or None)
    noise = walked.variance[rows]
    if source.walks.sampler != source.judge.walks.sampler or not np.isfinite(noise).all() or not noise.any():
        return _POINTS_RANGE[1]
    predicted = network_values(network, source.problem.domain, walked.points[rows])
    excess = np.mean((predicted - walked.mean[rows]) ** 2 - noise)
    by_chance = 3 * np.linalg.norm(noise) / len(noise)
    seen = _NOISE_TO_ERROR * (excess - by_chance) / noise.mean()
    # The noise that the network has fitted is too small to see in the targets, but is there.
    noise_to_spare = max(seen, network.parameter_count / source.point_count)
    walks_a_target = source.walk_count / source.point_count
    return power_of_two_below(np.clip(noise_to_spare * walks / walks_a_target, *_POINTS_RANGE))
