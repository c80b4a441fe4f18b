"""Chooses a line or a plane through a domain, and evaluates a solution on a grid of it."""

import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fraclap.checks import Array, Field, field_values
from fraclap.errors import InputError
from fraclap.geometry.domain import Domain, primitives
from fraclap.problems.titles import order_in_words

# A domain is long if its first principal axis exceeds the second so much. That is tested up to this d.
_LONG, _MOST_PRINCIPAL_AXES = 1.7, 20
# A peak is cut off the scale if this share of the values rises above the others by so many of their ranges.
_PEAK_SHARE, _PEAK = 0.01, 2
_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")


@dataclass(frozen=True)
class Section:
    """The points origin + Σ tᵢ directions[i], where tᵢ is their coordinate number axes[i]."""

    origin: Array
    directions: Array
    axes: list[int]

    def evaluate(self, function: Callable[[Array], Array], coordinates: Array) -> Array:
        """Evaluates a function on the section in chunks, so that memory does not grow with d."""
        chunks = np.array_split(coordinates, len(coordinates) * len(self.origin) // 2**19 + 1)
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
        values = (f"{_coordinate(k)} = {round(self.origin[k], 12) + 0:.3g}" for k in still)
        return ", ".join(values) if len(still) < 3 else ""


def grid(ticks: Sequence[Array]) -> Array:
    return np.stack(np.meshgrid(*ticks, indexing="ij"), axis=-1).reshape(-1, len(ticks))


def cut(domain: Domain, dimensions: int) -> tuple[Section, Array]:
    """Returns a line or a plane, and the range (dimensions, 2) of its coordinates within the domain.

    The line is the diagonal of the bounding box, or follows a domain that is long. The plane holds that line
    and an axis: in a ball it is x₁ = … = x_{d−1} against x_d, but for d = 3 it lies along two axes. If these
    only graze the domain, they join two deep points.
    """
    samples = domain.sample_evaluation(64, np.random.default_rng(0))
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
    points = domain.sample_interior(1024, np.random.default_rng(0))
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
    """Returns the ranges of the coordinates that just hold the domain's section. `seed` lies inside."""
    box = window = _box(domain, section)
    for _ in range(8):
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


class Drawable(Protocol):
    """What a figure needs of a solution."""

    domain: Domain
    d: int
    alpha: float | str
    _horizon: float | None
    boundary_aware: bool

    @property
    def _caption(self) -> str: ...

    def __call__(self, points: ArrayLike) -> Array: ...

    def network_values(self, points: ArrayLike) -> Array: ...


@dataclass(frozen=True)
class Values:
    """A solution on a grid: arrays with an axis for each of `ticks`. NaN stands for what cannot be drawn."""

    title: str
    ticks: list[Array]
    labels: list[str]
    distance: Array
    learned: Array
    exact: Array | None
    hides_outside: bool = False

    @property
    def in_focus(self) -> NDArray[np.bool_]:
        """The points that set the scales: those in D, if any, since a pole of g would flatten the rest."""
        inside = self.distance < 0
        return inside if inside.any() else np.isfinite(self.learned)

    @property
    def aspect(self) -> float | None:
        """A map's width over its height for equal scales, or None if they would leave only a sliver."""
        if len(self.ticks) != 2 or any(" " in label for label in self.labels):
            return None
        aspect = float(np.ptp(self.ticks[0]) / np.ptp(self.ticks[1]))
        return aspect if 0.2 < aspect < 6 else None

    def fields(self) -> dict[str, Array]:
        return {"learned": self.learned} | ({} if self.exact is None else {"exact": self.exact})

    def limits(self) -> tuple[float, float]:
        shown = [values[self.in_focus] for values in self.fields().values()]
        low, high = float(np.nanmin(shown)), float(np.nanmax(shown))
        # A narrow peak, as at a point source, would flatten all the rest.
        least, most = np.nanquantile(shown, [_PEAK_SHARE, 1 - _PEAK_SHARE])
        if most > least:
            low = float(least) if least - low > _PEAK * (most - least) else low
            high = float(most) if high - most > _PEAK * (most - least) else high
        if high - low > 1e-9 * max(abs(low), abs(high)):
            return low, high
        pad = 0.05 * abs(high) or 1.0
        return low - pad, high + pad


def pooled(shown: Sequence[Values]) -> Values:
    """Returns all the values that set the scales, as one flat array."""
    inside = np.concatenate([field[each.in_focus] for each in shown for field in each.fields().values()])
    inside = inside[np.isfinite(inside)]
    return Values("", [], [], -np.ones(len(inside)), inside, None)


def values_on_section(solution: Drawable, exact: Field | None, dimensions: int) -> Values:
    count = 1200 if dimensions == 1 else int(np.clip(np.sqrt(4e6 / solution.d), 60, 180))
    return values_on(solution, exact, *cut(solution.domain, dimensions), count)


def values_on(solution: Drawable, exact: Field | None, section: Section, window: Array, count: int) -> Values:
    dimensions = len(window)
    margins = (0.1 if dimensions == 1 else 0.04) * np.ptp(window, axis=1)
    ticks = list(np.linspace(window[:, 0] - margins, window[:, 1] + margins, count, axis=1))
    columns = section.evaluate(partial(_columns, solution, exact), grid(ticks))
    distance, learned, expected = columns.T.reshape(3, *[count] * dimensions)
    labels, outside = [section.label(index) for index in range(dimensions)], learned[distance >= 0]
    is_constant = bool(len(outside) and (outside == outside[0]).all() and (distance < 0).any())
    title = title_of(solution, section.fixed())
    return Values(title, ticks, labels, distance, learned, None if exact is None else expected, is_constant)


def title_of(solution: Drawable, where: str = "") -> str:
    """Returns a title: the domain and the order on one line, and the data on the next."""
    domain, name = solution.domain, type(solution.domain).__name__
    if len(shapes := primitives(domain)) == 2:
        sign = {"|": "∪", "&": "∩", "-": "−"}[domain.operator]  # type: ignore[attr-defined]
        name = f" {sign} ".join(type(shape).__name__ for shape in shapes)
    first = f"{name}, d = {solution.d}, α = {order_in_words(solution.alpha)}"
    data = textwrap.wrap(solution._caption, width=56, max_lines=2, placeholder=" …")
    return "\n".join([first + f", at {where}" * bool(where), *data])


def _columns(solution: Drawable, exact: Field | None, points: Array) -> Array:
    inside, distance = solution.domain.contains(points), solution.domain.signed_distance(points)
    # Outside, the exact solution is g, whatever its formula gives there.
    expected = np.full(len(points), np.nan)
    shown = ~inside & (distance < (solution._horizon or np.inf))
    expected[shown] = _exterior(solution, points[shown])
    if solution.boundary_aware:
        learned = expected.copy()
        learned[inside] = solution(points[inside])
    else:
        learned = solution.network_values(points)
    if exact is not None:
        expected[inside] = field_values("exact", exact, points[inside])
    # u is infinite at a point source.
    learned[np.isinf(learned)] = np.nan
    return np.stack([np.where(inside, distance, abs(distance)), learned, expected], axis=1)


def _exterior(solution: Drawable, points: Array) -> Array | float:
    try:
        return solution(points)
    except InputError:
        # The grid met a pole, or a loaded solution lacks its g. The picture of the inside stands.
        return np.nan
