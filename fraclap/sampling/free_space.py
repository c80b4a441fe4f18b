"""Point sources and poles for the timed walk, by subtracting their solution U in free space (Hunt's formula).

With u = U + v, the remainder v has a regular source, and g − U as its exterior data. A pole of g acts on the
domain through the Lévy density, as a smooth source. These new data are random, with the right means.
"""

import hashlib
import math
from collections.abc import Callable

import numpy as np

from fraclap.analysis.potential import PotentialRange, typical_exit_time
from fraclap.analysis.potential_poles import growth_towards
from fraclap.checks import Array, Indices, field_values
from fraclap.geometry.arrays import squared_norms
from fraclap.geometry.sampling import random_directions
from fraclap.numerics.streams import Keys
from fraclap.operators.steppers import column_squares
from fraclap.operators.subordinator import increments
from fraclap.problems.places import PointSource
from fraclap.problems.problem import Problem, pole_reach, poles_of_f
from fraclap.sampling.poles import PoleBall, exterior_pole_balls
from fraclap.settings import Sampler
from fraclap.variables import Declared

# Bounds the memory: the Poisson events that are drawn at once, times the dimension.
_COORDINATES_AT_ONCE = 2**21


class FreeSpaceSolution:
    """Estimates U = E ∫ e^{−∫c} σ(X_s, t − s) ds for the singular source σ, where the process never stops.

    It draws a duration, Poisson events within it and the subordinator between them. The path is then a
    Brownian bridge to the source, whose Gaussian weight is bounded. An event outside the domain ends it.
    """

    def __init__(self, problem: Problem, balls: list[PoleBall], potential: PotentialRange | None) -> None:
        self._problem, self._potential = problem, potential
        self._sources: list[PointSource | PoleBall] = [*problem.sources, *balls]
        self._lifetime = typical_exit_time(problem)
        self._rate = 0.0
        if potential:
            # One rate for all times, since it is also U's potential outside the domain.
            self._rate = float(potential.event_rate((problem.T or np.inf) ** problem.beta))
            self._lifetime /= 1 + max(potential.least, 0) * self._lifetime

    def __call__(self, points: Array, t: Array | None, streams: Keys | None = None) -> Array:
        """Returns an unbiased estimate at each point. `streams` tell walkers at one point apart."""
        rng, values = _generator(points, t, streams), np.zeros(len(points))
        t = np.full(len(points), np.inf) if t is None or self._problem.T is None else t
        events = 1 + 2 * self._rate * min(self._lifetime, t.max(initial=0) ** self._problem.beta)
        stride = max(int(_COORDINATES_AT_ONCE / (self._problem.d * events)), 1)
        for rows in (slice(first, first + stride) for first in range(0, len(points), stride)):
            for source in self._sources:
                values[rows] += self._from(source, points[rows], t[rows], rng)
        return values

    def _from(self, source: PointSource | PoleBall, x: Array, t: Array, rng: np.random.Generator) -> Array:
        problem, n = self._problem, len(x)
        horizons = t**problem.beta
        durations, log_densities = self._durations(squared_norms(x - source.location), horizons, rng)
        # A path has one more piece than it has events.
        counts = rng.poisson(self._rate * durations) + 1
        owners, firsts = np.repeat(np.arange(n), counts), np.cumsum(counts) - counts
        spans = rng.exponential(size=len(owners))
        spans *= (durations / np.add.reduceat(spans, firsts))[owners]
        variances = np.maximum(2 * problem.operator.subordinator(spans, rng), 1e-200)
        delays = spans if problem.beta == 1 else increments(problem.beta, spans, rng)
        variance, left = np.add.reduceat(variances, firsts), t - np.add.reduceat(delays, firsts)
        y, weights = self._ends(source, x, variance, left, log_densities, rng)
        if self._potential:
            shares = variances / variance[owners]
            steps = np.sqrt(shares)[:, None] * rng.standard_normal((len(owners), problem.d))
            steps -= shares[:, None] * np.add.reduceat(steps, firsts)[owners]
            path = x[owners] + np.sqrt(variance)[owners, None] * _running_sums(steps, firsts, owners)
            path += _running_sums(shares, firsts, owners)[:, None] * (y - x)[owners]
            now = t[owners] * (1 - _running_sums(np.minimum(delays / t[owners], 1), firsts, owners))
            factors = np.append(owners[1:] != owners[:-1], True) * 1.0
            read = np.flatnonzero((factors == 0) & (weights != 0)[owners])
            read = read[problem.domain.contains(path[read])]
            factors[read] = self._potential.factors(problem.c, path[read], now[read], self._rate)
            weights *= np.multiply.reduceat(factors, firsts)
        return weights

    def _durations(self, squares: Array, horizons: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """Draws durations for these squared distances, and returns them with their log densities.

        The density is flat up to the time that the distance takes, falls as 1/s up to the lifetime of a
        walk, and then as 1/s³.
        """
        problem, long = self._problem, np.minimum(self._lifetime, horizons)
        squares = np.maximum(squares, problem.domain.resolution**2)
        short = np.minimum(problem.operator.mean_exit_time(squares), long)
        middle = np.log(long / short)
        mass = rng.random(len(squares)) * (1.5 + middle)
        durations = short * np.minimum(mass, 1) * np.exp(np.clip(mass - 1, 0, middle))
        durations /= np.sqrt(np.clip(2 * (1.5 + middle - mass), 1e-12, 1))
        densities = np.minimum(long / durations, 1) ** 2 / np.maximum(durations, short) / (1.5 + middle)
        return durations, np.log(densities)

    def _ends(
        self,
        source: PointSource | PoleBall,
        x: Array,
        variance: Array,
        left: Array,
        log_densities: Array,
        rng: np.random.Generator,
    ) -> tuple[Array, Array]:
        """Returns where the paths end, and the source there times the Gaussian, over the densities."""
        n, d, rows = len(x), self._problem.d, np.flatnonzero(left > 0)
        y, weights = np.tile(source.location, (n, 1)), np.zeros(n)
        if isinstance(source, PoleBall):
            # Half follow the pole and half the Gaussian, by multiple importance sampling.
            drawn = source.draw(rng.random(n), random_directions(n, d, rng).T).T
            y = np.where(
                rng.random((n, 1)) < 0.5, drawn, x + np.sqrt(variance)[:, None] * rng.standard_normal((n, d))
            )
            shares = source.share(y.T) * (source.distances(y.T) > source.nearest / 2)
            rows = rows[shares[rows] > 0]
        log_weights = -(squared_norms(y - x) / variance + d * np.log(2 * np.pi * variance))[rows] / 2
        if isinstance(source, PoleBall):
            log_weights -= np.logaddexp(log_weights, source.log_density(y[rows].T)) - math.log(2)
            strengths = shares[rows] * field_values("f", self._problem.f, y[rows], t=left[rows])
        else:
            strengths = np.full(len(rows), source.strength)
        # An overflow is reported once the scores are summed.
        with np.errstate(over="ignore"):
            weights[rows] = strengths * np.exp(log_weights - log_densities[rows])
        return y, weights


class _RegularPart(Declared):
    """f or g, less the shares of its `balls`, plus a random field."""

    def __init__(
        self, name: str, problem: Problem, balls: list[PoleBall], added: Callable[..., Array]
    ) -> None:
        self._name, self._field, self._balls, self._added = name, getattr(problem, name), balls, added
        self.variables = frozenset("t" * (problem.T is not None))

    def __call__(self, points: Array, t: Array | None = None) -> Array:
        rest = 1 - sum((ball.share(points.T) for ball in self._balls), np.zeros(len(points)))
        rows, values = np.flatnonzero(rest), self._added(points, t)
        values[rows] += rest[rows] * field_values(
            self._name, self._field, points[rows], t=None if t is None else t[rows]
        )
        return values


def without_singularities(
    problem: Problem, sampler: Sampler, potential: PotentialRange | None
) -> tuple[FreeSpaceSolution, Problem]:
    """Returns U, and the problem of u − U."""
    inner, outer = interior_pole_balls(problem, sampler), exterior_pole_balls(problem, sampler)
    free_space = FreeSpaceSolution(problem, inner, potential)

    def through_jumps(x: Array, t: Array | None) -> Array:
        rng, total = _generator(x, t), np.zeros(len(x))
        for ball in outer:
            draws = rng.random(len(x)), random_directions(len(x), problem.d, rng).T
            total += ball.integrals(
                lambda y: problem.operator.log_levy_density(column_squares(y - x.T)), *draws, t
            )
        return total

    f = _RegularPart("f", problem, inner, through_jumps) if inner or outer else problem.f
    g = _RegularPart("g", problem, outer, lambda x, t: -free_space(x, t))
    return free_space, problem.replace(f=f, g=g, sources=(), poles=())


def interior_pole_balls(problem: Problem, sampler: Sampler) -> list[PoleBall]:
    """Returns a ball for each declared pole at which f is indeed singular, with its measured order."""
    balls = []
    for pole in poles_of_f(problem) if sampler.variance_reduction else ():
        measured = [growth_towards(problem, problem.f, pole.location, share) for share in (1.0, 0.618, 0.236)]
        if 0 < (order := max(each.order if each else 0 for each in measured)) < problem.d:
            balls.append(PoleBall(problem, pole.location, order, pole_reach(problem, pole)))
    return balls


def _generator(*arrays: np.ndarray | None) -> np.random.Generator:
    """Returns a generator seeded by a hash of the arrays. Equal arrays give equal draws."""
    content = b"".join(each.tobytes() for each in arrays if each is not None)
    return np.random.default_rng(int.from_bytes(hashlib.blake2b(content, digest_size=16).digest()))


def _running_sums(values: Array, firsts: Indices, owners: Indices) -> Array:
    """Returns cumulative sums that start again at each of `firsts`. The values are of order 1 at most."""
    sums = np.cumsum(values, axis=0)
    return sums - (sums - values)[firsts][owners]
