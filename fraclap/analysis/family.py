"""A steady problem as a function of one parameter λ, written so that its left side does not depend on λ.

With u = offset(λ) + v it is  A v + L v = S(v, λ),  for the operator and the linear terms of `Family.mixed`.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache

import numpy as np
from scipy import linalg

from fraclap.analysis.analysis import Analysis
from fraclap.analysis.sides import Side
from fraclap.checks import Array, Field, field_values
from fraclap.errors import InputError
from fraclap.problems.fields import Constant, Mixture, exterior_values
from fraclap.problems.parameters import range_of, value_of, with_values
from fraclap.problems.problem import Problem, own_terms
from fraclap.problems.splitting import Splitting, source_at
from fraclap.settings import Sampler

_POINTS, _VALUES = 1024, 48  # The points, and the values of λ, at which the data are compared.
_RANK_TOLERANCE, _MOST_SNAPSHOTS = 1e-8, 24  # Each snapshot takes an assembly.
_MISSED = 1e-5  # The share of g that the snapshots may miss.


class Family:
    """The problem from the parameter's own value, `start`, to `stop`, and as far in the other direction.

    The `snapshots` are linear problems whose data span g, and S at a typical u. The first is `mixed`, which
    has every feature of the family's data, and no more symmetry. `unit` is a typical size of v.
    """

    def __init__(self, problem: Problem, name: str, stop: float) -> None:
        self.name, self.start, self.stop = name, value_of(problem, name), stop
        if stop == self.start:
            raise InputError(
                f"stop must differ from the problem's {name} = {stop:g}, where the branch starts"
            )
        self.at: Callable[[float], Problem] = lru_cache(4)(lambda value: with_values(problem, {name: value}))
        self.limits = np.clip(sorted([stop, 2 * self.start - stop]), *range_of(name))
        self._inside = Side.of_f(problem).typical_points(_POINTS, rng := np.random.default_rng(0))
        self._outside = Side.of_g(problem).typical_points(_POINTS, rng)
        # Irrational shares, so that no special value is met.
        values = [self.start + share * (stop - self.start) for share in (0, 1 / np.pi, np.pi / 4)]
        first, *others = (Analysis(self.at(value).replace(drift=None), Sampler()) for value in values)
        sides = {_left_side(self.at(value), self._inside).tobytes() for value in (*values, stop)}
        if len(sides) > 1 or (
            name == "intensity" and (problem.drift or problem.diffusion or own_terms(problem))
        ):
            raise InputError(
                f"{name} changes the matrices, which continuation assembles once. It takes a parameter of f, "
                "c or g, or the intensity of a problem without drift, diffusion or further terms"
            )
        values_of_c = {field_values("c", self.at(value).c, self._inside).tobytes() for value in values}
        if any(each.potential_poles for each in (first, *others)) and (
            len(values_of_c) > 1 or name == "intensity"
        ):
            raise InputError(f"c has a pole, so continuation takes a parameter of f or g alone, not {name}")
        self.rate, c = 1 / first.potential.typical_exit_time, problem.c
        # So that the left side is regular.
        shift = max(-first.effective_potential.least, 0)
        c = Constant(c.value + shift) if isinstance(c, Constant) else Mixture((1, shift), (c, Constant(1)))
        self._left = {"c": c, "intensity": problem.intensity}
        self.mixed = self._linear(
            Mixture((1, 0.3, 0.2), (Constant(1), *(e.proxy.f for e in others))), values[1]
        )
        self.snapshots = [self.mixed, *self._independent()]
        self._columns = np.column_stack([self._data(each) for each in self.snapshots])
        self._Q, self._R = linalg.qr(self._columns, mode="economic")
        self.unit = self._nonlinear_size(values[1])

    def ratio(self, value: float) -> float:
        """Returns the factor of the equation that gives its operator the intensity of the start."""
        return self.start / value if self.name == "intensity" else 1.0

    def baseline(self, value: float) -> Field:
        """Returns S at a typical u."""
        splitting = Splitting(problem := self.at(value))
        return Mixture((self.ratio(value),), (source_at(problem, splitting.typical_u, splitting.offset),))

    def shares(self, value: float) -> Array:
        """Returns the snapshots' coefficients in the data. They may miss some of S, but none of g."""
        shares = linalg.solve_triangular(self._R, (data := self._data_at(value)) @ self._Q)
        missed = (data - self._columns @ shares)[len(self._inside) :]
        if linalg.norm(missed) > _MISSED * linalg.norm(data):
            raise InputError(f"g varies too much with {self.name}: choose a nearer `stop`")
        return shares

    @staticmethod
    def read(snapshot: Problem, points: Array) -> Array:
        return source_at(snapshot, Splitting(snapshot).typical_u)(points)

    def _linear(self, source: Field, value: float) -> Problem:
        """Returns a problem with a stable linear reaction, which is `source` at the typical u."""
        problem, rate = (
            self.at(value).replace(f=lambda x, u: u, guess=None, exact=None, **self._left),
            self.rate,
        )
        problem = problem.replace(g=0.0) if isinstance(problem.g, Constant) else problem
        typical = Splitting(problem).typical_u
        return problem.replace(f=lambda x, u: source(x) - rate * (u - typical))

    def _data(self, problem: Problem, source: Array | None = None) -> Array:
        source = self.read(problem, self._inside) if source is None else source
        g = exterior_values(problem.domain, problem.g, self._outside)
        return np.append(source / self.rate, g * (not isinstance(problem.g, Constant)))

    def _data_at(self, value: float) -> Array:
        return self._data(self.at(value), self.baseline(value)(self._inside))

    def _independent(self) -> list[Problem]:
        """Returns the snapshots that `mixed` needs beside it, by pivoted QR."""
        found = {}
        for value in (self.start, *np.linspace(self.limits[0], self.limits[1], _VALUES).tolist()):
            with suppress(InputError):
                found[value] = self._data_at(value)
        data = np.column_stack([self._data(self.mixed), *found.values()])
        data /= np.maximum(linalg.norm(data, axis=0), 1e-300)
        data[:, 0] *= 2
        triangle, order = linalg.qr(data, mode="r", pivoting=True)
        rank = min(np.count_nonzero(np.abs(triangle.diagonal()) > _RANK_TOLERANCE), _MOST_SNAPSHOTS)
        return [
            self._linear(self.baseline(value), value) for value in np.array(list(found))[order[1:rank] - 1]
        ]

    def _nonlinear_size(self, value: float) -> float:
        """Returns the least v that changes ∂f/∂u by about half, or else the size of the data."""
        splitting, x = Splitting(self.at(value)), self._inside[:64]
        for size in 2.0 ** np.arange(-24, 40):
            with suppress(InputError):
                near, far = (splitting.slopes(x, None, np.full(len(x), v), size) for v in (size / 4, size))
                if np.abs(far - near).max() > 0.3 * max(np.abs(near).max(), self.rate):
                    return float(size)
        return float(np.abs(self._data_at(value)).max()) or 1.0


def _left_side(problem: Problem, x: Array) -> Array:
    order, drift = problem.operator.varying_order, problem.drift
    return np.hstack([problem.diffusion, order(x) if order else problem.alpha, *(drift(x) if drift else [])])
