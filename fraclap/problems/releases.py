"""Splits u = U + v, where U is the evolution in all of R^d of the points and Gaussians in the initial data.

v solves an ordinary problem: its exterior data are g − U, and its initial data are what is left. Any method
can solve that, and U carries the peak and the early tails, which none of them would resolve.
"""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from fraclap.checks import Array, Field, field_values
from fraclap.geometry.domain import Domain
from fraclap.operators.riesz.operator import Riesz
from fraclap.problems.fields import Constant, initial_values
from fraclap.problems.peaks import Peak, gaussian_peaks
from fraclap.problems.places import PointMasses
from fraclap.problems.problem import Problem, linear_terms, own_terms, release_refusal
from fraclap.variables import Declared

if TYPE_CHECKING:
    from fraclap.operators.riesz.free_evolution import FreeEvolution

PRECISION = 1e-7
"""The relative error of U that error bars allow for."""

_EARLIER = np.geomspace(1e-16, 1, 300)  # Shares of T at which the largest U outside the domain is sought.
_MOST_RATES = 8  # With more releases they share one rate, since each rate needs a table.
_ROUNDING = 1e-9  # Data within this share of their Gaussians count as equal to them.


class Release(NamedTuple):
    """A Gaussian `mass` with the standard deviation `width`, or 0 for a point, that decays at a `rate`."""

    location: Array
    mass: float
    width: float
    rate: float

    def description(self) -> list[Any]:
        return list(self)


@dataclass(frozen=True)
class Releases:
    """The field U of a domain of that `size`, up to the time T. It is 0 if there are no `parts`."""

    parts: tuple[Release, ...] = ()
    alpha: float = 1.0
    beta: float = 1.0
    T: float = 1.0
    size: float = 1.0
    intensity: float = 1.0

    def description(self) -> list[Any]:
        # The intensity is in the operator's description.
        return [self.parts, self.alpha, self.beta, self.T, self.size]

    def __call__(self, points: Array, t: Array) -> Array:
        return sum((self.of(part, points, t) for part in self.parts), np.zeros(len(points)))

    def at(self, places: Array) -> Array:
        """Returns U at rows of coordinates and then t."""
        return self(places[:, :-1], places[:, -1])

    def of(self, part: Release, points: Array, t: Array) -> Array:
        offsets = points - part.location
        return part.mass * self.evolution(part)(np.einsum("ij,ij->i", offsets, offsets), t)

    def largest_outside(self, domain: Domain, t: Array | float) -> Array:
        """Returns a bound of |U| outside the domain, up to each time."""
        grid, largest = self.T * _EARLIER, np.zeros(len(_EARLIER))
        for part in self.parts:
            squares = np.repeat(domain.signed_distance(part.location[None]) ** 2, len(grid))
            largest += np.maximum.accumulate(abs(part.mass) * self.evolution(part)(squares, grid))
        return np.asarray(np.interp(t, grid, largest))

    def evolution(self, part: Release) -> "FreeEvolution":
        """Returns the part for a unit mass, as a function of the squared distance and t."""
        operator = Riesz().of_order(self.alpha, len(part.location), self.intensity)
        return operator.free_evolution(self.beta, self.T, self.size, part.width, part.rate)


class Difference(Declared):
    """The field `whole` less U, as for the exterior data of v."""

    variables = frozenset("t")

    def __init__(self, name: str, whole: Field, releases: Releases) -> None:
        self._name, self.whole, self.releases = name, whole, releases

    def __call__(self, points: Array, t: Array | None = None) -> Array:
        assert t is not None
        return field_values(self._name, self.whole, points, t=t) - self._taken(points, t)

    def _taken(self, points: Array, t: Array) -> Array:
        return self.releases(points, t)


class _Source(Difference):
    """f less the linear terms applied to U, beyond the rates that U has."""

    def __init__(self, problem: Problem, releases: Releases) -> None:
        super().__init__("f", problem.f, releases)
        self._terms = linear_terms(problem)

    def _taken(self, points: Array, t: Array) -> Array:
        total, stencil = np.zeros(len(points)), [s for term in self._terms for s in term.stencil(points, t)]
        for part in self.releases.parts:
            here = sum((weights for weights, y in stencil if y is points), -part.rate)
            for weights, y in [(here, points), *(each for each in stencil if each[1] is not points)]:
                total += weights * np.nan_to_num(self.releases.of(part, y, t), posinf=0, neginf=0)
        return total


@dataclass(frozen=True)
class _Leftover:
    """The initial data less their `peaks`, without the rounding that a search would take for features."""

    whole: Field
    peaks: list[Peak]
    level: float

    def __call__(self, points: Array) -> Array:
        fitted = [peak(points) for peak in self.peaks]
        left = initial_values(self.whole, points) - np.sum(fitted, axis=0)
        floor = 1e-15 * (abs(self.level) + 1e-15 * min(abs(peak.height) for peak in self.peaks))
        is_rounding = np.abs(left - self.level) <= _ROUNDING * np.abs(fitted).sum(axis=0) + floor
        return np.where(is_rounding, self.level, left)


_REMAINDERS: WeakKeyDictionary[Problem, Problem | None] = WeakKeyDictionary()


def remainder_of(problem: Problem) -> Problem:
    """Returns the problem of v, which is the problem itself if it releases nothing."""
    if problem not in _REMAINDERS:
        _REMAINDERS[problem] = _split(problem)
    return _REMAINDERS[problem] or problem


def subtracted_from(remainder: Problem) -> Releases:
    """Returns the U that makes u of a remainder's solution."""
    return remainder.g.releases if isinstance(remainder.g, Difference) else Releases()


def _split(problem: Problem) -> Problem | None:
    initial = problem.initial
    left: Field = Constant(0.0)
    if problem.T is None or initial is None or isinstance(initial, Constant) or release_refusal(problem):
        return None
    if isinstance(initial, PointMasses):
        found = [(source.location, source.strength, 0.0) for source in initial.sources]
    else:
        peaks, level = gaussian_peaks(problem)
        found = [(x, height * (math.tau * width**2) ** (problem.d / 2), width) for x, height, width in peaks]
        left = _Leftover(initial, peaks, level)
    if not found:
        return None
    rates = _rates(problem, np.array([location for location, *_ in found]))
    parts = tuple(Release(x, float(m), float(w), float(c)) for (x, m, w), c in zip(found, rates, strict=True))
    releases = Releases(parts, problem.alpha, problem.beta, problem.T, problem.domain.size, problem.intensity)
    is_absorbed = isinstance(problem.c, Constant) and problem.c.value == rates[0] and not own_terms(problem)
    f = problem.f if is_absorbed else _Source(problem, releases)
    return problem.replace(f=f, g=Difference("g", problem.g, releases), initial=left, exact=None)


def _rates(problem: Problem, centres: Array) -> Array:
    """Returns c at the centres, which takes the singularity out of v's source."""
    assert problem.T is not None
    rates = field_values("c", problem.c, centres, t=np.full(len(centres), 1e-9 * problem.T))
    # A U that grew much more would be cancelled by v, and below β = 1 would outgrow its table.
    least = -(4 if problem.beta == 1 else 4**problem.beta / 2) / problem.T**problem.beta
    return np.maximum(rates if len(rates) <= _MOST_RATES else np.full(len(rates), np.median(rates)), least)
