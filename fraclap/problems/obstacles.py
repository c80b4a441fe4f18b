"""The check that an obstacle is compatible with the exterior data."""

import numpy as np

from fraclap.checks import Field, field_values
from fraclap.errors import InputError
from fraclap.geometry.domain import Domain
from fraclap.geometry.inscribed_balls import distance_gradient, unit_vectors
from fraclap.problems.fields import exterior_values

_POINTS = 512
_DEPTHS = (1e-6, 1e-9)  # In domain sizes. An excess that shrinks between them vanishes at the boundary.
_SHRINKING, _ROUNDING = 0.9, 1e-9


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
