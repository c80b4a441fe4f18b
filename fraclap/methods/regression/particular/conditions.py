"""The equation, the exterior data and the initial data at points, weighted as they count in a walk."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import Legendre, Polynomial

from fraclap.analysis.analysis import Analysis
from fraclap.analysis.times import with_drawn_times
from fraclap.bases.particular.solution import caputo_matrix
from fraclap.checks import Array, field_values
from fraclap.problems.fields import exterior_values, initial_values

# The powers of t^β in an amplitude, and the distance in typical radii beyond which an exit counts less.
_POWERS, _NEAR = 10, 2


class ConditionRows(NamedTuple):
    """Conditions Σ amplitude × (a φ(y) + b L φ(y)) = target, in which a and b have a column for each factor
    in time. All three include the `weight`.
    """

    y: Array
    t: Array
    weight: Array
    a: Array
    b: Array
    target: Array

    def joined(self, other: "ConditionRows") -> "ConditionRows":
        return ConditionRows(*map(np.concatenate, zip(self, other, strict=True)))


class Conditions:
    """Draws the conditions. The factors in time are Legendre's, whose coefficients are `powers`."""

    def __init__(self, analysis: Analysis, rng: np.random.Generator, weight_of_f: float) -> None:
        self.problem, self._rng, self._first_span = (
            analysis.problem,
            rng,
            analysis.potential.typical_exit_time,
        )
        count, domain = _POWERS if self.problem.time else 1, self.problem.domain
        factors = (Legendre.basis(j, (0, 1)).convert(kind=Polynomial).coef for j in range(count))
        self.powers = np.array([np.pad(each, (0, count - len(each))) for each in factors])
        starts = self._inside(256)
        self.typical = (starts - domain.midpoint) / domain.size
        lifetime = min(self._exits(starts)[1], (self.problem.T or np.inf) ** self.problem.beta)
        self._lifetime = weight_of_f * lifetime / (1 + max(analysis.potential.least, 0) * lifetime)

    def draw(self, n: int) -> ConditionRows:
        """Returns about n conditions of each kind. Some points are pulled inwards, where few walks start."""
        problem, x, rng = self.problem, self._inside(n), self._rng
        exits, middle = self._exits(x)[0], x.mean(axis=0)
        x[: n // 4] = middle + rng.random((len(x[: n // 4]), 1)) * (x[: n // 4] - middle)
        y = (np.vstack([x, exits]) - problem.domain.midpoint) / problem.domain.size
        rows = self.at(y, with_drawn_times(problem, np.ones((len(y), 1)), rng)[:, -1])
        return rows.joined(self.at(y[: len(x) // 2], np.zeros(len(x) // 2))) if problem.time else rows

    def at(self, y: Array, t: Array) -> ConditionRows:
        """Returns conditions at any points: g's outside, and inside f's, or at t = 0 the initial data's."""
        problem, domain, T = self.problem, self.problem.domain, self.problem.T or 1
        x = domain.midpoint + domain.size * y
        inside, count = domain.contains(x), len(self.powers)
        is_f, is_initial = inside & (t > 0), inside & (t == 0)
        ages = np.vander((t / T) ** problem.beta, count, increasing=True)
        a, target = ages @ self.powers.T, np.zeros(len(y))
        b = a * is_f[:, None] * problem.intensity / domain.size**problem.alpha
        a[is_f] *= field_values("c", problem.c, x[is_f], t=t[is_f])[:, None]
        a[is_f] += ages[is_f] @ (self.powers @ caputo_matrix(count, problem.beta, T)).T
        target[is_f] = field_values("f", problem.f, x[is_f], t=t[is_f])
        target[~inside] = exterior_values(domain, problem.g, x[~inside], t=np.maximum(t[~inside], 1e-6 * T))
        if problem.initial:
            target[is_initial] = initial_values(problem.initial, x[is_initial])
        # A far exit would make the misfit a rough function of a wave vector.
        distances = np.linalg.norm(y, axis=1) / (_NEAR * np.linalg.norm(self.typical.std(axis=0)))
        weight = np.where(is_f, self._lifetime, 1 / np.maximum(distances, 1))
        return ConditionRows(y, t, weight, a * weight[:, None], b * weight[:, None], target * weight)

    def _inside(self, n: int) -> Array:
        points = self.problem.domain.sample_evaluation(n, self._rng)
        return points[self.problem.domain.contains(points)]

    def _exits(self, starts: Array) -> tuple[Array, float]:
        """Follows the process in growing steps. Returns its first points outside, and the mean time."""
        x, waiting, span, time = starts.copy(), np.arange(len(starts)), self._first_span / 8, 0.0
        while len(waiting):
            variances = 2 * self.problem.operator.subordinator(np.full(len(waiting), span), self._rng)
            lengths = np.minimum(np.sqrt(variances), 1e6 * self.problem.domain.size)
            x[waiting] += lengths[:, None] * self._rng.standard_normal((len(waiting), x.shape[1]))
            time += span * len(waiting) / len(x)
            waiting, span = waiting[self.problem.domain.contains(x[waiting])], 1.3 * span
        return x, time
