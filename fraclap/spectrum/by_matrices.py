"""Eigenpairs from the jump's two matrices, corrected and judged by guided walks.

Let ρ be a mode û less the solution for the source (λ̂ − c) û. Then for any true eigenpair,
(λ − λ̂) ⟨u, û⟩ = ⟨(λ − c) u, ρ⟩. So ρ gives each eigenvalue's error, and each part of û along another mode.
"""

import math
import time
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch
from scipy import linalg

from fraclap.checks import Array, field_values
from fraclap.geometry.quadrature import RULES, half_width, interior_rule
from fraclap.problems.problem import Constant
from fraclap.spectrum.mode_source import ModeSource
from fraclap.spectrum.result import Eigenpairs, norm_unit
from fraclap.surrogate.layer.units import Layer
from fraclap.surrogate.networks.spectral import SpectralNetwork
from fraclap.surrogate.result.error_interval import ErrorEstimate
from fraclap.surrogate.result.solution import History, Solution
from fraclap.surrogate.settings import Trainer
from fraclap.surrogate.training.assessment import guided_error
from fraclap.surrogate.training.linear_lesson import SpectralDesign
from fraclap.walk.rules.shortcut import RULE_PRECISION
from fraclap.walk.uniforms import Purpose, stream_key

# Eigenvalues within this share of each other count as one, for the error of a function.
_CLUSTER = 1e-3
# So many modes get the work of a solve's error estimate each. More share it.
_FULLY_JUDGED = 3


class _Verdict(NamedTuple):
    value: float
    half_width: float
    error: ErrorEstimate


def by_matrices(source: ModeSource, k: int, M: int | None, P: int | None) -> Eigenpairs:
    source.add_round(M, P, None, math.inf)
    assert source.latest is not None
    posed, problem, start = source.latest, source.problem, time.perf_counter()
    source.monitor.progress("Training", 0, 1)
    found = posed.equations.best_weights()
    values, misfits = found[:, -1] - source.shift, posed.equations.misfits(posed.equations.held_out, found)
    weights, norm_errors, unit = _orthonormal(posed.layer, found[:, :-1], k, source.seed)
    source.monitor.progress("Training", 1, 1)
    trained = time.perf_counter()
    verdicts = [_judged(source, weights, values, mode, misfits, k) for mode in range(k)]
    history = History(
        M=posed.sizes.nodes,
        P=posed.P,
        parameters=posed.layer.width,
        seconds_sampling=source.seconds,
        seconds_training=trained - start,
        seconds_error=time.perf_counter() - trained,
        shards_built=source.store.built,
        shards_reused=source.store.reused,
        stopped_by=None,
        reduction=SpectralDesign(source, Trainer()).reduction,
        method="rules",
    )

    def function(mode: int) -> Solution:
        network, error = SpectralNetwork(posed.layer), verdicts[mode].error
        network.weights.data, error = (
            torch.from_numpy(weights[mode]),
            replace(error, high=error.high + norm_errors[mode]),
        )
        network.scale.fill_(unit)
        return Solution(network, problem.domain, problem.alpha, Constant(0.0), error, history)

    order = np.argsort([verdict.value for verdict in verdicts], kind="stable")
    values, errors = np.array([verdicts[mode][:2] for mode in order]).T
    return Eigenpairs(values, errors, tuple(map(function, order)))


def _orthonormal(layer: Layer, weights: Array, k: int, seed: int) -> tuple[Array, Array, float]:
    """Returns weights whose first k rows, times a unit, are orthonormal; their errors; and that unit.

    The others only serve the judge, and stay as they are.
    """
    rng, grams, means = np.random.default_rng(stream_key(seed, Purpose.PLANNING, 10)), [], np.zeros(k)
    for _ in range(RULES):
        points, shares, log_unit = interior_rule(layer.domain, rng)
        values = np.array([layer.combined(row, points) for row in weights[:k]])
        grams.append(values * shares @ values.T)
        means += values @ shares
    # In turn, so that the lower modes, which are the more exact, take in nothing of the higher.
    mixing = linalg.inv(linalg.cholesky(np.mean(grams, axis=0), lower=True))
    mixing *= np.where(mixing @ means < 0, -1, 1)[:, None]
    errors = half_width(np.einsum("ij,rjk,ik->ri", mixing, grams, mixing)) / 2
    return np.vstack([mixing @ weights[:k], weights[k:]]), errors, norm_unit(log_unit)


def _judged(source: ModeSource, weights: Array, values: Array, mode: int, misfits: Array, k: int) -> _Verdict:
    assert source.latest is not None
    layer, problem, value = source.latest.layer, source.problem, values[mode]
    guide = source.vibration(layer, weights[mode : mode + 1], values[mode : mode + 1])
    frozen, fresh, roots, _ = guided_error(guide, source, misfits, math.inf, min(_FULLY_JUDGED / k, 1))
    x, n = fresh.points, len(roots)
    volumes = np.ones(n)
    if problem.domain.evaluation_law == "uniform radius":
        volumes = (np.linalg.norm(x - problem.domain.midpoint, axis=1) / problem.domain.size) ** (
            problem.d - 1
        )
    # All in the volume's measure, and relative to their norms.
    modes = (layer.at(x) @ weights.T).T * roots * np.sqrt(volumes)
    modes /= np.linalg.norm(modes, axis=1, keepdims=True)
    own = roots * guide(x)
    rho = (own - fresh.mean) * np.sqrt(volumes) / np.sqrt(own**2 @ volumes)
    rates = values[:, None] - field_values("c", problem.c, x)
    terms = rates * modes * rho
    shifts, spreads = terms.sum(axis=1), n * half_width(terms.T)
    couplings, gaps = np.delete(np.abs(shifts) + spreads, mode), np.delete(np.abs(values - value), mode)
    # The other modes move the eigenvalue by second order, or by first if theirs is the same.
    width = spreads[mode] + np.sum(couplings**2 / np.maximum(gaps, couplings))
    last_gap = max(values[-1] - value, _CLUSTER * (value + source.shift))
    width += np.sum((rates[-1] * rho) ** 2) / last_gap + RULE_PRECISION * (value + source.shift)
    apart = np.abs(values - value) > _CLUSTER * (value + source.shift)
    gains = np.linalg.norm(rates * modes, axis=1)[apart] / np.abs(values - value)[apart]
    factor = float(gains.max(initial=1)) if apart[-1] else 1 / _CLUSTER
    error = replace(frozen, low=0.0, high=factor * (frozen.high + RULE_PRECISION))
    return _Verdict(value + shifts[mode], width, error)
