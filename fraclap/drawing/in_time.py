"""A solution in time: snapshots along a line and on a plane, and curves over t."""

from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

import numpy as np
from matplotlib import colormaps
from numpy.typing import ArrayLike

from fraclap.analysis.early_tails import ignoring_tails
from fraclap.checks import Array, Field, field_values
from fraclap.drawing.plane import maps_figure
from fraclap.drawing.profile import profile_figure
from fraclap.drawing.scale import scale_of
from fraclap.drawing.style import save
from fraclap.drawing.values import Values, cut, title_of, values_on_section
from fraclap.geometry.domain import Domain
from fraclap.problems.fields import at_time

# The times of the profiles and of the maps, as shares of T.
PROFILES, _MAPS = (0.01, 0.1, 0.3, 0.6, 1.0), (0.01, 0.1, 0.4, 1.0)


class DrawableInTime(Protocol):
    domain: Domain
    d: int
    alpha: float | str
    _horizon: float | None
    beta: float

    @property
    def _caption(self) -> str: ...

    def __call__(self, points: ArrayLike, t: ArrayLike | None = None) -> Array: ...


@dataclass
class Snapshot:
    """A solution at one time, which is drawn like a steady one."""

    solution: DrawableInTime
    t: float
    boundary_aware: bool = True

    def __post_init__(self) -> None:
        self.domain, self.d, self.alpha = self.solution.domain, self.solution.d, self.solution.alpha
        self._horizon = self.solution._horizon
        self._caption = ", ".join(filter(None, [f"β = {self.solution.beta:g}", self.solution._caption]))

    @ignoring_tails()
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

    colours = list(colormaps["viridis"](np.linspace(0, 0.85, len(PROFILES))))
    figures = {"profile": profile_figure(snapshots(PROFILES, 1), colours)}
    figures["curves"] = profile_figure(_curves(solution, T, exact))
    if solution.d > 1:
        # Each snapshot has its own colours, since u may fall by orders of magnitude.
        maps = {name: (each, scale_of([each]), "u") for name, each in snapshots(_MAPS, 2).items()}
        figures["snapshots"] = maps_figure(maps, next(iter(maps.values()))[0].title, 2)
    return [save(figure, folder / f"{name}.png") for name, figure in figures.items()]


@ignoring_tails()
def _curves(solution: DrawableInTime, T: float, exact: Field | None) -> dict[str, Values]:
    """Returns u over time at three points of the profile's line, from the deepest towards the boundary."""
    section, window = cut(solution.domain, 1)
    ticks = np.linspace(window[0, 0], window[0, 1], 401)[:, None]
    depths = -section.evaluate(solution.domain.signed_distance, ticks)
    t = T * np.linspace(1e-3, 1, 300) ** 2  # From just after 0, which a loaded solution may lack.
    title, curves = title_of(Snapshot(solution, T), section.fixed()), dict[str, Values]()
    onwards = np.arange(depths.argmax(), len(depths))
    onwards = onwards[np.minimum.accumulate(depths[onwards]) > 0]
    for share in (1.0, 0.5, 0.1):
        tick = ticks[onwards[np.abs(depths[onwards] - share * depths.max()).argmin()]]
        points = section.evaluate(np.asarray, tick[None]).repeat(len(t), axis=0)
        expected = None if exact is None else field_values("exact", exact, points, t=t)
        name = f"{section.label(0).partition(' (')[0]} = {round(tick[0], 12):.3g}"
        # In a domain far from the origin, the points' rounded names may coincide.
        name += " " * len(curves) * (name in curves)
        curves[name] = Values(title, [t], ["t"], -np.ones(len(t)), solution(points, t), expected)
    return curves
