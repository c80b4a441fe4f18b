"""What releases change in a solution: its relative error, and its integral."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from fraclap.accuracy.interval import ErrorEstimate
from fraclap.analysis.times import drawn_times
from fraclap.checks import Array
from fraclap.geometry.domain import Domain
from fraclap.geometry.sampling import random_directions
from fraclap.problems.fields import initial_values, is_zero
from fraclap.problems.problem import Problem
from fraclap.problems.releases import PRECISION, Releases, remainder_of

_POINTS = 16_384  # The samples of the norms of u and v.
# The radius, in domain sizes, left out around a release at a point, where u may not be square-integrable.
_LEFT_OUT = 0.01


def restated_error(
    error: ErrorEstimate, problem: Problem, releases: Releases, u: Callable[[Array, Array], Array]
) -> ErrorEstimate:
    """Turns an error relative to the norm of v = u − U into one relative to that of u."""
    if not releases.parts:
        return error
    rng = np.random.default_rng(0)
    x, weights = _points_near(releases, problem.domain, rng)
    t, shares = drawn_times(problem, len(x), rng, 1e-10 * releases.T, 0.5)
    values = u(x, t)
    of_u, of_v = (np.sum(weights * shares * each**2) for each in (values, values - releases(x, t)))
    ratio = math.sqrt(of_v / of_u) if of_u else 1.0
    # The true v may be larger than the one that was found.
    high = ratio * error.high / (1 - error.high) if error.high < 1 else math.inf
    remainder = remainder_of(problem)
    assert remainder.initial
    is_passive = (
        is_zero(remainder.f) and is_zero(problem.g) and not problem.sources and releases.parts[0].rate >= 0
    )
    if of_u and is_passive and not initial_values(remainder.initial, x).any():
        # By the maximum principle. It matters where v is too thin a boundary layer to be measured.
        largest = np.sum(weights * shares * releases.largest_outside(problem.domain, t) ** 2)
        high = min(high, ratio + math.sqrt(largest / of_u))
    high += PRECISION * (1 + ratio)
    away = f", at least {_LEFT_OUT * problem.domain.size:.2g} from a release at a point"
    return replace(
        error,
        rel_l2=min(ratio * error.rel_l2, high),
        low=ratio * error.low / (1 + error.low),
        high=high,
        points=error.points + away * any(not part.width for part in releases.parts),
    )


def _points_near(releases: Releases, domain: Domain, rng: np.random.Generator) -> tuple[Array, Array]:
    """Returns points and weights for the evaluation law. Half have a uniform log distance from a release."""
    d, x, parts = domain.d, domain.sample_evaluation(_POINTS, rng), releases.parts
    log_law, densities = domain.log_evaluation_density(x), np.ones(len(x))
    least = [part.width / 10 or _LEFT_OUT * domain.size for part in parts]
    if log_law is not None:
        count, spans = max(_POINTS // len(parts), 1), np.log(domain.size / np.array(least))
        for part, radius, span in zip(parts, least, spans, strict=True):
            radii = radius * np.exp(span * rng.random((count, 1)))
            x = np.vstack([x, part.location + radii * random_directions(count, d, rng)])
        x = x[domain.contains(x)]
        log_law, densities = domain.log_evaluation_density(x), np.ones(len(x))
        assert log_law is not None
        sphere = 2 * math.pi ** (d / 2) / math.gamma(d / 2)
        for part, radius, span in zip(parts, least, spans, strict=True):
            r = np.linalg.norm(x - part.location, axis=1)
            near = ((radius <= r) & (r <= domain.size)) / (sphere * r**d * span)
            densities += count / _POINTS * near / np.exp(log_law)
    kept = domain.contains(x)
    for part, radius in zip(parts, least, strict=True):
        kept &= np.linalg.norm(x - part.location, axis=1) > radius * (not part.width)
    return x[kept], 1 / densities[kept]


def peaks_of(releases: Releases, domain: Domain, t: float) -> tuple[Callable[[Array], Array], float]:
    """Returns U, cut off smoothly within the domain, and its integral. A domain's rule would miss it."""
    parts = [(part, -domain.signed_distance(part.location[None])[0]) for part in releases.parts]

    def cutoff(depth: float, r: Array) -> Array:
        return np.exp(-((2 * r / depth) ** 5))

    def values(x: Array) -> Array:
        total = np.zeros(len(x))
        for part, depth in parts:
            r = np.linalg.norm(x - part.location, axis=1)
            total += cutoff(depth, r) * releases.of(part, x, np.full(len(x), t))
        return total

    return values, sum(
        part.mass * releases.evolution(part).integral(partial(cutoff, depth), depth, t)
        for part, depth in parts
    )
