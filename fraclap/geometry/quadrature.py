"""Randomised rules for integrals over a domain."""

import math

import numpy as np
from scipy import special

from fraclap.checks import Array
from fraclap.geometry.domain import Domain
from fraclap.geometry.sampling import counting_error, random_directions
from fraclap.geometry.shapes.annulus import Annulus
from fraclap.geometry.shapes.ball import Ball
from fraclap.geometry.shapes.box import Box
from fraclap.geometry.shapes.combination import Combination
from fraclap.geometry.shapes.ellipsoid import Ellipsoid
from fraclap.geometry.shapes.polytope import Polytope

RULES = 16
"""So many independent rules give an integral its error."""

_POINTS, _COORDINATES = 2**15, 2**20
_MOST_DIMENSIONS = 3


def interior_rule(domain: Domain, rng: np.random.Generator) -> tuple[Array, Array, float]:
    """Returns points inside, their weights, and the logarithm of the weights' unit. The rule is unbiased."""
    from scipy.stats import qmc  # Slow to import.

    d = domain.d
    power = int(np.log2(min(_POINTS / (1 + domain.query_cost / 400), _COORDINATES / d)))
    if d > _MOST_DIMENSIONS and not domain.is_its_inscribed_ball:
        points, weights, log_unit = (
            domain.sample_interior(2**power, rng),
            np.ones(2**power),
            domain.log_volume,
        )
    else:
        uniforms = qmc.Sobol(min(d, _MOST_DIMENSIONS), bits=53, seed=rng).random_base2(power)
        points, weights, log_unit = (_in_ball if domain.is_its_inscribed_ball else _in_box)(
            domain, uniforms, rng
        )
    inside = domain.contains(points)
    return points[inside], weights[inside] / 2**power, log_unit


def volume_error(domain: Domain) -> float:
    """Returns the relative error that all rules share, where they rest on a volume that was counted."""
    if domain.d <= _MOST_DIMENSIONS or isinstance(domain, Annulus | Ball | Box | Ellipsoid):
        return 0.0
    if isinstance(domain, Polytope) and len(domain.b) == domain.d + 1:
        return 0.0
    if isinstance(domain, Combination):
        share = math.exp(min(domain.log_volume - domain.a.log_volume, 0))
        return counting_error(share) + volume_error(domain.a) + volume_error(domain.b)
    return counting_error(math.exp(domain.log_volume - np.log(domain.upper - domain.lower).sum()))


def half_width(values: Array) -> Array:
    """Returns that of the 95% interval of the mean along the first axis."""
    return special.stdtrit(len(values) - 1, 0.975) * values.std(axis=0, ddof=1) / np.sqrt(len(values))


def _in_box(domain: Domain, uniforms: Array, _: np.random.Generator) -> tuple[Array, Array, float]:
    sides = domain.upper - domain.lower
    return domain.lower + sides * uniforms, np.ones(len(uniforms)), float(np.log(sides).sum())


def _in_ball(domain: Domain, uniforms: Array, rng: np.random.Generator) -> tuple[Array, Array, float]:
    """The radii crowd at the sphere, where u is rough."""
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
    return points, 3 * rest**2 * d * radii ** (d - 1), domain.log_volume
