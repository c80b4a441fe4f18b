"""Reads f for the walk: without its excess, which is scored apart, and with an eye on its extremes."""

import numpy as np

from fraclap.checks import Array, field_values
from fraclap.features.excess import Excess
from fraclap.features.sides import Side
from fraclap.problems.problem import Problem
from fraclap.walk.tails import Extremes


class SourceReader:
    def __init__(self, problem: Problem, excess: Excess | None) -> None:
        self._side, self._excess = Side.of_f(problem), excess

    def __call__(self, points: Array, extremes: Extremes | None = None) -> Array:
        values = self._ordinary(points) if self._excess else field_values("f", self._side.function, points)
        if extremes:
            extremes.add(values, points)
        return values

    def _ordinary(self, points: Array) -> Array:
        """At a pole that is covered, f may be infinite."""
        assert self._excess is not None
        values = self._excess.ordinary(np.array(self._side.read(points)), points)
        if not np.isfinite(values).all():
            # For the error, which names the cause.
            field_values("f", self._side.function, points[~np.isfinite(values)])
            return field_values("f", self._side.function, points)
        return values
