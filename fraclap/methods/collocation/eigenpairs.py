"""Eigenpairs by collocation, corrected and bounded by walks that have each mode as their control variate.

Let ρ be a mode û less the solution for the source (λ̂ − c) û. Then for any true eigenpair,
(λ − λ̂) ⟨u, û⟩ = ⟨(λ − c) u, ρ⟩. So ρ gives each eigenvalue's error, and each part of û along another mode.
In strong form there are no such walks, and the residual is weighted by the left eigenvector.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch
from scipy import linalg

from fraclap.accuracy.interval import ErrorEstimate
from fraclap.bases.basis import Basis
from fraclap.checks import Array, field_values
from fraclap.geometry.quadrature import RULES, half_width, interior_rule
from fraclap.methods.collocation.error import frozen_error
from fraclap.methods.collocation.formulations import Eigen
from fraclap.methods.collocation.method import FEWEST_POINTS, Collocation
from fraclap.methods.collocation.rounds import CollocationRounds
from fraclap.methods.context import Context, Request
from fraclap.networks.expansion import ExpansionNetwork
from fraclap.numerics.streams import Purpose, stream_key
from fraclap.operators.quadrature import RULE_PRECISION
from fraclap.problems.eigenproblem import Eigenproblem
from fraclap.problems.terms import WITHOUT_EXIT_LAW, Eigenvalue, ExteriorData, Potential, Source
from fraclap.results.eigenpairs import Eigenpairs, norm_unit
from fraclap.results.solution import Solution, solution_of
from fraclap.solvers.eigenpairs import EigenSystem
from fraclap.timing import clock

# Eigenvalues within this share of each other count as one, for the error of a function.
_CLUSTER = 1e-3
# So many modes get the work of a solve's error estimate each. More share it.
_FULLY_MEASURED = 3
# The highest d that is accepted: as d grows, an eigenfunction's norm lies where its values are tiny.
_MOST_DIMENSIONS = 100
# The fewest points at which a mode is compared with a subsample's, and the safety factor on its errors.
_COMPARED, _ABOVE = 4096, 3
_FIRST_ORDER = 0.05  # Beyond this relative half-width, perturbation theory is not trusted.


class _Mode(NamedTuple):
    value: float
    half_width: float
    error: ErrorEstimate


class EigenCollocation(Collocation):
    terms = (Source, ExteriorData, Potential, *WITHOUT_EXIT_LAW, Eigenvalue)
    problem: Eigenproblem

    def __init__(self, context: Context, request: Request) -> None:
        assert isinstance(context.problem, Eigenproblem)
        # Only the first eigenfunction is sure to share the problem's symmetry.
        super().__init__(context, request, use_symmetry=context.problem.k == 1)

    def refusal(self) -> str | None:
        if self.problem.d > _MOST_DIMENSIONS:
            return f"above d = {_MOST_DIMENSIONS} it cannot normalise an eigenfunction"
        return super().refusal()

    @property
    def _fewest_points(self) -> int:
        """With fewer, the basis would not hold the further modes that bound the errors."""
        return FEWEST_POINTS[self._coordinates]

    def eigenpairs(self, request: Request) -> Eigenpairs:
        """Runs a round."""
        rounds, problem, k, monitor = self.samples, self.problem, self.problem.k, self.context.monitor
        rounds.serve(request)
        basis, system, start = rounds.latest.basis, rounds.latest.system, clock()
        monitor.progress("Training", 0, 1)
        found = system.best_weights()
        values, misfits = found[:, -1] - rounds.form.shift, system.misfits(system.held_out, found)
        weights, norm_errors, unit = _orthonormal(basis, found[:, :-1], k, rounds.seed)
        monitor.progress("Training", 1, 1)
        solved = clock()
        modes = (
            _bounded(rounds, found, weights[:k])
            if rounds.is_pointwise
            else [_corrected(rounds, weights, values, mode, misfits, k) for mode in range(k)]
        )
        history = self.history(basis.width, solved - start, clock() - solved)
        hidden = self.context.analysis.core_error

        def function(mode: int) -> Solution:
            network, error = ExpansionNetwork(basis), modes[mode].error
            network.weights.data = torch.from_numpy(weights[mode])
            network.scale.fill_(unit)
            high = error.high + norm_errors[mode] + hidden
            return solution_of(problem, network, replace(error, high=high), history)

        order = np.argsort([each.value for each in modes], kind="stable")
        values, errors = np.array([modes[mode][:2] for mode in order]).T
        errors += hidden * np.abs(values + rounds.form.shift)
        return Eigenpairs(values, errors, tuple(map(function, order)))


def _orthonormal(basis: Basis, weights: Array, k: int, seed: int) -> tuple[Array, Array, float]:
    """Returns weights whose first k rows, times a unit, are orthonormal; their errors; and that unit.

    The others only serve the error estimate, and stay as they are.
    """
    rng, grams, means = np.random.default_rng(stream_key(seed, Purpose.PLANNING, 10)), [], np.zeros(k)
    for _ in range(RULES):
        points, shares, log_unit = interior_rule(basis.domain, rng)
        values = np.array([basis.combined(row, points) for row in weights[:k]])
        grams.append(values * shares @ values.T)
        means += values @ shares
    # In turn, so that the lower modes, which are the more exact, take in nothing of the higher.
    mixing = linalg.inv(linalg.cholesky(np.mean(grams, axis=0), lower=True))
    mixing *= np.where(mixing @ means < 0, -1, 1)[:, None]
    errors = half_width(np.einsum("ij,rjk,ik->ri", mixing, grams, mixing)) / 2
    return np.vstack([mixing @ weights[:k], weights[k:]]), errors, norm_unit(log_unit)


def _corrected(
    rounds: CollocationRounds, weights: Array, values: Array, mode: int, misfits: Array, k: int
) -> _Mode:
    """Returns a mode's eigenvalue less its measured error, with its half-width and the function's error."""
    assert isinstance(rounds.form, Eigen)
    basis, problem, value = rounds.latest.basis, rounds.problem, values[mode]
    guide = rounds.form.mode_sum(basis, weights[mode : mode + 1], values[mode : mode + 1])
    frozen, fresh, roots, _ = frozen_error(guide, rounds, misfits, math.inf, min(_FULLY_MEASURED / k, 1))
    x, n = fresh.points, len(roots)
    volumes = np.ones(n)
    if problem.domain.evaluation_law == "uniform radius":
        volumes = (np.linalg.norm(x - problem.domain.midpoint, axis=1) / problem.domain.size) ** (
            problem.d - 1
        )
    # All in the volume's measure, and relative to their norms.
    modes = (basis.at(x) @ weights.T).T * roots * np.sqrt(volumes)
    modes /= np.linalg.norm(modes, axis=1, keepdims=True)
    own = roots * guide(x)
    rho = (own - fresh.mean) * np.sqrt(volumes) / np.sqrt(own**2 @ volumes)
    rates = values[:, None] - field_values("c", problem.c, x)
    terms = rates * modes * rho
    shifts, spreads = terms.sum(axis=1), n * half_width(terms.T)
    couplings, gaps = np.delete(np.abs(shifts) + spreads, mode), np.delete(np.abs(values - value), mode)
    # The other modes move the eigenvalue by second order, or by first if theirs is the same.
    width = spreads[mode] + np.sum(couplings**2 / np.maximum(gaps, couplings))
    last_gap = max(values[-1] - value, _CLUSTER * (value + rounds.form.shift))
    width += np.sum((rates[-1] * rho) ** 2) / last_gap + RULE_PRECISION * (value + rounds.form.shift)
    apart = np.abs(values - value) > _CLUSTER * (value + rounds.form.shift)
    gains = np.linalg.norm(rates * modes, axis=1)[apart] / np.abs(values - value)[apart]
    factor = float(gains.max(initial=1)) if apart[-1] else 1 / _CLUSTER
    error = replace(frozen, low=0.0, high=factor * (frozen.high + RULE_PRECISION))
    return _Mode(value + shifts[mode], width, error)


def _bounded(rounds: CollocationRounds, found: Array, weights: Array) -> list[_Mode]:
    """Returns the modes of the strong form, which the system `found` and which have the `weights`.

    For the left eigenfunction ψ and the residual r, (λ̂ − λ) ⟨ψ, û⟩ = −⟨ψ, r⟩. The held-out equations give
    ⟨|ψ|, |r|⟩, and the solution of a subsample shows what a poor ψ would hide.
    """
    latest, k = rounds.latest, len(weights)
    system, basis, values = latest.system, latest.basis, found[:, -1]
    assert isinstance(system, EigenSystem)
    A, B = np.hsplit(latest.test_rows, 2)
    residuals = A @ found[:k, :-1].T - B @ found[:k, :-1].T * values[:k]
    terms = (latest.P - len(system.held_out)) * np.abs(A @ system.left_modes(found)[:k].T * residuals)
    # Not the coarsened subsample, whose error is far larger: the residual already shows what the basis lacks.
    other = latest.subsamples[0].best_weights()
    widths = terms.mean(axis=0) + half_width(terms) + np.abs(other[:k, -1] - values[:k])
    widths = _ABOVE * widths + RULE_PRECISION * values[:k]
    rng = np.random.default_rng(stream_key(rounds.seed, Purpose.ASSESSMENT, rounds.round_count))
    points, shares, _ = interior_rule(basis.domain, rng)
    kept = slice(None, None, len(points) // _COMPARED * 2 + 1)
    functions = np.sqrt(shares[kept, None]) * basis.at(points[kept])
    modes, law = [], f"{len(functions):,} points, uniform"
    for mode in range(k):
        own, near = functions @ weights[mode], np.abs(values - values[mode]) <= _CLUSTER * values[mode]
        own /= np.linalg.norm(own)
        space = linalg.orth(functions @ other[near, :-1].T)
        distance = float(np.linalg.norm(own - space @ (own @ space)))
        share = widths[mode] / values[mode]
        # A strong drift may make the eigenvalue so sensitive that the first order tells nothing.
        share = share if share < _FIRST_ORDER else math.inf
        error = ErrorEstimate(distance, 0.0, _ABOVE * distance + share, law)
        modes.append(_Mode(values[mode] - rounds.form.shift, share * values[mode], error))
    return modes
