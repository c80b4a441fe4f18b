"""The rules of a problem in time: the same nodes serve all the snapshots of its data."""

from copy import copy

import numpy as np

from fraclap.checks import Array, field_values
from fraclap.problems.problem import Constant, Problem
from fraclap.problems.times import initial_values
from fraclap.walk.rules.equations import JumpRules, RuleSizes
from fraclap.walk.rules.fans import Origins
from fraclap.walk.uniforms import Keys


class SnapshotRules(JumpRules):
    """`known` has a row for each of the `times`, and a last one for Γ of the initial data.

    A constant g is taken off u beforehand.
    """

    def __init__(self, problem: Problem, sizes: RuleSizes, basis: Array | None, times: Array) -> None:
        self._times, self._offset = times, 0.0
        if isinstance(problem.g, Constant):
            self._offset, problem = problem.g.value, copy(problem)
            problem.g = Constant(0.0)
        super().__init__(problem, sizes, basis)

    def _source_term(self, origins: Origins, streams: Keys) -> Array:
        f, initial = self.problem.f, self.problem.initial
        assert initial is not None

        def sources(points: Array) -> Array:
            rows = [field_values("f", f, points, t=np.full(len(points), t)) for t in self._times]
            return np.array([*rows, initial_values(initial, points) - self._offset])

        return self._integrated(sources, origins, streams)

    def _read_g(self, points: Array, may_touch: bool = True) -> Array:
        domain, g = self._domain, self.problem.g
        if may_touch and (unclear := domain.signed_distance(points) <= domain.resolution).any():
            points = points.copy()
            points[unclear] = domain.just_outside(points[unclear])
        rows = [field_values("g", g, points, t=np.full(len(points), t)) for t in self._times]
        return np.array([*rows, np.zeros(len(points))])
