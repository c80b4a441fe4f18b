"""Randomised quadrature over a domain."""

import math

import numpy as np
from scipy import special

from fraclap.checks import Array
from fraclap.geometry.domain import Domain
from fraclap.geometry.sampling import counting_error, random_directions

RULES = 16
"""The number of independent quadrature rules whose spread gives an integral's error."""

# The most points of a rule, which bound its time, and coordinates, which bound its memory.
_POINTS, _COORDINATES = 2**15, 2**20
# Above this, a domain may fill too little of its box for Sobol points in that.
_MOST_DIMENSIONS = 3


def interior_rule(domain: Domain, rng: np.random.Generator) -> tuple[Array, Array, float]:
    """Returns an unbiased quadrature rule: points, weights, and the logarithm of the weights' unit."""
    from scipy.stats import qmc  # Slow to import.

    d = domain.d
    power = int(np.log2(min(_POINTS / (1 + domain.query_cost / 400), _COORDINATES / d)))
    if own := domain._interior_rule(2**power, rng):
        return own
    weights = np.ones(2**power)
    if d > _MOST_DIMENSIONS and not domain.is_its_inscribed_ball:
        points, log_unit = domain.sample_interior(2**power, rng), domain.log_volume
    else:
        uniforms = qmc.Sobol(min(d, _MOST_DIMENSIONS), bits=53, seed=rng).random_base2(power)
        if domain.is_its_inscribed_ball:
            (points, weights), log_unit = _in_ball(domain, uniforms, rng), domain.log_volume
        else:
            sides = domain.upper - domain.lower
            points, log_unit = domain.lower + sides * uniforms, float(np.log(sides).sum())
    inside = domain.contains(points)
    return points[inside], weights[inside] / 2**power, log_unit


def volume_error(domain: Domain) -> float:
    """Returns the relative error of a Monte Carlo estimate of the volume, if the rules rest on one."""
    if domain.d <= _MOST_DIMENSIONS or domain._has_exact_volume:
        return 0.0
    if domain._set_operands:
        a, b = domain._set_operands
        share = math.exp(min(domain.log_volume - a.log_volume, 0))
        return counting_error(share) + volume_error(a) + volume_error(b)
    return counting_error(math.exp(domain.log_volume - np.log(domain.upper - domain.lower).sum()))


def half_width(values: Array) -> Array:
    """Returns the half-width of the 95% confidence interval of the mean along the first axis."""
    return special.stdtrit(len(values) - 1, 0.975) * values.std(axis=0, ddof=1) / np.sqrt(len(values))


def _in_ball(domain: Domain, uniforms: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """Returns points and weights in a ball. The radii are graded towards the sphere, where u is rough."""
    d, rest = domain.d, 1 - uniforms[:, 0]
    radii = 1 - rest**3
    if d > _MOST_DIMENSIONS:
        directions = random_directions(len(radii), d, rng)
    elif d == 1:
        rest = np.abs(2 * uniforms[:, 0] - 1)
        radii, directions = 1 - rest**3, np.sign(uniforms - 0.5)
    else:
        directions = np.column_stack([np.cos(2 * np.pi * uniforms[:, 1]), np.sin(2 * np.pi * uniforms[:, 1])])
        if d == 3:
            heights = 2 * uniforms[:, 2:] - 1
            directions = np.hstack([directions * np.sqrt(1 - heights**2), heights])
    points = domain.midpoint + domain.size * radii[:, None] * directions
    return points, 3 * rest**2 * d * radii ** (d - 1)
