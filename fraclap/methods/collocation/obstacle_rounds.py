"""Collocation with an obstacle: the strong form, with a basis that adapts to the free boundary."""

import math
from dataclasses import replace

import numpy as np
from scipy import ndimage

from fraclap.accuracy.interval import ErrorEstimate
from fraclap.analysis.analysis import Analysis
from fraclap.analysis.drift import has_timed_drift
from fraclap.bases.basis import Basis
from fraclap.bases.enrichments import Enrichment, Global, Interface, quadric_level
from fraclap.bases.refinement import raised
from fraclap.checks import Array, field_values
from fraclap.methods.collocation.budget import Budget
from fraclap.methods.collocation.error import sample, shared_error, unweighted_points
from fraclap.methods.collocation.pointwise_error import boundary_misfit
from fraclap.methods.collocation.rounds import FINAL, Assembled
from fraclap.methods.collocation.strong_rounds import StrongRounds
from fraclap.problems.obstacles import jumps_in_time
from fraclap.problems.problem import leading_order
from fraclap.solvers.complementarity import Complementarity
from fraclap.solvers.least_squares import LeastSquares
from fraclap.timing import clock

# With one coordinate: the trial fits, those that raise the degrees, and the nodes of a rule if d > 1.
_TRIALS, _RAISES, _NODES = 4, 2, 3072
_STEADY_FUNCTIONS, _TIMED_FUNCTIONS = 2000, 1000  # Degrees are raised only up to these sizes.
_SMOOTH = 100  # A trial's residual below so many times the aim shows no singularity.
_DEGREE, _MOST_PLACES = 6, 8  # Of the enrichments of a free boundary, and the most places that get them.
_NEIGHBOURS, _CLEARANCE = 9, 2e-4  # The points that vote on contact, and their distance from singularities.
_COARSER = 0.7  # The share of the highest orders that a subsample keeps.
# The error's range in units of the distance to other solutions, and the distance that leaves no bound.
_BELOW, _ABOVE, _UNSOLVED = 20, 5, 0.05


def obstacle_refusal(analysis: Analysis) -> str | None:
    """Says why collocation cannot solve a problem that has an obstacle, or returns None."""
    problem = analysis.problem
    assert problem.obstacle
    if problem.operator.is_spectral:
        return "it takes no obstacle with the operator Spectral()"
    if not analysis.splitting.is_linear or has_timed_drift(problem):
        return "with an obstacle, f may not depend on u, and neither c nor the drift on t"
    if problem.T is None and analysis.potential.least < 0:
        return "with an obstacle, a steady problem needs c ≥ 0, or it may have several solutions"
    if problem.T and jumps_in_time(problem.obstacle, problem.domain, problem.T):
        return "the obstacle changes abruptly in time: solve up to that time, and again from there"
    return None


class ObstacleRounds(StrongRounds):
    """Poses the complementarity problem at points. Two subsamples and fresh values of ψ give the error."""

    def error(self, weights: Array, deadline: float) -> ErrorEstimate:
        latest, problem, grid = self.latest, self.problem, self.latest.system.grid
        assert problem.obstacle
        places = unweighted_points(self, grid.nodes[0] if grid else None)
        points, shares = places.draw(*sample(self, 1))
        values = (u := self.form.expansion(latest.basis, weights, grid))(points)
        unit = np.abs(values).max() or 1
        size = unit * math.sqrt(np.mean(shares * (values / unit) ** 2)) or 1

        def norm(errors: Array) -> float:
            return math.sqrt(np.mean(shares * (errors / size) ** 2))

        def distance(subsample: LeastSquares) -> float:
            if (other := subsample.solved_again(latest.system, weights)) is None:
                return math.inf
            return norm(self.form.expansion(latest.basis, other, subsample.grid)(points) - values)

        distances = [distance(each) for each in latest.subsamples]
        lower = field_values("obstacle", problem.obstacle, points[:, : problem.d], t=points[:, -1])
        # A part of the error itself, which all three solutions may share.
        below = norm(np.maximum(lower - values, 0))
        shared = shared_error(problem) + boundary_misfit(u, problem, sample(self, 2)[1]) / size
        likely = min(max(math.sqrt(math.prod(distances)), below), 1)
        is_bounded = likely < _UNSOLVED and not self.context.walks.diagnosis
        high = _ABOVE * max(*distances, below) + shared if is_bounded else math.inf
        low = max(min(*distances, 1) / _BELOW - shared, 0)
        return ErrorEstimate(likely, float(low), float(high), f"{len(points):,} fresh points, {places.law}")

    def _adapted(self, basis: Basis, budget: Budget, start: float, seconds: float) -> Assembled:
        """Raises the degrees. With one coordinate, trial fits also close in on a steady free boundary."""
        smooth, most, problem = basis, budget.most_functions, self.problem
        enough = min(most, budget.growth * (_TIMED_FUNCTIONS if problem.T else _STEADY_FUNCTIONS))
        for stage in range(_TRIALS if basis.dimensions == 1 else 1):
            found: list[Enrichment] = []
            if basis.dimensions == 1 and problem.T is None:
                sizes, count = budget.trial_sizes(basis), budget.trial_points(basis)
                system = self.assembled(basis, sizes, count, FINAL + 1 + stage, math.inf).system
                assert isinstance(system, Complementarity)
                if (weights := system.solved()) is None:
                    break
                residual = math.sqrt(system.misfits(system.held_out, weights).mean())
                if self.form.scale * residual <= _SMOOTH * budget.aim:
                    break
                found = _free_boundary(basis, *system.contact(weights), leading_order(problem))
            if stage < _RAISES and basis.width < enough:
                smooth = raised(smooth, int(enough - basis.width) // (1 + bool(found)), Global)
            larger = Basis(basis.domain, smooth.enrichments + found, basis.subspace)
            basis = larger if larger.width <= most else basis
            if clock() > start + seconds / 2:
                break
        sizes = budget.sizes(basis, _NODES * budget.effort * (problem.d > 1))
        return self.assembled(basis, sizes, budget.points(basis), FINAL, start + seconds)

    def _coarsen(self, subsamples: list[LeastSquares]) -> None:
        if subsamples:
            subsamples[-1].coarsen(_COARSER)


def _free_boundary(basis: Basis, points: Array, contact: Array, order: float) -> list[Enrichment]:
    """Returns, in one coordinate, enrichments for u − ψ ~ distance^(1 + order/2) where `contact` changes."""
    main, x = basis.enrichments[0], basis.coordinates(points)[0]
    assert isinstance(main, Global)
    # Next to the boundary or to an earlier enrichment, contact is a matter of rounding.
    quadrics = basis.breaks.quadrics if basis.breaks else []
    clearances = [basis.lengths(points)[0], *(np.abs(quadric_level(each, x[None])) for each in quadrics)]
    rows = np.flatnonzero(np.min(clearances, axis=0) > _CLEARANCE)
    rows = rows[np.argsort(x[rows])]
    changes = np.diff(ndimage.median_filter(contact[rows].astype(int), _NEIGHBOURS, mode="nearest"))
    places = ((x[rows[1:]] + x[rows[:-1]]) / 2)[changes != 0].tolist()
    wide = vars(replace(main, degrees=[_DEGREE, 0]))
    return [
        Interface(**wide, quadric=[[-place / 2, 0.5], [0.0, 0.0]], root=1 + order / 2, is_odd=is_odd)
        for place in places * (len(places) <= _MOST_PLACES)
        for is_odd in (True, False)
    ]
