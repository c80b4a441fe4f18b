"""Lines and planes that cut a domain, and the part of each that is worth drawing."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from fraclap.checks import Array
from fraclap.geometry.domain import Domain

_SAMPLES = 64
_NUMBERS_PER_CHUNK = 2**19
_MOST_ZOOMS = 8
_LONG, _MOST_PRINCIPAL_AXES = 1.7, 20
_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")


@dataclass(frozen=True)
class Section:
    """The points origin + Σ tᵢ directions[i], where tᵢ is their coordinate number axes[i]."""

    origin: Array
    directions: Array
    axes: list[int]

    def evaluate(self, function: Callable[[Array], Array], coordinates: Array) -> Array:
        """Evaluates a function on the section in chunks, so that memory does not grow with d."""
        chunks = np.array_split(coordinates, len(coordinates) * len(self.origin) // _NUMBERS_PER_CHUNK + 1)
        return np.concatenate([function(self.origin + chunk @ self.directions) for chunk in chunks])

    def label(self, index: int) -> str:
        moving = np.flatnonzero(self.directions[index])
        name = _coordinate(self.axes[index])
        if len(moving) == 1:
            return name
        on_diagonal = np.allclose(self.directions[index, moving], 1) and not self.origin[moving].any()
        if not on_diagonal or moving[-1] - moving[0] >= len(moving):
            return f"{name} (other coordinates vary with it)"
        return (" = " if len(moving) == 2 else " = … = ").join(map(_coordinate, moving[[0, -1]]))

    def fixed(self) -> str:
        """Names the coordinates that keep their value, if they are few."""
        still = np.flatnonzero(~self.directions.any(axis=0)).tolist()
        return ", ".join(
            f"{_coordinate(k)} = {round(self.origin[k], 12) + 0:.3g}" for k in still if len(still) < 3
        )


def grid(ticks: Sequence[Array]) -> Array:
    return np.stack(np.meshgrid(*ticks, indexing="ij"), axis=-1).reshape(-1, len(ticks))


def cut(domain: Domain, dimensions: int) -> tuple[Section, Array]:
    """Chooses a line or a plane, and the range (dimensions, 2) of its coordinates within the domain.

    The line is the diagonal of the bounding box, or follows a domain that is long. The plane holds that line
    and an axis: in a ball it is x₁ = … = x_{d−1} against x_d, but for d = 3 it lies along two axes. If these
    only graze the domain, they join two deep points.
    """
    samples = domain.sample_evaluation(_SAMPLES, np.random.default_rng(0))
    depths = -domain.signed_distance(samples)
    sides = domain.upper - domain.lower
    lengthwise = _long_direction(domain) if dimensions < domain.d <= _MOST_PRINCIPAL_AXES else None
    if lengthwise is None and (domain.d, dimensions) == (3, 2):
        section = along_axes(domain.midpoint, sorted(np.argsort(-sides, kind="stable")[:2]))
    elif lengthwise is None:
        section = _through(domain.midpoint, sides, domain.d - 1, dimensions)
    else:
        across = sides * (1 - lengthwise**2) * (np.arange(domain.d) != np.abs(lengthwise).argmax())
        section = _through(domain.midpoint, lengthwise, int(across.argmax()), dimensions)
    # Fitting the samples finds a domain, such as a simplex, that is a speck in its box.
    fitted = np.linalg.lstsq(section.directions.T, (samples - section.origin).T)[0].T
    candidates: Array = np.concatenate([fitted, grid(_ticks(_box(domain, section)))])
    reached = -section.evaluate(domain.signed_distance, candidates)
    seed = candidates[reached.argmax()]
    if reached.max() < 0.25 * depths.max():
        deepest = samples[depths.argmax()]
        offsets = samples - deepest
        towards = offsets[np.argmax(depths * np.linalg.norm(offsets, axis=1))]
        section = _through(deepest, towards, int(abs(towards).argmin()), dimensions)
        seed = deepest[section.axes]
    return section, _window(domain, section, seed)


def along_axes(point: Array, axes: Sequence[int]) -> Section:
    directions = np.eye(len(point))[list(axes)]
    return Section(point - point[list(axes)] @ directions, directions, [int(axis) for axis in axes])


def _long_direction(domain: Domain) -> Array | None:
    """Returns the principal axis of a domain that is long, or the axis of coordinates that is close to it."""
    points = domain.sample_interior(16 * _SAMPLES, np.random.default_rng(0))
    _, spreads, axes = np.linalg.svd(points - points.mean(axis=0), full_matrices=False)
    if spreads[0] < _LONG * spreads[1]:
        return None
    nearest = int(np.abs(axes[0]).argmax())
    return np.eye(domain.d)[nearest] if abs(axes[0, nearest]) > 0.99 else axes[0]


def _through(point: Array, direction: Array, upright: int, dimensions: int) -> Section:
    directions = np.stack([direction, np.eye(1, len(point), upright)[0]])[:dimensions]
    if dimensions == 2:
        directions[0, upright] = 0
    axes = [int(axis) for axis in abs(directions).argmax(axis=1)]
    directions /= directions[range(dimensions), axes][:, None]
    return Section(point - point[axes] @ directions, directions, axes)


def _window(domain: Domain, section: Section, seed: Array) -> Array:
    """Zooms in on the domain from its box. `seed` lies inside."""
    box = window = _box(domain, section)
    for _ in range(_MOST_ZOOMS):
        ticks = [np.unique(np.hstack(each)) for each in zip(_ticks(box), _ticks(window), seed, strict=True)]
        coordinates = grid(ticks)
        inside = coordinates[section.evaluate(domain.signed_distance, coordinates) < 0]
        previous, window = window, np.array(list(map(_bracket, ticks, inside.T)))
        if (np.ptp(window, axis=1) > 0.8 * np.ptp(previous, axis=1)).all():
            break
    return window


def _bracket(ticks: Array, inside: Array) -> Array:
    first, last = np.searchsorted(ticks, [inside.min(), inside.max()])
    return ticks[[max(first - 1, 0), min(last + 1, len(ticks) - 1)]]


def _box(domain: Domain, section: Section) -> Array:
    return np.stack([domain.lower, domain.upper], axis=1)[section.axes]


def _ticks(window: Array) -> list[Array]:
    count = 257 if len(window) == 1 else 33
    return [np.linspace(low, high, count) for low, high in window]


def _coordinate(axis: int) -> str:
    return "x" + str(axis + 1).translate(_SUBSCRIPTS)
