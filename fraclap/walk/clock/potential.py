"""What the walks must know of c beforehand: its range, and whether it leaves them a variance."""

from dataclasses import dataclass

import numpy as np

from fraclap.checks import Array, describe_point, field_values
from fraclap.errors import InputError
from fraclap.features.search import Features
from fraclap.features.sides import Side
from fraclap.features.summits import climb
from fraclap.problems.problem import Constant, Problem
from fraclap.problems.times import at_time
from fraclap.walk.laws import mean_exit_time

RINGS_A_LIFE = 4
"""The least that a walker hears, on average."""

_POINTS, _PEAK_POINTS = 8192, 256
_MOST_RINGS = 3e4
# Over the clock's rate. Beyond 2 a ring raises the size of a weight, which rare ones may do.
_SURPRISE = 4


@dataclass(frozen=True)
class Potential:
    """The least and the greatest c that were found, and the time that a flight typically stays."""

    least: float
    greatest: float
    typical_stay: float
    peak: Array

    @classmethod
    def of(cls, problem: Problem, features: Features, steady: Problem) -> "Potential":
        """Reads c at many points, at the `features` of its `steady` shadow, and uphill from there."""
        stay, c, domain, rng = typical_stay(problem), problem.c, problem.domain, np.random.default_rng(0)
        if isinstance(c, Constant):
            return cls(c.value, c.value, stay, domain.midpoint)
        side = Side.of_f(steady)
        points = side.typical_points(min(_POINTS, 2**20 // problem.d), rng)
        if features.f.excess:
            points = np.vstack([points, features.f.excess.sample(side, _PEAK_POINTS)[0]])
        t = (problem.T or 1) * np.minimum(1.1 - 1.1 * rng.random(len(points)), 1)
        values = field_values("c", c, points, t=t)

        def extreme(sign: int) -> tuple[Array, float]:
            row, floor = np.argmax(sign * values), np.min(sign * values)
            frozen = Side("f", at_time(c, t[row]), domain, problem.alpha)
            place, top = climb(
                lambda x: np.nan_to_num(np.maximum(sign * frozen.values(x) - floor, 0), posinf=np.inf),
                points[row],
                0.05 * domain.size,
                domain.resolution,
            )
            return place, float(sign * (top + floor))

        (low, least), (high, greatest) = extreme(-1), extreme(1)
        return cls(least, greatest, stay, high if greatest >= -least else low)

    @property
    def growth(self) -> float:
        """The most that the mean square of a weight grows, in a unit of the flight's time."""
        gain = max(-self.least, 0)
        return gain * (2 + gain / (max(self.greatest, gain) + RINGS_A_LIFE / self.typical_stay))

    def refuse_endless_walks(self, problem: Problem) -> None:
        life = min(self.typical_stay, (problem.T or np.inf) ** problem.beta)
        largest = max(self.greatest, -self.least)
        if largest * life > _MOST_RINGS * (1 + max(self.least, 0) * life):
            raise InputError(
                f"|c| reaches {largest:.3g} near {describe_point(self.peak)}, so a walk would read it "
                f"more than {_MOST_RINGS:,.0f} times. Cap it, as with min(..., {1e3 / life:.0g}), or cut a "
                "barrier out of the domain"
            )

    def refuse_surprises(self, values: Array, rates: Array, points: Array) -> None:
        """A spike that was not found beforehand would leave the weights no useful variance."""
        if (surprising := np.abs(values) > _SURPRISE * rates).any():
            raise InputError(
                f"c is {values[surprising][0]:.3g} at {describe_point(points[surprising][0])}, far beyond "
                f"the {self.least:.3g} to {self.greatest:.3g} that was found: name that place in `spots`"
            )


def typical_stay(problem: Problem) -> float:
    """Returns the mean time that a flight spends in a large ball of the domain."""
    domain = problem.domain
    points = domain.sample_evaluation(256, np.random.default_rng(0))
    radius = domain.inscribed_ball(points[domain.contains(points)])[1].max()
    return float(mean_exit_time(problem.d, problem.alpha) * radius**problem.alpha)
