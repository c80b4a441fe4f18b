"""Collocation in strong form, which serves where the exit from a ball has no known law."""

import numpy as np

from fraclap.accuracy.interval import ErrorEstimate
from fraclap.analysis.search import has_narrow_features
from fraclap.bases.basis import Basis
from fraclap.bases.refinement import resolving
from fraclap.checks import Array
from fraclap.methods.collocation.budget import Budget, Pilot, PointwiseBudget
from fraclap.methods.collocation.error import frozen_error, unexplained
from fraclap.methods.collocation.formulations import ROUGH_DATA, StrongEigen
from fraclap.methods.collocation.pointwise_error import pointwise_error
from fraclap.methods.collocation.rounds import CollocationRounds, Edge
from fraclap.solvers.least_squares import COARSER, LeastSquares


class StrongRounds(CollocationRounds):
    """Poses the equation itself at points. Two subsamples and fresh residuals give the error."""

    is_pointwise = True
    _eigen, _hidden_noise = StrongEigen, 0.03

    def __init__(self, pilot: Pilot) -> None:
        super().__init__(pilot)
        # With three angles, the least useful rule leaves no work for a trial.
        self._trials, self._budget_kind = int(pilot.angles < 3), PointwiseBudget

    def error(self, weights: Array, deadline: float) -> ErrorEstimate:
        system, u = self.latest.system, self.form.expansion(self.latest.basis, weights)
        misfits = system.misfits(system.held_out, weights)
        # The walks end at their first residual.
        residual, fresh, *_ = frozen_error(u, self, misfits, deadline)
        size = float(np.sqrt(np.mean(fresh.mean**2))) or 1
        return pointwise_error(self, weights, residual, size, unexplained(self, residual.low * size, misfits))

    def _first_basis(self, budget: Budget) -> Basis:
        return self._resolving_peaks(super()._first_basis(budget), budget)

    def _resolving_peaks(self, basis: Basis, budget: Budget) -> Basis:
        """Resolves the narrow peaks of the data, which the equations read only at their points."""
        analysis = self.context.analysis
        if not has_narrow_features(analysis.features):
            return basis
        return resolving(basis, analysis.proxy.f, ROUGH_DATA, budget.most_functions)

    def _subsample_count(self, basis: Basis) -> int:
        return 2

    def _complete(self, systems: list[LeastSquares], edges: list[Edge], mass_width: int) -> None:
        super()._complete(systems, edges, mass_width)
        self._coarsen(systems[1:])

    def _coarsen(self, subsamples: list[LeastSquares]) -> None:
        if subsamples:
            subsamples[-1].coarsen(COARSER)
