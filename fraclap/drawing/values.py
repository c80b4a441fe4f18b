"""A solution on a grid of a line or a plane."""

import textwrap
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fraclap.checks import Array, Field, field_values
from fraclap.drawing.sections import Section, cut, grid
from fraclap.errors import InputError
from fraclap.geometry.domain import Domain
from fraclap.geometry.shapes.combination import Combination

_PROFILE_POINTS = 1200
_PEAK, _PEAK_SHARE = 2, 0.01
_BOTH_SIGNS = 0.01
_SET_SIGNS = str.maketrans("|&-", "∪∩−")
_TITLE_WIDTH = 56
_MARGINS = {1: 0.1, 2: 0.04}


class Drawable(Protocol):
    """What a figure needs of a solution."""

    domain: Domain
    d: int
    alpha: float
    boundary_aware: bool

    @property
    def _caption(self) -> str: ...

    def __call__(self, points: ArrayLike) -> Array: ...

    def network_values(self, points: ArrayLike) -> Array: ...


@dataclass(frozen=True)
class Values:
    """Arrays with an axis for each of `ticks`. NaN stands for what cannot be drawn."""

    title: str
    ticks: list[Array]
    labels: list[str]
    distance: Array
    learned: Array
    exact: Array | None
    hides_outside: bool = False

    @property
    def in_focus(self) -> NDArray[np.bool_]:
        """Scales are set inside, since a pole of g would flatten the rest, unless the grid misses D."""
        inside = self.distance < 0
        return inside if inside.any() else np.isfinite(self.learned)

    def colours(self) -> dict[str, Any]:
        """Values of both signs get a map that is white at zero."""
        low, high = self.limits()
        if min(-low, high) > _BOTH_SIGNS * (high - low):
            return diverging(max(-low, high))
        return {"vmin": low, "vmax": high, "cmap": "viridis"}

    def limits(self) -> tuple[float, float]:
        shown = [values[self.in_focus] for values in (self.learned, self.exact) if values is not None]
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


def diverging(size: float) -> dict[str, Any]:
    return {"vmin": -size, "vmax": size, "cmap": "RdBu_r"}


def values_on_section(solution: Drawable, exact: Field | None, dimensions: int) -> Values:
    count = _PROFILE_POINTS if dimensions == 1 else int(np.clip(np.sqrt(4e6 / solution.d), 60, 180))
    return values_on(solution, exact, *cut(solution.domain, dimensions), count)


def values_on(solution: Drawable, exact: Field | None, section: Section, window: Array, count: int) -> Values:
    dimensions = len(window)
    margins = _MARGINS[dimensions] * np.ptp(window, axis=1)
    ticks = list(np.linspace(window[:, 0] - margins, window[:, 1] + margins, count, axis=1))
    columns = section.evaluate(partial(_columns, solution, exact), grid(ticks))
    distance, learned, expected = columns.T.reshape(3, *[count] * dimensions)
    labels, outside = [section.label(index) for index in range(dimensions)], learned[distance >= 0]
    is_constant = bool(len(outside) and (outside == outside[0]).all() and (distance < 0).any())
    title = title_of(solution, section.fixed())
    return Values(title, ticks, labels, distance, learned, None if exact is None else expected, is_constant)


def title_of(solution: Drawable, where: str = "") -> str:
    """Gives the problem's domain and order on one line, and its data on the next."""
    first = f"{_shape_name(solution.domain)}, d = {solution.d}, α = {solution.alpha:g}"
    data = textwrap.wrap(solution._caption, _TITLE_WIDTH, max_lines=2, placeholder=" …")
    return "\n".join([first + f", at {where}" * bool(where), *data])


def _shape_name(domain: Domain) -> str:
    if isinstance(domain, Combination) and len(domain._shapes) == 2:
        return f"{type(domain.a).__name__} {domain.operator.translate(_SET_SIGNS)} {type(domain.b).__name__}"
    return type(domain).__name__


def _columns(solution: Drawable, exact: Field | None, points: Array) -> Array:
    inside = solution.domain.contains(points)
    # Outside, the exact solution is g, whatever its formula gives there.
    expected = np.full(len(points), np.nan)
    expected[~inside] = _exterior(solution, points[~inside])
    if solution.boundary_aware:
        learned = expected.copy()
        learned[inside] = solution(points[inside])
    else:
        learned = solution.network_values(points)
    if exact is not None:
        expected[inside] = field_values("exact", exact, points[inside])
    # u is infinite at a point source.
    learned[np.isinf(learned)] = np.nan
    distance = solution.domain.signed_distance(points)
    return np.stack([np.where(inside, distance, abs(distance)), learned, expected], axis=1)


def _exterior(solution: Drawable, points: Array) -> Array | float:
    try:
        return solution(points)
    except InputError:
        # The grid met a pole, or a loaded solution lacks its g. The picture of the inside stands.
        return np.nan
