"""Finds a field's local maxima, and classifies each as a pole, a ridge (a singular set) or bounded."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fraclap.checks import Array, describe_point
from fraclap.geometry.domain import Domain
from fraclap.geometry.sampling import random_directions

Height = Callable[[Array], Array]
"""A function to maximise: non-negative, zero where the field may not be read, and perhaps infinite."""

# The random search: its trials a step, its most steps, and the steps that may gain under 1% before it stops.
_TRIALS, _MOST_STEPS, _PATIENCE = 48, 150, 4
_LEAST_ORDER = 0.02  # Slower growth than distance^(−this) counts as bounded.
# On a small sphere about a pole the field is at most this many times its median. A ridge crosses the sphere.
_RIDGE = 30


@dataclass(frozen=True)
class Singularity:
    """The field grows like distance^(−order) towards `location`, and at a ridge towards other points too.

    `drift` is how much the order changes from scale to scale, as it does with a logarithm.
    """

    location: Array
    order: float
    drift: float
    is_ridge: bool


def maximise(height: Height, start: Array, step: float, least_step: float) -> tuple[Array, float]:
    """Maximises `height` by a random search with adaptive steps. Returns the best point and its value."""
    rng, d = np.random.default_rng(0), len(start)
    best, top, idle = start, float(height(start[None])[0]), 0
    for _ in range(_MOST_STEPS):
        if step < least_step or idle > _PATIENCE or top == np.inf:
            break
        moves = step * 10 ** rng.uniform(-1, 0.3, (_TRIALS, 1)) * random_directions(_TRIALS, d, rng)
        if d > 3:
            # Random steps seldom lead upwards here.
            moves = np.vstack(
                [moves, step * np.geomspace(0.01, 30, _TRIALS)[:, None] * _uphill(height, best, step)]
            )
        heights = height(best + moves)
        # Gains die out at a smooth maximum, but not at a pole.
        idle = 0 if heights.max() > 1.01 * top else idle + 1
        if heights.max() > top:
            move = moves[heights.argmax()]
            best, top, step = best + move, float(heights.max()), max(float(np.linalg.norm(move)), step / 8)
        else:
            step /= 6
    return best, top


def core_radius(location: Array, order: float, domain: Domain) -> float:
    """Returns the distance from a pole within which its field overflows, or rounding blurs the distance."""
    return max(domain.size * max(1e-9, 10 ** (-200 / max(order, 1))), 1e-10 * float(np.abs(location).max()))


def rounded_place(location: Array, domain: Domain) -> str:
    """Describes a point that a search has found, without the noise in its last digits."""
    return describe_point(np.round(location, 6 - int(np.floor(np.log10(domain.size)))) + 0.0)


def singularity_at(height: Height, location: Array, domain: Domain) -> Singularity | None:
    """Measures the growth towards a point. None means that the field is bounded there."""
    rng, d = np.random.default_rng(0), len(location)
    directions, core = random_directions(64, d, rng), core_radius(location, d, domain)
    spread = min(8.0, (0.1 * domain.size / core) ** (1 / 3))
    heights = np.array([height(location + core * spread**k * directions) for k in range(4)])
    # Differences, which no added constant changes.
    with np.errstate(invalid="ignore"):
        drops = -np.diff(heights, axis=0)
        usable = (
            (heights[-1] > 0)
            & ((drops > 0) & np.isfinite(drops)).all(axis=0)
            & (drops[0] > 0.01 * heights[0])
        )
    if not usable.any():
        return None
    near, far = np.median(-np.diff(np.log(drops[:, usable]), axis=0), axis=1) / np.log(spread)
    if near < _LEAST_ORDER or near < 0.5 * far:
        return None

    def on_sphere(offsets: Array) -> Array:
        return height(location + 1e3 * core * offsets / np.linalg.norm(offsets, axis=1, keepdims=True))

    around = on_sphere(directions[usable])
    top = maximise(on_sphere, directions[usable][around.argmax()], 0.3, 1e-9)[1] if d > 1 else 0.0
    is_ridge = top > np.clip(1e4**near, 4, _RIDGE) * np.median(around)
    return Singularity(location, float(near), abs(float(near - far)), bool(is_ridge))


def _uphill(height: Height, point: Array, step: float) -> Array:
    heights = height(np.vstack([point, point + 1e-4 * step * np.eye(len(point))]))
    with np.errstate(all="ignore"):
        slopes = np.nan_to_num(heights[1:] / heights[0] - 1, posinf=1e100)
    return slopes / max(float(np.linalg.norm(slopes)), 1e-300)
