"""Solutions along a line."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fraclap.drawing.style import COLOURS, tidy, titled_figure
from fraclap.drawing.values import Values


def profile_figure(curves: Mapping[str, Values]) -> Figure:
    """Draws named solutions of one problem, above their errors if there is an exact solution."""
    first = next(iter(curves.values()))
    (ticks,) = first.ticks
    heights = [1] if first.exact is None else [5, 2]
    figure, edge = titled_figure(first.title, 6.4, 4.0 if first.exact is None else 5.0)
    margins = {"left": 0.16, "right": 0.97, "bottom": 0.12, "top": edge - 0.07, "hspace": 0.16}
    panels = figure.subplots(
        len(heights), sharex=True, squeeze=False, height_ratios=heights, gridspec_kw=margins
    )
    top, bottom = panels[0, 0], panels[-1, 0]
    handles = []
    for index, values in enumerate(curves.values()):
        colour = COLOURS[index % len(COLOURS)]
        handles += top.plot(ticks, values.learned, color=colour, linewidth=2)
        if values.exact is not None:
            bottom.plot(ticks, values.learned - values.exact, color=colour, linewidth=1.2)
    names = list(curves)
    if first.exact is not None:
        handles += top.plot(ticks, first.exact, color="black", linewidth=1.1, linestyle=(0, (4, 3)))
        names.append("exact")
        bottom.set_ylabel("learned − exact")
    for axes in panels[:, 0]:
        tidy(axes)
        axes.ticklabel_format(axis="y", scilimits=(-2, 4))
        shade = shade_outside(axes, first)
    limit_to_inside(top, list(curves.values()))
    top.set(xlim=ticks[[0, -1]], ylabel="u")
    bottom.set_xlabel(first.labels[0])
    bottom.locator_params(axis="x", nbins=7)
    look = {"bbox_to_anchor": (0.555, edge), "ncols": 4, "frameon": False, "fontsize": 9}
    # The names go in afterwards, since older matplotlibs drop those that start with an underscore.
    legend = figure.legend([*handles, shade], ["name"] * (len(names) + 1), loc="upper center", **look)
    for text, name in zip(legend.get_texts(), [*names, "outside D"], strict=True):
        text.set(text=name, parse_math=False)
    return figure


def shade_outside(axes: Axes, values: Values, label: str | None = None) -> Any:
    look: dict[str, Any] = {
        "color": "0.93",
        "transform": axes.get_xaxis_transform(),
        "label": label,
        "zorder": 0,
    }
    return axes.fill_between(values.ticks[0], 0, 1, values.distance >= 0, **look)


def limit_to_inside(axes: Axes, curves: list[Values]) -> None:
    limits = np.array([values.limits() for values in curves])
    low, high = limits.min(), limits.max()
    bottom, top = axes.get_ylim()
    axes.set_ylim(max(bottom, low - (high - low)), min(top, high + (high - low)))
