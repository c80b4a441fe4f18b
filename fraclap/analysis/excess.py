"""The part of a field that is sampled by importance: what lies beyond its band, where that was found."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from fraclap.analysis.band import Band
from fraclap.analysis.cells import Cells
from fraclap.analysis.shells import Shells
from fraclap.analysis.sides import Side
from fraclap.checks import Array
from fraclap.geometry.inscribed_balls import distance_gradient, unit_vectors
from fraclap.geometry.sampling import random_directions

# The test of `is_broad`: its samples, its relative step, and the largest relative fourth difference.
# A Gaussian passes if its σ is at least 4% of the domain's size, or of its distance from the domain.
_SAMPLES, _STEP, _FOURTH_DIFFERENCE = 2048, 0.01, 0.012


@dataclass(frozen=True)
class Uniform:
    """A density that is constant on a box, where its logarithm is `level`."""

    lower: Array
    upper: Array
    level: float

    def log_height(self, points: Array) -> Array:
        return np.where(((points >= self.lower) & (points <= self.upper)).all(axis=1), self.level, -np.inf)

    def pieces(self) -> Array:
        return self.level + np.log(self.upper - self.lower).sum(keepdims=True)

    def draw(self, pieces: np.ndarray, rest: Array, uniforms: Array) -> Array:
        return self.lower + (self.upper - self.lower) * uniforms


Part = Cells | Shells | Uniform


class Excess:
    """Splits a field into a part within its band and an excess, which has an importance density.

    The split is exact, so a poor density adds variance, never bias. `log_mass` is the log of its normaliser.
    """

    def __init__(self, band: Band, parts: list[Part]) -> None:
        self.band, self.parts = band, parts
        pieces = [part.pieces() for part in parts]
        self._starts = np.cumsum([0, *map(len, pieces)])
        self.log_mass = float(special.logsumexp(np.concatenate(pieces)))
        self._cumulative = np.append(0, np.cumsum(np.exp(np.concatenate(pieces) - self.log_mass)))
        self._cumulative /= self._cumulative[-1]

    def description(self) -> list[Array]:
        """Returns the content on which stored work is keyed: the band, and the mass of each piece."""
        return [self.band.low, self.band.high, *(part.pieces() for part in self.parts)]

    def log_density(self, points: Array) -> Array:
        return np.logaddexp.reduce([part.log_height(points) for part in self.parts]) - self.log_mass

    def draw(self, uniforms: Array) -> Array:
        """Turns rows of d + 1 uniform numbers into points."""
        pieces = np.searchsorted(self._cumulative, uniforms[:, 0], side="right") - 1
        low, high = self._cumulative[pieces], self._cumulative[pieces + 1]
        rest, points = (uniforms[:, 0] - low) / (high - low), np.empty((len(uniforms), uniforms.shape[1] - 1))
        for part, start, stop in zip(self.parts, self._starts, self._starts[1:], strict=False):
            rows = np.flatnonzero((start <= pieces) & (pieces < stop))
            points[rows] = part.draw(pieces[rows] - start, rest[rows], uniforms[rows, 1:])
        return points

    def find(self, values: Array, points: Array) -> tuple[np.ndarray, Array, Array]:
        """Returns the rows that have an excess, its size there, and the logarithm of the density."""
        rows = self.band.may_exceed(values)
        excess, log_density = self.band.excess(values[rows], points[rows]), self.log_density(points[rows])
        kept = (excess != 0) & (log_density > -np.inf)
        return rows[kept], excess[kept], log_density[kept]

    def ordinary(self, values: Array, points: Array) -> Array:
        """Subtracts the excess from the values, in place, where the density is positive."""
        rows = self.find(values, points)[0]
        values[rows] = self.band.clipped(values[rows], points[rows])
        return values

    def sample(self, side: Side, n: int) -> tuple[Array, Array]:
        """Draws n points, and returns those that have an excess, each with its share of the integral."""
        points = self.draw(np.random.default_rng(0).random((n, side.domain.d + 1)))
        rows, excess, log_density = self.find(side.values(points), points)
        with np.errstate(over="ignore"):
            return points[rows], np.sign(excess) * np.exp(np.log(np.abs(excess) / n) - log_density)


def is_broad(side: Side, excess: Excess) -> bool:
    """Tells whether the excess is smooth enough for quadrature, by its fourth differences."""
    domain, points = side.domain, excess.sample(side, _SAMPLES)[0]
    if not len(points):
        return False
    reach = np.maximum(np.linalg.norm(points - domain.midpoint, axis=1, keepdims=True), domain.size)
    # Away from the boundary, so that what lies at it is seen too.
    away = unit_vectors(distance_gradient(domain, points, domain.signed_distance(points)))
    directions = random_directions(len(points), domain.d, np.random.default_rng(0))
    directions *= np.where((np.sum(directions * away, axis=1) < 0) == side.is_inside, 1, -1)[:, None]
    values = np.array([side.values(points + k * _STEP * reach * directions) for k in range(5)])
    if np.isinf(values).any() or (is_whole := ~np.isnan(values).any(axis=0)).mean() < 0.5:
        return False
    height = np.abs(excess.band.excess(values[0], points)).max()
    return bool(np.abs([1, -4, 6, -4, 1] @ values[:, is_whole]).max() < _FOURTH_DIFFERENCE * height)
