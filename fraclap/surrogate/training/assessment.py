"""Spends fresh walks on the error of a trained network."""

import dataclasses
import math
from functools import partial

import numpy as np

from fraclap.checks import Array, Field
from fraclap.surrogate.evolution.evolution import Evolution
from fraclap.surrogate.layer.collocation import exposure_of
from fraclap.surrogate.layer.inverse import InverseEquations
from fraclap.surrogate.layer.units import Sum
from fraclap.surrogate.networks.base import Surrogate
from fraclap.surrogate.networks.spectral import SpectralNetwork
from fraclap.surrogate.result.error_interval import ErrorEstimate, error_estimate
from fraclap.surrogate.result.solution import network_values
from fraclap.surrogate.targets.equation_source import EquationSource
from fraclap.surrogate.targets.shards import ShardStore, Targets
from fraclap.surrogate.targets.source import TargetSource
from fraclap.surrogate.training.error_points import ErrorPoints
from fraclap.surrogate.training.sensitivity import amplified
from fraclap.surrogate.training.start_error import start_error
from fraclap.walk.rules.equations import RuleSizes
from fraclap.walk.rules.shortcut import RULE_PRECISION
from fraclap.walk.tasks import Replication, power_of_two_below
from fraclap.walk.uniforms import Purpose, stream_key

_SHARE_OF_TRAINING_WALKS = 0.6
_FEWEST_WALKS = 2**17
_POINTS_RANGE = (128, 4096)
_REPLICATES = 4
_SHARE_OF_TRAINING_RULES, _GUIDED_POINTS_RANGE = 0.5, (256, 1024)
_LARGER_RULES, _NOISE_PROBES = (1.5, 3), 96
# The variance at a point, over the squared error, that gives the narrowest interval for an uneven error.
_NOISE_TO_ERROR = 8


def assess(network: Surrogate, source: TargetSource, validates: bool, deadline: float) -> ErrorEstimate:
    """Estimates the network's error. `validates` says whether some targets were held out from it."""
    store, domain, walked = source.judge, source.problem.domain, source.rounds[-1].walked
    walks = max(_SHARE_OF_TRAINING_WALKS * source.walk_count, _FEWEST_WALKS)
    predict = partial(network_values, network, domain)
    places = ErrorPoints(source, walked.points, lambda: (predict(walked.points) - walked.mean) ** 2)

    def measure(n: int) -> tuple[ErrorEstimate, Targets]:
        replication = store.walks.replication(power_of_two_below(walks / n), _REPLICATES)
        return _measure(predict, source, places, store, n, replication, deadline)[:2]

    n = _points_for(network, source, validates, walks)
    error, fresh = measure(n)
    # If noise swamped the error, the targets misled: measure again, with more walks from fewer points.
    bearable = _NOISE_TO_ERROR * error.rel_l2**2 * np.sum(fresh.mean**2)
    if error.low == 0 and n >= 8 * _POINTS_RANGE[0] and 4 * bearable < fresh.variance.sum():
        error, _ = measure(n // 8)
    if store.walks.tail_verdict or source.saw_nothing:
        return dataclasses.replace(error, low=0.0, high=math.inf)
    return error


def assess_by_guide(network: Surrogate, source: EquationSource, deadline: float) -> ErrorEstimate:
    """Estimates a spectral network's error by walks that it guides, whose noise shrinks with that error."""
    assert isinstance(network, SpectralNetwork) and source.latest is not None
    equations, guide, weights = source.latest.equations, network.compiled(), network.weights.detach().numpy()
    error, fresh, _, sizes = guided_error(
        guide, source, equations.misfits(equations.held_out, weights), deadline
    )
    if source.walked.tail_verdict:
        return dataclasses.replace(error, low=0.0, high=math.inf)
    if isinstance(guide, Evolution):
        # The frozen problems leave out the error of the start.
        start = start_error(guide, source, sizes) / (np.sqrt(np.mean(fresh.mean**2)) or 1)
        error = dataclasses.replace(error, rel_l2=math.hypot(error.rel_l2, start), high=error.high + start)
    floor = RULE_PRECISION * bool(source.scale)
    error = dataclasses.replace(error, low=max(error.low - floor, 0), high=error.high + floor)
    if isinstance(equations, InverseEquations):
        return amplified(error, equations.amplification(weights), source.problem, not weights.any())
    return error


def guided_error(
    guide: Sum | Evolution, source: EquationSource, misfits: Array, deadline: float, share: float = 1
) -> tuple[ErrorEstimate, Targets, Array, RuleSizes]:
    """Spends a `share` of the usual work. Also returns the walks, their weights' roots, and their rules."""
    assert source.latest is not None
    posed, domain = source.latest, source.problem.domain
    earliest = guide.grid.nodes[0] if isinstance(guide, Evolution) else None
    places = ErrorPoints(
        source.walked, posed.held_out_points, lambda: misfits, exposure_of(posed.layer), earliest
    )
    jumps = 1 if domain.is_its_inscribed_ball else 1 + 1 / max(1 - posed.staying, 0.02)
    affordable = share * _SHARE_OF_TRAINING_RULES * posed.P / (2 * jumps)
    # An error that is the rules' noise, averaged, shows only to larger rules. A larger one needs many points.
    factor = 1.0
    if _is_noise(source, guide, misfits):
        factor = float(np.clip(affordable / _GUIDED_POINTS_RANGE[0], *_LARGER_RULES))
    # Near α = 2 walks are long, and even the fewest of them must not cost far more than training did.
    factor = min(factor, max(3 * affordable / _GUIDED_POINTS_RANGE[0], 0.25))
    sizes = RuleSizes.of(
        domain, int(factor * posed.sizes.source), int(factor * posed.sizes.rays * posed.sizes.count)
    )
    n = int(np.clip(affordable / factor, *_GUIDED_POINTS_RANGE))
    store = source.guided(guide, sizes)
    return *_measure(guide, source, places, store, n, Replication(2, 1), deadline), sizes


def _is_noise(source: EquationSource, guide: Sum | Evolution, misfits: Array) -> bool:
    """Tells whether the rules' noise explains much of the misfit of the held-out equations."""
    assert source.latest is not None
    store = source.guided(guide, source.latest.sizes, follows=False)
    key = stream_key(source.seed, Purpose.ASSESSMENT, source.round_count)
    places, shares = source.probed(source.latest.held_out_points[:_NOISE_PROBES])
    seen = store.targets(places, Replication(2, 1), key)
    return bool(np.sqrt(8 * np.mean(shares * seen.variance)) >= source.scale * np.sqrt(misfits.mean()))


def _measure(
    predict: Field,
    source: TargetSource | EquationSource,
    places: ErrorPoints,
    store: ShardStore,
    n: int,
    replication: Replication,
    deadline: float,
) -> tuple[ErrorEstimate, Targets, Array]:
    keys = [stream_key(source.seed, Purpose.ASSESSMENT, source.round_count, n, use) for use in (0, 1)]
    points, weights = places.draw(n, np.random.default_rng(keys[0]))
    fresh = store.targets(
        points,
        replication,
        keys[1],
        lambda share: source.monitor.progress("Estimating the error", share, 1),
        deadline,
        fewest_points=_POINTS_RANGE[0] // 2,
    )
    # Scaling a point's values by the root of its weight weighs all the squares alike.
    roots = np.sqrt(weights[: len(fresh.mean)])
    fresh = dataclasses.replace(fresh, mean=roots * fresh.mean, variance=roots**2 * fresh.variance)
    return error_estimate(roots * predict(fresh.points), fresh.mean, fresh.variance, places.law), fresh, roots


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
