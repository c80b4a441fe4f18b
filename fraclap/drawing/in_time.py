"""A solution in time: snapshots along a line and on a plane, and curves over t."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from fraclap.checks import Array, Field, field_values
from fraclap.drawing.plane import draw_map, map_panels
from fraclap.drawing.profile import limit_to_inside, shade_outside
from fraclap.drawing.sections import cut
from fraclap.drawing.style import COLOURS, save, set_title, tidy, titled_figure
from fraclap.drawing.values import Values, title_of, values_on_section
from fraclap.geometry.domain import Domain
from fraclap.problems.times import at_time

# Shares of T.
PROFILES, _MAPS = (0.01, 0.1, 0.3, 0.6, 1.0), (0.01, 0.1, 0.4, 1.0)
# Shares of the greatest depth.
_DEPTHS = (1.0, 0.5, 0.1)
_EXACT = {"color": "black", "linewidth": 1.0, "linestyle": (0, (4, 3))}


class DrawableInTime(Protocol):
    domain: Domain
    d: int
    alpha: float
    beta: float

    @property
    def _caption(self) -> str: ...

    def __call__(self, points: ArrayLike, t: ArrayLike | None = None) -> Array: ...


@dataclass
class Snapshot:
    solution: DrawableInTime
    t: float
    boundary_aware: bool = True

    def __post_init__(self) -> None:
        self.domain, self.d, self.alpha = self.solution.domain, self.solution.d, self.solution.alpha
        self._caption = ", ".join(filter(None, [f"β = {self.solution.beta:g}", self.solution._caption]))

    def __call__(self, points: ArrayLike) -> Array:
        return self.solution(points, self.t)

    network_values = __call__


def time_figures(solution: DrawableInTime, T: float, exact: Field | None, folder: Path) -> list[Path]:
    """Writes profile.png, curves.png and, for d ≥ 2, snapshots.png."""

    def snapshots(shares: tuple[float, ...], dimensions: int) -> dict[str, Values]:
        return {
            f"t = {t:.3g}": values_on_section(Snapshot(solution, t), exact and at_time(exact, t), dimensions)
            for t in T * np.array(shares)
        }

    figures = {"profile": _profiles(snapshots(PROFILES, 1)), "curves": _curves(solution, T, exact)}
    if solution.d > 1:
        figures["snapshots"] = _maps(snapshots(_MAPS, 2))
    return [save(figure, folder / f"{name}.png") for name, figure in figures.items()]


def _panels(has_exact: bool, label: str, title: str) -> tuple[Figure, np.ndarray]:
    (figure, edge), heights = (
        titled_figure(title, 7.4, 5.0 if has_exact else 4.0),
        [5, 2] if has_exact else [1],
    )
    margins = {"left": 0.13, "right": 0.76, "bottom": 0.12, "top": edge - 0.04, "hspace": 0.18}
    panels = figure.subplots(
        len(heights), sharex=True, squeeze=False, height_ratios=heights, gridspec_kw=margins
    )[:, 0]
    for axes, name in zip(panels, ("u", "learned − exact"), strict=False):
        tidy(axes)
        axes.set_ylabel(name)
        axes.ticklabel_format(axis="y", scilimits=(-2, 4))
    panels[-1].set_xlabel(label)
    return figure, panels


def _draw_lines(panels: np.ndarray, ticks: Array, lines: list[tuple[str, Any, Array, Array | None]]) -> None:
    exact_lines = []
    for name, colour, learned, exact in lines:
        panels[0].plot(ticks, learned, color=colour, linewidth=2, label=name)
        if exact is not None:
            exact_lines += panels[0].plot(ticks, exact, **_EXACT)
            panels[1].plot(ticks, learned - exact, color=colour, linewidth=1.1)
    for line in exact_lines[:1]:
        line.set_label("exact")
    panels[0].set_xlim(ticks[[0, -1]])
    panels[0].legend(loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, fontsize=9)


def _profiles(snapshots: dict[str, Values]) -> Figure:
    first, colours = (
        next(iter(snapshots.values())),
        colormaps["viridis"](np.linspace(0, 0.85, len(snapshots))),
    )
    (ticks,), (figure, panels) = first.ticks, _panels(first.exact is not None, first.labels[0], first.title)
    for axes in panels:
        shade_outside(axes, first, "outside D")
    lines = zip(snapshots.items(), colours, strict=True)
    _draw_lines(
        panels, ticks, [(name, colour, values.learned, values.exact) for (name, values), colour in lines]
    )
    limit_to_inside(panels[0], list(snapshots.values()))
    return figure


def _curves(solution: DrawableInTime, T: float, exact: Field | None) -> Figure:
    """Follows points of the profile's line, from the deepest towards the boundary."""
    section, window = cut(solution.domain, 1)
    ticks = np.linspace(window[0, 0], window[0, 1], 401)[:, None]
    depths = -section.evaluate(solution.domain.signed_distance, ticks)
    # From just after 0, which a loaded solution may lack.
    t, lines = T * np.linspace(1e-3, 1, 300) ** 2, []
    onwards = np.arange(depths.argmax(), len(depths))
    onwards = onwards[np.minimum.accumulate(depths[onwards]) > 0]
    for share, colour in zip(_DEPTHS, COLOURS, strict=False):
        tick = ticks[onwards[np.abs(depths[onwards] - share * depths.max()).argmin()]]
        points = section.evaluate(np.asarray, tick[None]).repeat(len(t), axis=0)
        expected = None if exact is None else field_values("exact", exact, points, t=t)
        name = f"{section.label(0).partition(' (')[0]} = {round(tick[0], 12):.3g}"
        lines.append((name, colour, solution(points, t), expected))
    figure, panels = _panels(exact is not None, "t", title_of(Snapshot(solution, T), section.fixed()))
    _draw_lines(panels, t, lines)
    return figure


def _maps(snapshots: dict[str, Values]) -> Figure:
    """Each snapshot has its own colours, since u may fall by orders of magnitude."""
    first = next(iter(snapshots.values()))
    figure, panels = map_panels(first, len(snapshots), 2)
    for axes, (name, values) in zip(panels, snapshots.items(), strict=True):
        axes.set_title(name, fontsize=10)
        draw_map(axes, values, values.learned, values.colours())
    set_title(figure, first.title)
    return figure
