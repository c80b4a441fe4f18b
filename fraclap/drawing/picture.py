"""The pictures of `Solution.plot` and `Solution.animate`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import rc_context, rcParams
from matplotlib.animation import FuncAnimation
from matplotlib.artist import Artist
from numpy.typing import ArrayLike

from fraclap.checks import Array, finite_array, positive_number
from fraclap.drawing.in_time import PROFILES, Snapshot
from fraclap.drawing.plane import draw_cuts, draw_map, draw_surface, label_axes, values_on_cuts
from fraclap.drawing.profile import draw_curves
from fraclap.drawing.scale import scale_of
from fraclap.drawing.style import checked_axes, line_style, new_axes, set_title
from fraclap.drawing.values import Drawable, values_on_section
from fraclap.errors import InputError
from fraclap.problems.times import checked_times, refuse_mismatch

_FRAMES, _MOST_PANELS = 40, 36
_MAP_STYLE = ("alpha", "zorder", "rasterized", "label")
_OF_FRAMES = ("axes.", "font.", "image.", "lines.", "text.")


class Curves:
    """States of a solution for d = 1: on one axes, or one on each, with the same range of u."""

    is_solid = False

    def __init__(self, states: Sequence[Drawable], scale: dict[str, Any], style: dict[str, Any]) -> None:
        if scale["norm"] is not None or scale["levels"] is not None:
            raise InputError("for d = 1 u is a curve, which has no norm or levels: try ax.set_yscale('log')")
        self.style, self.cmap = line_style(style), scale["cmap"]
        self.values = [values_on_section(state, None, 1) for state in states]
        self.limits, self.scale = (scale["vmin"], scale["vmax"]), scale_of(self.values, self.cmap)

    def draw(self, panels: Sequence[Any], names: Sequence[str], colorbar: bool) -> None:
        """Draws as many states as there are `names`."""
        curves = list(zip(names, self.values, strict=False))
        for k, axes in enumerate(panels):
            own = curves if len(panels) == 1 else curves[k : k + 1]
            self.lines = draw_curves(axes, own, self.cmap and self.scale.cmap, **self.style)
            if len(own) < len(self.values):
                self._cover_all(axes)
            if self.limits != (None, None):
                axes.set_ylim(self.limits)

    def _cover_all(self, axes: Any) -> None:
        """Makes room for every state, but not for a narrow peak."""
        low, high = self.scale.heights
        if any((each.learned < low).any() or (each.learned > high).any() for each in self.values):
            axes.set_ylim(low, high)
        else:
            axes.update_datalim([(0, low), (0, high)], updatex=False)
            axes.autoscale_view()

    def show(self, axes: Any, k: int) -> None:
        self.lines[0].set_ydata(self.values[k].learned)


class Maps:
    """States of a solution for d ≥ 2, one on each axes, with the same colours."""

    def __init__(
        self, states: Sequence[Drawable], is_solid: bool, scale: dict[str, Any], style: dict[str, Any]
    ) -> None:
        if unknown := [key for key in style if key not in _MAP_STYLE]:
            known = ", ".join([*scale, "colorbar", "title", *_MAP_STYLE])
            raise InputError(f"a map takes {known}, but not {unknown[0]!r}")
        self.is_solid, self.style, self.drawn = is_solid, style, list[Artist]()
        self.painter: Any = draw_surface if is_solid else draw_map
        if is_solid and states[0].d == 3:
            self.values, self.painter = [values_on_cuts(state) for state in states], draw_cuts
        else:
            self.values = [values_on_section(state, None, 2) for state in states]
        self.scale = scale_of(self.values, **scale)

    def draw(self, panels: Sequence[Any], names: Sequence[str], colorbar: bool) -> None:
        for axes, values in zip(panels, self.values, strict=False):
            self.drawn = self.painter(axes, values, self.scale, **self.style)
            label_axes(axes, values)
        if colorbar:
            self.scale.add_bar(self.drawn[0], panels)

    def show(self, axes: Any, k: int) -> None:
        for artist in self.drawn:
            artist.remove()
        self.drawn = self.painter(axes, self.values[k], self.scale, **self.style)


def draw_solution(
    solution: Any, ax: Any, t: ArrayLike | None, title: Any, colorbar: bool, look: dict[str, Any]
) -> Any:
    """Draws what `Solution.plot` describes. `look` has the keywords of the scale and of the artist."""
    panels, states, names = checked_axes(ax), [solution], ["u"]
    if t is not None or solution.T is not None:
        states, names = _snapshots(solution, t, np.array(PROFILES if solution.d == 1 else [1.0]))
    count = 1 if solution.d == 1 and len(panels) < 2 else len(states)
    if panels and len(panels) != count:
        raise InputError(f"ax must hold one axes for each time, that is {count}, got {len(panels)}")
    if not panels and count > _MOST_PANELS:
        raise InputError(f"{count} times are too many for a figure: pass your own axes, or use `animate`")
    if np.ndim(title) and len(title) != count:
        raise InputError(f"title must be text, or a list with one for each of the {count} panels")
    picture, is_first = _picture(states, panels, look), not (solution.d == 1 and panels and panels[0].lines)
    panels = panels or new_axes(count, picture.is_solid, picture.values[0].aspect or 1)
    picture.draw(panels, names, colorbar)
    if count == 1:
        usual = picture.values[0].title
        usual = _at_time(usual, names[0]) if solution.T and len(states) == 1 else usual
        set_title(panels[0], usual, title[0] if np.ndim(title) else title, is_first)
        return panels[0]
    for axes, name, own in zip(panels, names, title if np.ndim(title) else [None] * count, strict=True):
        set_title(axes, name, own)
        if ax is None and not picture.is_solid:
            axes.label_outer()
    if not np.ndim(title) and title:
        panels[0].figure.suptitle(title)
    return np.array(panels).reshape(-1 if ax is None else np.shape(ax))


def animate_solution(
    solution: Any,
    ax: Any,
    t: ArrayLike | None,
    interval: float,
    title: Any,
    colorbar: bool,
    look: dict[str, Any],
) -> FuncAnimation:
    """Returns what `Solution.animate` describes."""
    if solution.T is None:
        raise InputError("the problem is steady, so there is nothing to animate: use `plot`")
    if np.ndim(title):
        raise InputError("an animation takes one title, which the time follows")
    panels, interval = checked_axes(ax, most=1), positive_number("interval", interval)
    shares = np.linspace(0, 1, _FRAMES + 1)[0 if solution._has_first_frame else 1 :]
    states, names = _snapshots(solution, t, shares)
    picture = _picture(states, panels, look)
    (axes,) = panels or new_axes(1, picture.is_solid)
    picture.draw([axes], names[:1], colorbar)
    # Frames are drawn later, perhaps after the user's style has ended.
    settings = {key: rcParams[key] for key in rcParams if key.startswith(_OF_FRAMES)}

    @rc_context(settings)
    def show(k: int) -> list[Artist]:
        picture.show(axes, k)
        own = None if title is None else f"{title}, {names[k]}" if title else names[k]
        set_title(axes, _at_time(picture.values[k].title, names[k]), own)
        return []

    show(0)
    return FuncAnimation(axes.figure.figure, show, len(states), interval=interval)


def _picture(states: Sequence[Drawable], panels: Sequence[Any], look: dict[str, Any]) -> Curves | Maps:
    scale = {key: look.pop(key, None) for key in ("cmap", "norm", "vmin", "vmax", "levels")}
    if states[0].d == 1:
        if panels and panels[0].name == "3d":
            raise InputError("for d = 1 u is a curve, which needs flat axes")
        return Curves(states, scale, look)
    return Maps(states, panels[0].name == "3d" if panels else states[0].d == 3, scale, look)


def _snapshots(solution: Any, t: ArrayLike | None, shares: Array) -> tuple[list[Any], list[str]]:
    """Returns the states at `t`, or else at these shares of T, and names with digits enough to differ."""
    refuse_mismatch(shares if t is None else t, solution.T)
    times = solution.T * shares if t is None else checked_times(finite_array("t", t).ravel(), solution.T)
    if not len(times):
        raise InputError("t must hold at least one time")
    digits = next(n for n in range(3, 18) if len({f"{each:.{n}g}" for each in times}) == len(set(times)))
    return [Snapshot(solution, each) for each in times], [f"t = {each:.{digits}g}" for each in times]


def _at_time(title: str, name: str) -> str:
    first, newline, rest = title.partition("\n")
    return f"{first}, {name}{newline}{rest}"
