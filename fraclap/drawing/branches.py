"""The bifurcation diagram."""

from itertools import groupby, pairwise
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from fraclap.drawing.style import COLOURS, set_title, tidy
from fraclap.errors import InputError

_LINES = {"stable": (COLOURS[0], "-"), "unstable": (COLOURS[1], "--")}
_MARKERS = {"fold": "o", "bifurcation": "s"}


def draw_diagram(axes: Any, name: str, title: str, pieces: list[list[tuple[float, float, str]]]) -> Any:
    """Draws pieces of points (λ, max |u|, kind). The kinds are the keys of `_LINES` and `_MARKERS`."""
    if axes is None:
        from matplotlib import pyplot

        axes = pyplot.figure(layout="constrained").add_subplot()
    if not isinstance(axes, Axes):
        raise InputError(f"ax must be one of matplotlib's Axes, got {type(axes).__name__}")
    shown, drawn = {}, list[Any]()
    for piece in pieces:
        # Mirror images coincide, and their dashes would fill each other's gaps.
        heights = np.array([point[:2] for point in piece]).reshape(-1, 2)
        if any(each.shape == heights.shape and np.allclose(each, heights, rtol=0.02) for each in drawn):
            continue
        drawn.append(heights)
        for kind, run in groupby(pairwise(piece), lambda ends: ends[ends[0][2] in _MARKERS][2]):
            first, *rest = run
            x, y, _ = zip(*first, *(end for _, end in rest), strict=True)
            colour, style = _LINES.get(kind, _LINES["unstable"])
            shown[kind if kind in _LINES else "unstable"] = axes.plot(x, y, style, color=colour)[0]
        for *place, kind in (point for point in piece if point[2] in _MARKERS):
            shown[kind] = axes.plot(*place, _MARKERS[kind], color="black", markersize=5, zorder=3)[0]
    axes.legend(shown.values(), shown.keys(), frameon=False)
    axes.set_xlabel(name, parse_math=False)
    axes.set_ylabel("max |u|")
    set_title(axes, title)
    tidy(axes)
    return axes
