"""An approximate particular solution v, and the problem that it leaves for u − v."""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from fraclap.bases.particular.families import FAMILIES
from fraclap.bases.particular.polynomials import ball_weight, polynomial
from fraclap.checks import Array, field_values
from fraclap.problems.fields import initial_values, is_zero
from fraclap.problems.problem import Problem
from fraclap.variables import Declared


class ParticularSolution(NamedTuple):
    """v = Σ amplitude × (t/T)^{jβ} × φ(y) + (1 − |y|²)₊^{α/2} Q(y), where y = (x − midpoint) / size.

    `numbers` are α, β, T and the size. `amplitudes` has a row for each wave and then for each bubble, and a
    column for each j. `polynomials` holds Q and its image P, which only a steady problem in a ball has.
    All are NumPy arrays, or all are tensors.
    """

    numbers: Any
    midpoint: Any
    waves: Any
    bubbles: Any
    amplitudes: Any
    polynomials: Any

    @classmethod
    def constant(cls, problem: Problem, value: float = 0) -> "ParticularSolution":
        """Returns v = value, which is the wave with k = 0 and θ = 0."""
        numbers = np.array([problem.alpha, problem.beta, problem.T or 1, problem.domain.size])
        waves = np.zeros((int(value != 0), problem.d + 1))
        return cls(numbers, problem.domain.midpoint, waves, waves[:0], waves[:, :1] + value, np.zeros((2, 0)))

    @property
    def shapes(self) -> tuple[Any, Any]:
        """The parameters of each of the `FAMILIES`."""
        return self.waves, self.bubbles

    @property
    def cost(self) -> float:
        """The nominal nanoseconds that a value takes."""
        d = len(self.midpoint)
        return 2 * d + len(self.amplitudes) * (15 + d / 10) + 2 * self.polynomials.shape[1]

    @property
    def in_words(self) -> str:
        waves = int(self.waves[:, :-1].any(axis=1).sum())
        counts = {"wave": waves, "bubble": len(self.bubbles), "ball mode": len(self.polynomials.T)}
        return ", ".join(f"{n:,} {name}{'s' * (n > 1)}" for name, n in counts.items() if n) or "a constant"

    def at(self, places: Any, xp: Any = np) -> Any:
        """Returns v at points that have t as a last column, if v depends on it."""
        d = len(self.midpoint)
        return self.values(places[:, :d], places[:, -1], xp)

    def values(self, x: Any, t: Any, xp: Any = np, has_modes: bool = True) -> Any:
        alpha, y = self.numbers[0], (x - self.midpoint) / self.numbers[3]
        columns = [kind.values(xp, own, y, alpha) for kind, own in zip(FAMILIES, self.shapes, strict=True)]
        total = self._in_time(xp.concatenate(columns, axis=1) @ self.amplitudes, t)
        if has_modes and self.polynomials.shape[1]:
            total = total + ball_weight(xp, y, alpha) * polynomial(xp, self.polynomials[0], y)
        return total

    def source(self, problem: Problem, x: Array, t: Array | None) -> Array:
        """Returns ∂ₜ^β v + κ (−Δ)^{α/2} v + c v at points of the domain."""
        alpha, beta, T, size = self.numbers
        y, rate = (x - self.midpoint) / size, problem.intensity / size**alpha
        values, images = (each @ self.amplitudes for each in columns_of(self.shapes, y, alpha))
        total = self._in_time(rate * images + values @ caputo_matrix(values.shape[1], beta, T), t)
        v = self._in_time(values, t)
        if self.polynomials.size:
            Q, P = polynomial(np, self.polynomials, y)
            total, v = total + rate * P, v + ball_weight(np, y, alpha) * Q
        return total if is_zero(problem.c) else total + field_values("c", problem.c, x, t=t) * v

    def remainder(self, problem: Problem) -> Problem:
        """Returns the problem that u − v solves."""
        blind = problem.replace(exact=None)
        return blind.replace(**{name: _Misfit(name, blind, self) for name in self.changed_data(problem)})

    def changed_data(self, problem: Problem) -> list[str]:
        return ["f"] + ["g"] * bool(len(self.amplitudes)) + ["initial"] * bool(problem.time)

    def _in_time(self, columns: Any, t: Any) -> Any:
        total, (_, beta, T, _) = columns[:, -1], self.numbers
        age = (t / T) ** beta if columns.shape[1] > 1 else 0
        for j in range(columns.shape[1] - 2, -1, -1):
            total = total * age + columns[:, j]
        return total


def columns_of(shapes: tuple[Array, ...], y: Array, alpha: float) -> list[Array]:
    """Returns φ and L φ, with a column for each function of each of the `FAMILIES`."""
    pairs = [kind.with_images(own, y, alpha) for kind, own in zip(FAMILIES, shapes, strict=True)]
    return [np.hstack(each) for each in zip(*pairs, strict=True)]


def caputo_matrix(count: int, beta: float, T: float) -> Array:
    """Returns the matrix whose row j holds the coefficients of ∂ₜ^β (t/T)^{jβ} in the same powers."""
    return np.diag(special.poch(1 + beta * np.arange(count - 1), beta) / T**beta, -1)


class _Misfit(Declared):
    """f, g or the initial data, less what v makes of it."""

    def __init__(self, name: str, problem: Problem, v: ParticularSolution) -> None:
        self._name, self._problem, self._v, self.inner = name, problem, v, (getattr(problem, name),)
        self.variables = frozenset("t" * (bool(problem.time) and name != "initial"))

    def __call__(self, points: Array, t: Array | None = None) -> Array:
        name, v = self._name, self._v
        if name == "initial":
            return initial_values(self.inner[0], points) - v.values(points, 0.0)
        own = v.source(self._problem, points, t) if name == "f" else v.values(points, t, has_modes=False)
        return field_values(name, self.inner[0], points, t=t) - own
