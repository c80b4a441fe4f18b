"""Solves a problem with the basis of another, and with its matrices if the two share their left side."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from fraclap.accuracy.interval import ErrorEstimate
from fraclap.analysis.boundary_exponents import boundary_exponents
from fraclap.bases.basis import Basis
from fraclap.bases.enrichments import Enrichment, Layered, quadric_level
from fraclap.checks import Array
from fraclap.methods.collocation.assembly import MatrixRows
from fraclap.methods.collocation.budget import FEWEST_NODES
from fraclap.methods.collocation.data_moments import DataMoments
from fraclap.methods.collocation.rounds import FINAL, Block, CollocationRounds
from fraclap.methods.context import Request
from fraclap.operators.quadrature import RuleSizes
from fraclap.operators.riesz.operator import Riesz
from fraclap.problems.fields import Constant
from fraclap.problems.problem import Problem, is_plain, leading_order
from fraclap.problems.splitting import Splitting
from fraclap.sampling.tasks import Replication
from fraclap.storage.keys import problem_digest

# The most by which the relative residual may exceed that of the problem for which the basis was chosen:
# with other data, and with other coefficients, where a change of basis would spoil a difference.
WORSE_WITH_DATA, _WORSE_NEARBY = 2.5, 30
_SMALL, _LARGE = 1e-7, 1e-2  # Relative residuals that always pass, and that never pass as noise.
# The worst equations, which are posed again to measure their noise; and their most square over its variance.
_PROBES, _NOISY = 32, 6
_FEW_EXITS = 8  # The nodes for nearby exits, where g is constant and needs none.
_SMALL_MISFIT = 1e-6  # Of a polynomial fit of the data. It oscillates, so that u has far less of it.


class Reused(NamedTuple):
    """The coefficients for a problem, and what estimates their error."""

    weights: Array
    error: Callable[[], ErrorEstimate]
    has_matrices: bool


def left_side(problem: Problem) -> str:
    """Returns a digest of what the matrices A and B depend on, but for a constant c."""
    c = problem.c if any(term.name == "c" for term in Splitting(problem).varying) else 0.0
    data = {"f": 0.0, "g": 0.0, "guess": None, "exact": None, "poles": (), "sources": (), "spots": ()}
    return problem_digest(problem.replace(**data, c=c, obstacle=None, initial=problem.initial and 0.0))


def kind_of(rounds: CollocationRounds) -> list[str | bool]:
    """Returns what two problems must share to share a basis: form, formulation and the need of B."""
    return [type(rounds).__name__, type(rounds.form).__name__, rounds.store.has_mass]


def residual_of(rounds: CollocationRounds, weights: Array) -> float:
    """Returns the held-out equations' residual, with any error in the initial data, relative to the data."""
    found = rounds.latest
    hidden = rounds.form.hidden_squares(rounds.form.expansion(found.basis, weights), found.held_out_points)
    return math.sqrt(np.mean(found.system.lasting_misfits(found.test_rows, weights) + hidden))


def is_accurate(rounds: CollocationRounds, request: Request, weights: Array, allowed: float) -> bool:
    """Tells whether the residual is `allowed`, or is quadrature noise, which no basis would lower."""
    found, form = rounds.latest, rounds.form
    if (residual := residual_of(rounds, weights)) <= max(allowed, _SMALL):
        return True
    misfits = found.system.lasting_misfits(found.test_rows, weights)
    wanted = rounds.budget(request._replace(tolerance=None)).sizes(found.basis, math.inf)
    has_nodes = 2 * found.sizes.rays * found.sizes.count >= wanted.rays * wanted.count
    if found.unseen is not None or not has_nodes or not residual <= min(_LARGE, 1.2 * misfits.mean() ** 0.5):
        return False
    worst = found.held_out_points[np.argsort(misfits[: len(found.held_out_points)])[-_PROBES:]]
    u, (places, shares) = form.expansion(found.basis, weights), form.probed(worst, rounds.key())
    seen = rounds.guided(u, found.sizes, follows=False).targets(
        places, Replication(2, 1), rounds.key(FINAL, 3)
    )
    return bool(np.sum(shares * (u(places) - seen.mean) ** 2) <= _NOISY * np.sum(shares * seen.variance))


def adopts(rounds: CollocationRounds, basis: Basis) -> bool:
    """Tells whether the basis can hold the problem's u. If so, the rounds take on its symmetry."""
    own, other, pilot = rounds.subspace, basis.subspace, rounds.pilot
    if other is not None and (own is None or not np.allclose(other @ (other.T @ own), own, 0, 1e-12)):
        return False
    if not isinstance(rounds.problem.g, Constant) and all(each.power for each in basis.enrichments):
        return False
    # A jump or a pole that has moved a little may leave no trace in the held-out equations.
    known = basis.breaks.quadrics if basis.breaks else []
    for quadric in np.array(pilot.singularities.quadrics):
        if not any(np.shape(each) == quadric.shape and np.allclose(each, quadric, 0, 1e-9) for each in known):
            return False
    for pole in pilot.singularities.poles:
        place = basis.coordinates(pole.location[None])
        if not any(abs(quadric_level(each.quadric, place)) < 1e-14 for each in basis.cusps):
            return False
    rounds.subspace = other
    return True


def with_data(blocks: Iterable[Block], data: MatrixRows, more_mass: float = 0.0) -> Iterator[Block]:
    """Yields the blocks with other data, and with a further multiple of B in A."""
    done = 0
    for rows, weights, A, B in blocks:
        part = slice(done, done := done + len(A))
        # `own` − `leaving` stays the chance to land in the domain.
        own = rows.own - rows.leaving + data.leaving[part]
        rows = replace(rows, own=own, leaving=data.leaving[part], known=data.known[part])
        yield Block(rows, weights, A + more_mass * B if more_mass else A, B)


def sizes_for(
    rounds: CollocationRounds, request: Request, basis: Basis, sizes: RuleSizes, residual: float
) -> RuleSizes:
    """Returns rules for the problem's data, whose noise need not be far below the first relative `residual`.

    They keep the matrices' nodes where the two noises cancel.
    """
    budget = rounds.budget(request._replace(tolerance=None))
    wanted = replace(budget, aim=max(budget.aim, residual * rounds.form.scale)).sizes(basis, math.inf)
    source = 0 if rounds.is_pointwise or rounds.store.has_mass else wanted.source
    return replace(sizes, source=max(sizes.source, source), far=max(sizes.far, wanted.far))


def integrated_data(rounds: CollocationRounds, basis: Basis, sizes: RuleSizes, points: Array) -> MatrixRows:
    if isinstance(rounds.problem.g, Constant):
        few = RuleSizes.of(basis.domain, FEWEST_NODES, _FEW_EXITS)
        sizes = few if rounds.is_pointwise else replace(few, source=sizes.source)
    return rounds.store.data_rows(basis, sizes, points, rounds.key(FINAL, 1))


class Kept:
    """What the latest of some rounds leaves for later solves. Its coefficients took so many `steps`."""

    def __init__(self, rounds: CollocationRounds, weights: Array, steps: int) -> None:
        self.rounds, self.request, found = rounds, rounds.request, rounds.latest
        self.residual, self.left_side = residual_of(rounds, weights), left_side(rounds.problem)
        self.dampings = found.system.dampings[max(steps - 2, 0) : max(steps, 1)]
        # Data with less noise gain from less damping.
        self._more_dampings = np.append(self.dampings, found.system.dampings[steps + 1 :: 2])
        if not rounds.store.has_mass:
            found.system.keep_factors(self._more_dampings)
        self.moments = None
        if has_data_moments(rounds):
            rule = found.sizes, self._points, rounds.key(FINAL, 1, back=1)
            self.moments = DataMoments(rounds.store, found.basis, *rule, rounds.problem.operator)

    def reused(self, rounds: CollocationRounds, is_nearby: bool) -> Reused | None:
        """Solves the problem of some new rounds, or returns None if it needs a basis of its own."""
        own, first = self.rounds, self.rounds.latest
        is_rough = rounds.context.analysis.roughness and not (is_nearby and own.context.analysis.roughness)
        if kind_of(own) != kind_of(rounds) or is_rough or not adopts(rounds, first.basis):
            return None
        rounds.first_round = own.round_count - 1
        if is_nearby and first.system.grid and rounds.problem.T == own.problem.T:
            rounds.form.grid = first.system.grid
        if first.blocks and left_side(rounds.problem) == self.left_side:
            fitted = self.moments and self.moments.rows(
                rounds.problem, rounds.form.offset, max(self.residual, _SMALL_MISFIT)
            )
            found = fitted and self._with_matrices(rounds, fitted, is_nearby)
            found = found or self._with_matrices(rounds, None, is_nearby)
        else:
            basis = _moved(first.basis, own.problem, rounds.problem)
            sizes = (
                first.sizes
                if is_nearby
                else sizes_for(rounds, self.request, basis, first.sizes, self.residual)
            )
            rounds.latest = rounds.assembled(basis, sizes, first.P, FINAL, math.inf)
            weights = self._solved(rounds, is_nearby)
            found = (
                None if weights is None else Reused(weights, partial(rounds.error, weights, math.inf), False)
            )
        is_refuted = rounds.subspace is not None and rounds.context.extremes_refute(rounds.subspace)
        return None if is_refuted else found

    @property
    def _points(self) -> Array:
        return np.vstack([block.rows.points for block in self.rounds.latest.blocks])

    def _with_matrices(
        self, rounds: CollocationRounds, fitted: MatrixRows | None, is_nearby: bool
    ) -> Reused | None:
        """Solves with the data of polynomial fits, or if None with their own integrals."""
        first, more_mass, grid = self.rounds.latest, rounds.multiple - self.rounds.multiple, rounds.form.grid
        sizes = sizes_for(rounds, self.request, first.basis, first.sizes, self.residual)
        data = fitted or integrated_data(rounds, first.basis, sizes, self._points)

        def fill(has_subsamples: bool) -> None:
            rounds.form.grid, blocks = grid, with_data(first.blocks, data, more_mass)
            like = None if more_mass else first.system
            rounds.latest = rounds.filled(
                first.basis, sizes, first.P, blocks, first.edges, has_subsamples, like
            )

        def error() -> ErrorEstimate:
            fill(has_subsamples=True)
            assert weights is not None
            return rounds.error(weights, math.inf)

        fill(has_subsamples=False)
        weights = self._solved(rounds, is_nearby)
        return None if weights is None else Reused(weights, error, True)

    def _solved(self, rounds: CollocationRounds, is_nearby: bool) -> Array | None:
        """Returns coefficients whose residual is about the first's. Its dampings get the first try."""
        allowed = self.residual * (_WORSE_NEARBY if is_nearby else WORSE_WITH_DATA)
        system = rounds.latest.system
        first = (
            partial(system.stepped, self.dampings)
            if is_nearby
            else partial(system.solved, self._more_dampings)
        )
        for weights in (solved() for solved in (first, system.solved)):
            if weights is not None and is_accurate(rounds, self.request, weights, allowed):
                return weights
        return None


def has_data_moments(rounds: CollocationRounds) -> bool:
    """Tells whether `DataMoments` serve the problem. With fewer coordinates, quadrature is cheap."""
    problem = rounds.problem
    return is_plain(problem) and type(problem.operator) is Riesz and rounds.subspace is None and problem.d > 1


def _moved(basis: Basis, old: Problem, new: Problem) -> Basis:
    """Returns the basis with the powers that the new problem's order asks for, and the same degrees."""
    (was, now), orders = (
        (float(boundary_exponents(each).min()) for each in (old, new)),
        map(leading_order, (old, new)),
    )
    before, after = orders

    def power(value: float) -> float:
        is_of_boundary = min(abs(value - was), abs(value - 1 - was)) < 0.01
        return value and value + (now - was if is_of_boundary else after - before)

    def moved(enrichment: Enrichment) -> Enrichment:
        if type(enrichment) is Layered:
            return replace(enrichment, power=enrichment.power * after / before)
        changes = {
            name: power(value) for name, value in vars(enrichment).items() if name in ("power", "cusp")
        }
        if hasattr(enrichment, "quadric"):
            changes["root"] = vars(enrichment)["root"] * after / before
        return replace(enrichment, **changes)  # type: ignore[arg-type]

    return Basis(new.domain, [moved(each) for each in basis.enrichments], basis.subspace)
