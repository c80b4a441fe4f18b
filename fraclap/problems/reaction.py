"""Splits off the terms in which u enters point by point, and so leaves a linear problem without c.

With u = offset + v, the equation is  ∂^β v + (−Δ)^{α/2} v + c₀ v = f₀ + N(v).  The potential c₀ is c if that
does not depend on t, f₀ is the source at a typical u, and the reaction N is all the rest.
"""

from copy import copy

import numpy as np

from fraclap.checks import Array, Field, field_values
from fraclap.problems.problem import Constant, Problem, exterior_values, has_reaction, is_zero
from fraclap.variables import Declared, is_timed, takes_u, variables_of

_BOUNDARY_POINTS = 33
_DIFFERENCE = 1e-6


class Reaction:
    def __init__(self, problem: Problem) -> None:
        self._problem, c = problem, problem.c
        self.offset = problem.g.value if isinstance(problem.g, Constant) else 0.0
        self.potential: Field = Constant(0.0) if is_timed(c) else c
        self.is_zero = not (takes_u(problem.f) or is_timed(c))
        self.typical_u = _typical_g(problem) if takes_u(problem.f) else self.offset

    def terms(self, points: Array, t: Array | None, v: Array) -> Array:
        """Returns N plus the `baseline`."""
        f, c = self._problem.f, self._problem.c
        values = field_values("f", f, points, t=t, u=self.offset + v) if takes_u(f) else np.zeros(len(v))
        return values - field_values("c", c, points, t=t) * v if is_timed(c) else values

    def baseline(self, points: Array, t: Array | None) -> Array:
        f, u = self._problem.f, np.full(len(points), self.typical_u)
        return field_values("f", f, points, t=t, u=u) if takes_u(f) else np.zeros(len(u))

    def slopes(self, points: Array, t: Array | None, v: Array) -> Array:
        """Returns ∂N/∂v, by differences that lead away from u = 0, where f's domain often ends."""
        u = self.offset + v
        step = np.copysign(_DIFFERENCE * (np.abs(u) + (np.abs(u).mean() or 1e-2)), u + 0.0)
        return (self.terms(points, t, v + step) - self.terms(points, t, v)) / step

    def base_problem(self, with_offset: bool = True) -> Problem:
        """Returns the problem with f₀, which takes in c × offset only `with_offset`."""
        problem = self._problem
        if not has_reaction(problem):
            return problem
        base = copy(problem)
        base.c, base.guess, base.exact = Constant(0.0), None, None
        base.f = source_at(problem, self.typical_u, self.offset * with_offset)
        return base


class _SourceAt(Declared):
    def __init__(self, f: Field, u: float, c: Field, factor: float) -> None:
        self._f, self._u, self._c, self._factor = f, u, c, factor
        self.variables = (variables_of(f) | variables_of(c)) - {"u"}

    def __call__(self, points: Array, t: Array | None = None) -> Array:
        values = field_values("f", self._f, points, t=t, u=np.full(len(points), self._u))
        return values - self._factor * field_values("c", self._c, points, t=t)


def source_at(problem: Problem, u: float, factor: float = 0.0) -> Field:
    """Returns f at one value of u, less `factor` times c."""
    f, c = problem.f, problem.c if factor else Constant(0.0)
    if isinstance(f, Constant) and isinstance(c, Constant):
        return Constant(f.value - factor * c.value)
    return _SourceAt(f, u, c, factor) if takes_u(f) or not is_zero(c) else f


def whole_source(problem: Problem, points: Array, t: Array | None, u: Array) -> Array:
    """Returns f − c u."""
    values = field_values("f", problem.f, points, t=t, u=u)
    return values if is_zero(problem.c) else values - field_values("c", problem.c, points, t=t) * u


def _typical_g(problem: Problem) -> float:
    edge = problem.domain.sample_boundary(_BOUNDARY_POINTS, np.random.default_rng(0))
    t = None if problem.T is None else np.full(len(edge), problem.T / 2)
    return float(np.median(exterior_values(problem.domain, problem.g, edge, t=t)))
