"""Collocation for a power of the Dirichlet Laplacian, in the form  u + Γ(Lu − b·∇u) = Γf + Hg.

Γ inverts κ (−Δ)^{α/2} − ν Δ, and H is the harmonic extension. Both are fitted on the basis to the Laplacian's
strong form. The rows are then A = φ + Γ(Lφ − b·∇φ) and B = Γφ, as every formulation expects.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from fraclap.accuracy.interval import ErrorEstimate
from fraclap.analysis.boundary_exponents import boundary_exponents
from fraclap.analysis.drift import with_reference_drift
from fraclap.analysis.potential import typical_exit_time
from fraclap.bases.basis import Basis
from fraclap.bases.enrichments import Graded
from fraclap.bases.layout import first_basis
from fraclap.bases.points import collocation_points, spacings
from fraclap.checks import Array
from fraclap.methods.collocation.assembly import MatrixRows, RowStore
from fraclap.methods.collocation.budget import FEWEST_NODES, Budget, Pilot
from fraclap.methods.collocation.error import sample, unweighted_points
from fraclap.methods.collocation.formulations import with_laplacian
from fraclap.methods.collocation.pointwise_error import pointwise_error
from fraclap.methods.collocation.rounds import FINAL, Assembled, Trial
from fraclap.methods.collocation.strong_rounds import StrongRounds
from fraclap.operators.quadrature import Data, RuleSizes
from fraclap.problems.problem import Problem, is_plain
from fraclap.problems.terms import Diffusion, OtherOperator
from fraclap.sampling.strong_form import StrongForm
from fraclap.solvers.least_squares import LeastSquares
from fraclap.solvers.resolvents import Laplacian, partial_fractions

# The most basis functions: if Γ is applied only to the data, and if to each function too.
_MOST_FUNCTIONS, _MOST_WITH_TERMS = 2000, 1200
_MOST_ENTRIES = 2**25  # Of a matrix of rows (256 MB), all of which are in memory.
_WIDTH = 1e-4  # In domain sizes. Beyond this depth, the graded functions resolve all scales alike.
_TOLERANCES = {1: 1e-9, 2: 3e-7, 3: 1e-5}  # Of the partial fractions, by the number of coordinates.
_TEST_SHARE = 1 / 6  # Further points, at which the resolvents are only tested.


def spectral_refusal(problem: Problem) -> str | None:
    """Says why the resolvents cannot serve the problem, or returns None."""
    if problem.drift and not boundary_exponents(problem).all():
        return "Spectral with α < 1 needs diffusion beside a drift, at whose inflow boundary u would jump"
    return None


class SpectralBudget(Budget):
    """The budget of the resolvents, which need no quadrature and cost the cube of the basis's size."""

    @property
    def most_functions(self) -> int:
        has_terms = not is_plain(self.pilot.context.problem, OtherOperator, Diffusion)
        most = _MOST_WITH_TERMS if has_terms else _MOST_FUNCTIONS
        return int(min(super().most_functions, self.effort ** (1 / 3) * most))

    def points(self, basis: Basis) -> int:
        return min(super().points(basis), max(_MOST_ENTRIES // basis.width, 3 * basis.width))

    def sizes(self, basis: Basis, near_wanted: float) -> RuleSizes:
        return RuleSizes(FEWEST_NODES, FEWEST_NODES)


class SpectralRounds(StrongRounds):
    """Each subsample has resolvents of its own. Their residuals at further points show what all may miss."""

    def __init__(self, pilot: Pilot) -> None:
        super().__init__(pilot)
        self._drifting = with_reference_drift(with_laplacian(self.context.walks.blind_problem))
        self._local = self._drifting.replace(drift=None)
        self.store, self._budget_kind = RowStore(self.context.store, self._local), SpectralBudget
        self._rate, self._fraction_error = 1 / typical_exit_time(self._local), 0.0

    def error(self, weights: Array, deadline: float) -> ErrorEstimate:
        latest, places = self.latest, unweighted_points(self)
        points, shares = places.draw(*sample(self, 3))
        size = math.sqrt(np.mean(shares * self.form.expansion(latest.basis, weights)(points) ** 2)) or 1
        residual = (
            self.form.scale
            * math.sqrt(latest.system.lasting_misfits(latest.test_rows, weights).mean())
            / size
        )
        residual += self._fraction_error
        law = f"{len(points):,} points, {places.law}"
        return pointwise_error(self, weights, ErrorEstimate(residual, 0.0, residual, law), size, 1)

    def _first_basis(self, budget: Budget) -> Basis:
        """Returns the Laplacian's basis, graded for the resolvents' boundary layers."""
        most, singularities = budget.most_functions, self.pilot.singularities
        basis = first_basis(self._local, self.subspace, budget.growth, most, 1.0, singularities)
        graded = [replace(e, width=_WIDTH) if isinstance(e, Graded) else e for e in basis.enrichments]
        return self._resolving_peaks(Basis(basis.domain, graded, self.subspace), budget)

    def _trial_fit(self, basis: Basis, budget: Budget, stage: int) -> Trial:
        form, sizes = self.form, budget.sizes(basis, 0)
        found = self.assembled(basis, sizes, budget.trial_points(basis), stage, math.inf)
        weights, points = found.system.best_weights(), found.held_out_points
        squares = found.system.lasting_misfits(found.test_rows, weights)
        squares += form.hidden_squares(form.expansion(basis, weights), points)
        size = math.sqrt(squares.mean())
        return Trial(basis, form.grid, points, squares, size, 0, size * form.scale <= budget.aim)

    def assembled(self, basis: Basis, sizes: RuleSizes, P: int, stage: int, deadline: float) -> Assembled:
        form, rng = self.form, np.random.default_rng(self.key(stage, 0))
        points = collocation_points(basis, P + math.ceil(_TEST_SHARE * P), rng)
        roots, count = np.sqrt(spacings(basis, points)), self._subsample_count(basis) * (stage == FINAL)
        systems = [form.system(basis, P, partial(self.key, FINAL, k)) for k in range(1 + count)]
        edge = np.vstack([points[:0], *(each.points for each in self._boundary(basis, P, 0, rng))])
        rows, values, rates, (terms, mass, data) = self._pointwise(basis, sizes, points, stage)
        laplacian = Laplacian(basis, rows, values, basis.at(edge, on_boundary=True), rates, roots[:P])
        sources = np.column_stack([terms, mass, data])
        found, errors = self._inverted(laplacian, sources, count, stage)
        if len(edge) and (g := form.boundary_columns(edge).reshape(len(edge), -1)).any():
            extension, misfits = laplacian.solved(0.0, np.zeros((len(points), g.shape[1])), g, count)
            found[:, :, -g.shape[1] :] += extension
            errors[:, -g.shape[1] :] += misfits

        def equations(images: Array, part: slice) -> tuple[Array, Array, Array]:
            moved, B, known = np.hsplit(
                roots[part, None] * images, np.cumsum([terms.shape[1], mass.shape[1]])
            )
            A = (
                roots[part, None] * values[part]
                + (moved if moved.size else 0)
                + (self.multiple * B if B.size else 0)
            )
            return A, B, known.reshape(len(known), *data.shape[1:])

        for system, coefficients in zip(systems, found, strict=True):
            system.add(*equations(values[:P] @ coefficients, slice(P)))
        self._complete(systems, list(self._boundary(basis, P, len(systems[0].held_out), rng)), mass.shape[1])
        unseen = np.column_stack(equations(values[P:] @ found[0] - errors, slice(P, None)))
        return Assembled(basis, sizes, P, systems[0], points[P:], 0.0, systems[1:], unseen)

    def _coarsen(self, subsamples: list[LeastSquares]) -> None:
        """Does nothing: the last subsample's resolvents are coarse already."""

    def _pointwise(
        self, basis: Basis, sizes: RuleSizes, points: Array, stage: int
    ) -> tuple[Array, Array, Array, list[Array]]:
        """Returns −Δφ, φ and about depth⁻²; and the terms in φ that vary, φ if B is needed, and the data."""
        key, n, drift = self.key(stage, 1), len(points), self._drifting.drift
        rows = MatrixRows.joined(list(self.store.rows(basis, sizes, points, key, lambda share: None)))
        still, moving = (
            StrongForm(each, sizes, self.subspace, Data(0.0, 0.0, basis.breaks))
            for each in (self._local, self._drifting)
        )
        factors, others = (rule.average(points, np.zeros(n, np.uint64))[0] for rule in (still, moving))
        values = basis.at(points)
        mass, terms = np.hsplit(rows.occupied.reshape(n, -1) / factors[:, None], [basis.width])
        if drift:
            slopes = basis.moments(moving.derivative(points, drift(points)), may_round=False)
            terms = terms - slopes if terms.size else -slopes
        # A drift that depends on t has columns among the data, with the factors of its own rule.
        known = replace(rows, known=(rows.known.T * others / factors).T, leaving=np.zeros(n))
        data = self.form.data_columns(known, 1 / others)
        laplacian = (rows.own[:, None] * values - rows.landed) / factors[:, None]
        return laplacian, values, self._rate * (factors / factors.max()) ** (-4 / 3), [terms, mass, data]

    def _inverted(self, laplacian: Laplacian, sources: Array, count: int, stage: int) -> tuple[Array, Array]:
        """Returns the coefficients of Γ `sources`, and their errors, as `Laplacian.solved` does."""
        basis, problem, operator = laplacian.basis, self.problem, self.problem.operator
        shifts, weights, self._fraction_error = partial_fractions(
            lambda values: operator.intensity * values ** (operator.order / 2) + problem.diffusion * values,
            problem.d * (math.pi / 2 / problem.domain.size) ** 2,  # That of a cube around the domain.
            self._rate * basis.width ** (2 / basis.dimensions) / 4,
            _TOLERANCES[basis.dimensions],
        )
        # The functions that vanish on the boundary, if the main ones do, need no equations there.
        kept = np.arange(basis.width)
        if basis.enrichments[0].power:
            kept = np.concatenate(
                [kept[s] for e, s in zip(basis.enrichments, basis.spans, strict=True) if e.power]
            )
            inner = Basis(basis.domain, [each for each in basis.enrichments if each.power], basis.subspace)
            if inner.width < basis.width:
                rows, values = (each.take(kept, axis=1) for each in (laplacian.rows, laplacian.values))
                laplacian = replace(laplacian, basis=inner, rows=rows, values=values, edge=rows[:0])
        found = np.zeros((1 + count, basis.width, sources.shape[1]))
        errors, zeros = 0 * sources[len(laplacian.roots) :], np.zeros((len(laplacian.edge), sources.shape[1]))
        for k, (shift, weight) in enumerate(zip(shifts, weights, strict=True)):
            coefficients, misfits = laplacian.solved(shift, sources, zeros, count)
            found[:, kept] += weight * coefficients
            errors += weight * misfits
            self._progress(stage, (k + 1) / len(shifts))
        return found, errors
