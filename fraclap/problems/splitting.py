"""Splits an equation into a linear part, whose matrices are assembled once, and a remainder N(v).

With u = offset + v, it is  ∂^β v + A v + L v = f₀ + N(v).  L sums the linear terms that do not depend on t,
f₀ is the source at a typical u, and N holds the rest: f's dependence on u, and a c that depends on t.
"""

import numpy as np

from fraclap.checks import Array, Field, field_values
from fraclap.problems.fields import Constant, constant_part, exterior_values
from fraclap.problems.problem import Problem, has_reaction, linear_terms, own_terms
from fraclap.problems.terms import LinearTerm, Potential
from fraclap.variables import Declared, is_timed, takes_u, variables_of

# The relative step of ∂N/∂v's one-sided difference: smaller adds rounding error, larger truncation error.
_DIFFERENCE = 1e-6


class Splitting:
    """The parts of one problem. L is `multiple` times the identity, plus the `varying` terms."""

    def __init__(self, problem: Problem) -> None:
        self._problem, c = problem, problem.c
        self.offset = constant_part(problem.g)
        fixed = [term for term in linear_terms(problem) if not (isinstance(term, Potential) and is_timed(c))]
        self.multiple = sum(term.multiple or 0.0 for term in fixed)
        self.varying = [term for term in fixed if term.multiple is None]
        self.is_linear = not (takes_u(problem.f) or is_timed(c))
        self.typical_u = _typical_g(problem) if takes_u(problem.f) else self.offset

    def terms(self, points: Array, t: Array | None, v: Array) -> Array:
        """Returns N plus the `baseline`."""
        f, c = self._problem.f, self._problem.c
        values = field_values("f", f, points, t=t, u=self.offset + v) if takes_u(f) else np.zeros(len(v))
        return values - field_values("c", c, points, t=t) * v if is_timed(c) else values

    def baseline(self, points: Array, t: Array | None) -> Array:
        """Returns f at the typical u if it depends on u, and else 0."""
        f, u = self._problem.f, np.full(len(points), self.typical_u)
        return field_values("f", f, points, t=t, u=u) if takes_u(f) else np.zeros(len(u))

    def slopes(self, points: Array, t: Array | None, v: Array, scale: float) -> Array:
        """Returns ∂N/∂v, by differences that lead away from u = 0, where f's domain often ends.

        `scale` is the size that v is expected to have.
        """
        u = self.offset + v
        step = np.copysign(_DIFFERENCE * (np.abs(u) + (np.abs(u).mean() or 1e-2 * scale)), u + 0.0)
        return (self.terms(points, t, v + step) - self.terms(points, t, v)) / step

    def base_problem(self, with_offset: bool = True) -> Problem:
        """Returns the problem ∂^β u + A u = f₀. That source takes in L × offset only `with_offset`."""
        problem = self._problem
        if not has_reaction(problem):
            return problem
        f = source_at(problem, self.typical_u, self.offset * with_offset)
        others = [term for term in own_terms(problem) if not isinstance(term, LinearTerm)]
        return problem.replace(f=f, c=0.0, guess=None, exact=None, terms=others)


class _SourceAt(Declared):
    def __init__(self, f: Field, u: float, terms: list[LinearTerm], offset: float) -> None:
        self._u, self._terms, self._offset = u, terms, offset
        self.inner = (f, *(field for term in terms for field in term.fields().values()))
        self.variables = frozenset().union(*map(variables_of, self.inner)) - {"u"}

    def __call__(self, points: Array, t: Array | None = None) -> Array:
        values = field_values("f", self.inner[0], points, t=t, u=np.full(len(points), self._u))
        return values - sum(term.apply(Constant(self._offset), points, t) for term in self._terms)


def source_at(problem: Problem, u: float, offset: float = 0.0) -> Field:
    """Returns f at one value of u, less the linear terms applied to the constant `offset`."""
    f, terms = problem.f, linear_terms(problem) if offset else []
    if isinstance(f, Constant) and all(term.multiple is not None for term in terms):
        return Constant(f.value - offset * sum(term.multiple or 0.0 for term in terms))
    return _SourceAt(f, u, terms, offset) if takes_u(f) or terms else f


def whole_source(problem: Problem, u: Field, points: Array, t: Array | None) -> Array:
    """Returns all that ∂^β u + A u must equal: f at this u, less the linear terms applied to it."""
    here = u(points) if has_reaction(problem) else None
    values = field_values("f", problem.f, points, t=t, u=here)
    return values - sum(term.apply(u, points, t, here) for term in linear_terms(problem))


def _typical_g(problem: Problem) -> float:
    edge = problem.domain.sample_boundary(33, np.random.default_rng(0))
    t = None if problem.T is None else np.full(len(edge), problem.T / 2)
    return float(np.median(exterior_values(problem.domain, problem.g, edge, t=t)))
