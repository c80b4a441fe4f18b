"""Collocation of a `Family`, assembled once:  v = Σ θₖ(λ) wₖ + K (S(v, λ) − Σ θₖ(λ) bₖ).

The basis may vanish on the boundary where S does not, so S at a typical u is not projected on it. That is
expanded, with g, in a few snapshots bₖ, which quadrature integrates. The wₖ are their solutions.
"""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any

import numpy as np
import torch
from scipy import linalg

from fraclap.accuracy.interval import ErrorEstimate
from fraclap.analysis.family import Family
from fraclap.analysis.symmetry import Directions
from fraclap.bases.basis import Basis
from fraclap.bases.refinement import raised
from fraclap.checks import Array, field_values
from fraclap.errors import FraclapWarning
from fraclap.methods.collocation.budget import Pilot
from fraclap.methods.collocation.forms import rounds_for
from fraclap.methods.collocation.formulations import Steady
from fraclap.methods.collocation.method import Collocation
from fraclap.methods.collocation.rounds import FINAL, CollocationRounds
from fraclap.methods.context import Context, Request
from fraclap.methods.method import choose
from fraclap.monitor import Monitor
from fraclap.networks.expansion import ExpansionNetwork
from fraclap.operators.quadrature import RuleSizes
from fraclap.problems.fields import constant_part
from fraclap.problems.problem import Problem, leading_order
from fraclap.problems.splitting import Splitting
from fraclap.results.solution import Solution, solution_of
from fraclap.sampling.timed_walks import walks_for
from fraclap.solvers.newton import FixedPoint
from fraclap.variables import takes_u

_RAISED = 2  # With one coordinate, the degrees rise so often before the first trial.
_POINTS_A_FUNCTION, _MOST_RAISED = 5, 6  # A given P raises them further.


class _Generous(Steady):
    def __init__(self, pilot: Pilot, P: int | None) -> None:
        super().__init__(pilot)
        self._wanted = (P or 0) // _POINTS_A_FUNCTION

    def prepared(self, basis: Basis, most: int) -> Basis:
        """Adds functions for solutions that are sharper than the trials', where cheap or asked for."""
        # Second differences of high degrees would cost digits.
        for _ in range(_RAISED * (basis.dimensions == 1 and leading_order(self.problem) < 2)):
            basis = raised(basis, max(most - basis.width, 0))
        for _ in range(_MOST_RAISED):
            if (room := min(self._wanted, most) - basis.width) > basis.width / 8:
                basis = raised(basis, room)
        return basis


class FamilyCollocation(Collocation):
    """Chooses the basis and the symmetry by the family's `mixed` problem: its first u may be constant."""

    def __init__(self, family: Family, request: Request, seed: int, monitor: Monitor) -> None:
        super().__init__(Context(walks_for(family.mixed, None), seed, monitor, None), request)
        self.family = family

    def discretised(self) -> list["Discretised"]:
        """Returns the family with all its symmetry, and if it has any, with less."""
        pilot, d = choose([self], "rules")._pilot, self.problem.d
        self.samples.form = _Generous(pilot, self._request.P)
        self.samples.serve(self._request)
        if not self.holds:
            del self._pilot, self.samples
            return self.discretised()
        found = [Discretised(self, self.samples)]
        if pilot.subspace is None:
            return found
        # Each eigenvalue has a mode that depends on just one more direction.
        more = linalg.null_space(np.vstack([pilot.subspace.T, np.zeros(d)]))[:, 0]
        wider = np.column_stack([pilot.subspace, more])
        holds = wider.shape[1] < 3 and self.context.symmetry.holds(wider, np.random.default_rng(0), 1e-10)
        if not holds and d > 3:
            note = (
                f"u is taken to depend on {self.sizes[2]}: bifurcations that break this symmetry are missed"
            )
            warnings.warn(note, FraclapWarning, stacklevel=4)
            return found
        rounds = rounds_for(replace(pilot, subspace=wider if holds else None, _measured={}))
        rounds.form = _Generous(rounds.pilot, self._request.P)
        rounds.serve(self._request)
        return [*found, Discretised(self, rounds)]


@dataclass(frozen=True)
class _Layout:
    """What it takes to assemble another problem with the same basis, points and rules."""

    pilot: Pilot
    basis: Basis
    sizes: RuleSizes
    P: int

    def rounds(self, problem: Problem) -> CollocationRounds:
        context = Context(walks_for(problem, None), self.pilot.context.seed, Monitor(), None)
        rounds = rounds_for(Pilot(context, self.basis.subspace, constant_part(problem.g), self.pilot.points))
        rounds.latest = rounds.assembled(self.basis, self.sizes, self.P, FINAL, math.inf)
        return rounds

    def error(self, problem: Problem, weights: Array) -> ErrorEstimate:
        """Estimates the error as `solve` does, but for its notes on folds and constant solutions."""
        rounds = self.rounds(problem)
        with warnings.catch_warnings(action="ignore", category=FraclapWarning):
            error = rounds.error(weights / (rounds.form.scale or 1), math.inf)
        rounds.context.warn_if_large(error, "the solution", "It may be near a fold or a bifurcation")
        return error


class Equations:
    """The family at the `points` of a projection. Values of v are passed times `roots`, which have norm 1.

    Each of the `systems` has one of the family's snapshots as its data, in units of its `scales`.
    """

    def __init__(self, family: Family, systems: list[Any], scales: list[float], shift: float) -> None:
        projection, response = systems[0].projection, systems[0].responses(slice(-1))
        self.family, self.points = family, projection.points
        self.roots = projection.roots / np.linalg.norm(projection.roots)
        # In orthonormal coordinates, so that K adds no rounding noise to an iteration.
        self._Q, root = projection.orthonormal()
        self._root = root / np.linalg.norm(projection.roots)
        self._K = linalg.solve_triangular(root, (root @ response).T, trans="T").T
        self._solutions = (
            self._root @ np.column_stack([each.responses(slice(-1, None)) for each in systems]) * scales
        )
        self._snapshots = np.column_stack([family.read(each, self.points) for each in family.snapshots])
        self._c = field_values("c", family.mixed.c, self.points) + shift
        self.at: Callable[[float], FixedPoint] = lru_cache(4)(self._at)

    def inverse(self, values: Array) -> Array:
        return self._Q @ (self._K @ (self._Q.T @ values))

    def weights(self, sources: Array, shares: Array | None = None) -> Array:
        """Returns the coefficients of K `sources`, plus the snapshots' solutions in these shares."""
        image = self._K @ (self._Q.T @ sources) + (0 if shares is None else self._solutions @ shares)
        return linalg.solve_triangular(self._root, image)

    def _at(self, value: float) -> FixedPoint:
        family, x, roots = self.family, self.points, self.roots
        problem, ratio, shares = family.at(value), family.ratio(value), family.shares(value)
        splitting, rates = Splitting(problem), self._c - ratio * field_values("c", problem.c, x)
        rest = family.baseline(value)(x) - self._snapshots @ shares
        baseline = splitting.baseline(x, None)
        return FixedPoint(
            self._Q @ (self._solutions @ shares),
            self.inverse,
            lambda v: roots * (ratio * (splitting.terms(x, None, v / roots) - baseline) + rest) + rates * v,
            lambda v: ratio * splitting.slopes(x, None, v / roots, family.unit) + rates,
            family.rate,
        )


class Discretised:
    """The `equations` on one basis, and a `second` set from a subsample of the rows, at other points.

    A point z holds the values of v, and then λ.
    """

    def __init__(self, method: FamilyCollocation, rounds: CollocationRounds) -> None:
        self.family, latest = method.family, rounds.latest
        self.basis, self._layout = latest.basis, _Layout(rounds.pilot, latest.basis, latest.sizes, latest.P)
        every = [rounds, *map(self._layout.rounds, self.family.snapshots[1:])]
        scales = [each.form.scale or 1 for each in every]
        self.equations, self.second = (
            Equations(self.family, list(systems), scales, rounds.form.shift)
            for systems in zip(
                *((each.latest.system, each.latest.subsamples[0]) for each in every), strict=True
            )
        )
        reduction = (
            "none" if self.basis.subspace is None else Directions(self.basis.subspace, True).description
        )
        history = method.history(self.basis.width, 0.0, 0.0)
        self._history = replace(history, M=latest.sizes.nodes, P=latest.P, reduction=reduction)

    def weights(self, z: Array) -> Array:
        return self.equations.weights(self.equations.at(z[-1]).reaction(z[:-1]), self.family.shares(z[-1]))

    def values(self, weights: Array, equations: Equations) -> Array:
        return equations.roots * self.basis.combined(weights, equations.points)

    def solution(self, value: float, weights: Array) -> Solution:
        problem, network = self.family.at(value), ExpansionNetwork(self.basis)
        network.weights.data = torch.from_numpy(weights)
        network.offset.fill_(offset := constant_part(problem.g))
        # The guess gives the error estimate a unit where the data are 0.
        size = np.abs(self.basis.combined(weights, self._layout.pilot.points)).max()
        posed = problem.replace(guess=offset + size) if takes_u(problem.f) else problem
        return solution_of(problem, network, partial(self._layout.error, posed, weights), self._history)
