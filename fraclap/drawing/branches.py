"""The bifurcation diagram."""

from itertools import groupby, pairwise
from typing import Any

import numpy as np
from matplotlib import rcParams

from fraclap.drawing.style import checked_axes, line_style, literal, new_axes, set_title
from fraclap.errors import InputError

Pieces = list[list[tuple[float, float, str]]]
_LINES = {"stable": "-", "unstable": "--"}
_MARKERS = {"fold": "o", "bifurcation": "s"}


def draw_diagram(
    ax: Any, title: str | None, style: dict[str, Any], name: str, usual: str, pieces: Pieces
) -> Any:
    """Draws pieces of points (λ, max |u|, kind). The kinds are the keys of `_LINES` and `_MARKERS`."""
    style = line_style(style)
    if "linestyle" in style:
        raise InputError("a branch takes no linestyle, since dashes show where it is unstable: set its color")
    (axes,) = checked_axes(ax, most=1) or new_axes(1)
    label, is_first, drawn = style.pop("label", None), not axes.lines, list[Any]()
    named = set(axes.get_legend_handles_labels()[1])

    def once(entry: str) -> str | None:
        is_new = entry not in named
        named.add(entry)
        return entry if is_new else None

    for piece in pieces:
        # Mirror images coincide, and their dashes would fill each other's gaps.
        heights = np.array([point[:2] for point in piece]).reshape(-1, 2)
        if any(each.shape == heights.shape and np.allclose(each, heights, rtol=0.02) for each in drawn):
            continue
        drawn.append(heights)
        for kind, run in groupby(pairwise(piece), lambda ends: ends[ends[0][2] in _MARKERS][2]):
            first, *rest = run
            x, y, _ = zip(*first, *(end for _, end in rest), strict=True)
            kind = kind if kind in _LINES else "unstable"
            entry = once(kind if label is None else f"{label}, {kind}")
            style["color"] = axes.plot(x, y, linestyle=_LINES[kind], label=entry, **style)[0].get_color()
        for *place, kind in (point for point in piece if point[2] in _MARKERS):
            axes.plot(*place, _MARKERS[kind], color=rcParams["text.color"], label=once(kind), zorder=3)
    axes.legend()
    axes.set(xlabel=axes.get_xlabel() or literal(name), ylabel=axes.get_ylabel() or literal("max |u|"))
    set_title(axes, usual, title, is_first)
    return axes
