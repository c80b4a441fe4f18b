"""Checks of an obstacle: against the exterior data, and for jumps in time."""

import numpy as np

from fraclap.checks import Field, field_values
from fraclap.errors import InputError
from fraclap.geometry.domain import Domain
from fraclap.geometry.inscribed_balls import distance_gradient, unit_vectors
from fraclap.problems.fields import exterior_values

_POINTS = 512
_DEPTHS = (1e-6, 1e-9)  # In domain sizes. An excess that shrinks between them vanishes at the boundary.
_SHRINKING, _ROUNDING = 0.9, 1e-9
_TIMES, _ABRUPT = 2048, 0.02  # A second difference above this share of the range in t marks a jump.


def check_below_g(obstacle: Field, g: Field, domain: Domain, T: float | None) -> None:
    """Raises an `InputError` if the obstacle's limit at the boundary exceeds g, which u tends to."""
    rng = np.random.default_rng(0)
    edge = domain.sample_boundary(_POINTS, rng)
    inwards = -domain.size * unit_vectors(distance_gradient(domain, edge, domain.signed_distance(edge)))
    is_usable = np.all([domain.contains(edge + depth * inwards) for depth in _DEPTHS], axis=0)
    edge, inwards = edge[is_usable], inwards[is_usable]
    t = (T or 0.0) * (1 - rng.random(len(edge)))
    outside = exterior_values(domain, g, edge, t=t)
    far, near = (field_values("obstacle", obstacle, edge + depth * inwards, t=t) for depth in _DEPTHS)
    least = np.maximum(_SHRINKING * np.abs(far - outside), _ROUNDING * np.abs(outside).max(initial=0))
    if (is_above := near - outside > least).any():
        k = np.argmax(is_above * (near - outside))
        when = f" and t = {t[k]:.3g}" if T else ""
        raise InputError(
            f"the obstacle is above g at the boundary: at x = {edge[k].round(4).tolist()}{when} it is "
            f"{near[k]:.6g}, and g is {outside[k]:.6g}. u cannot meet both: lower the obstacle, or raise g"
        )


def jumps_in_time(obstacle: Field, domain: Domain, T: float) -> bool:
    """Tells whether the obstacle has a jump or a brief pulse in t, which a time step would overshoot."""
    points = domain.sample_interior(_POINTS // 4, np.random.default_rng(0))
    t = np.tile(np.linspace(0, T, _TIMES), len(points))
    values = field_values("obstacle", obstacle, np.repeat(points, _TIMES, axis=0), t=t).reshape(-1, _TIMES)
    # The first steps are so short that they resolve a root of t.
    bends = np.abs(np.diff(values, 2))[:, _TIMES // 256 :]
    return bool(bends.max() > _ABRUPT * np.ptp(values, axis=1).max())
