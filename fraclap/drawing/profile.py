"""Solutions along a line."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib import colormaps, rcParams
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.gridspec import GridSpec

from fraclap.drawing.style import COLOURS, literal, preferred, tidy, titled_figure
from fraclap.drawing.values import Values

_MARKERS, _MOST_ENTRIES = 24, 10


def profile_figure(curves: Mapping[str, Values], colours: Sequence[Any] = COLOURS) -> Figure:
    """Returns named curves over the same ticks, above their errors if there is an exact solution."""
    first = next(iter(curves.values()))
    (ticks,), has_exact, has_outside = first.ticks, first.exact is not None, (first.distance >= 0).any()
    names = [*curves] + ["exact"] * has_exact + ["outside D"] * int(has_outside)
    heights, legend_rows = [5, 2] if has_exact else [1], -(-len(names) // 4)
    figure, edge = titled_figure(first.title, 6.4, 5.0 if has_exact else 4.0)
    margins: Any = {"left": 0.16, "right": 0.97, "bottom": 0.12, "top": edge - 0.02 - 0.05 * legend_rows}
    panels = GridSpec(len(heights), 1, figure, height_ratios=heights, hspace=0.16, **margins)
    top, *below = panels.subplots(sharex=True, squeeze=False)[:, 0]
    handles, dashed = [], []
    for values, colour in zip(curves.values(), cycle(colours)):
        handles += top.plot(ticks, values.learned, color=colour, linewidth=2)
        if values.exact is not None:
            dashed = top.plot(
                ticks, values.exact, color=rcParams["text.color"], linewidth=1.1, dashes=(4, 3), zorder=3
            )
            below[0].plot(ticks, values.learned - values.exact, color=colour, linewidth=1.2)
    for axes, label in zip(figure.axes, ("u", "learned − exact"), strict=False):
        tidy(axes)
        axes.set(xlim=ticks[[0, -1]], ylabel=literal(label))
        axes.ticklabel_format(axis="y", scilimits=(-2, 4))
        shade = _shade_outside(axes, first)
    if has_outside:
        _limit_to_inside(top, curves.values())
    figure.axes[-1].set_xlabel(literal(first.labels[0]))
    figure.axes[-1].locator_params(axis="x", nbins=7)
    look: Any = {"loc": "upper center", "bbox_to_anchor": (0.555, edge), "frameon": False, "fontsize": 9}
    # The names go in afterwards, since older matplotlibs drop those that start with an underscore.
    legend = figure.legend([*handles, *dashed, shade][: len(names)], ["name"] * len(names), ncols=4, **look)
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set(text=name, parse_math=False, usetex=False)
    return figure


def draw_curves(
    axes: Axes, curves: Sequence[tuple[str, Values]], cmap: Any = None, **style: Any
) -> list[Any]:
    """Draws named curves in the axes' next colours. Too many, or any with a `cmap`, get a colour map's."""
    first, count, is_fresh, lines = curves[0][1], len(curves), not axes.lines, []
    label, shades = style.pop("label", None), colormaps.get_cmap(cmap)(np.linspace(0, 0.9, count))
    is_shaded = cmap is not None or count > len(rcParams["axes.prop_cycle"])
    for (name, values), shade in zip(curves, shades, strict=True):
        name = literal(name) if label is None else label if count == 1 else f"{label}, {literal(name)}"
        look: Any = {"label": name, "markevery": len(values.learned) // _MARKERS}
        if is_shaded:
            look["color"] = shade
        lines += axes.plot(*values.ticks, values.learned, **look | style)
    axes.set(xlabel=axes.get_xlabel() or literal(first.labels[0]), ylabel=axes.get_ylabel() or "u")
    if is_fresh:
        _shade_outside(axes, first)
        axes.margins(x=preferred("axes.xmargin", 0))
    shown = [values for _, values in curves]
    largest = max(np.nanmax(abs(each.learned)) for each in shown)
    if largest > 3 * np.abs([each.limits() for each in shown]).max():
        _limit_to_inside(axes, shown)
    if count > 1:
        # Of many curves, the legend names some, with the last.
        stride = -(-count // _MOST_ENTRIES)
        unnamed = set(lines) - set(lines[::-stride])
        axes.legend(handles=[each for each in axes.get_legend_handles_labels()[0] if each not in unnamed])
    return lines


def _shade_outside(axes: Axes, values: Values) -> Any:
    look: Any = {"facecolor": rcParams["text.color"], "alpha": 0.08, "transform": axes.get_xaxis_transform()}
    return axes.fill_between(values.ticks[0], 0, 1, values.distance >= 0, linewidth=0, zorder=0, **look)


def _limit_to_inside(axes: Axes, curves: Iterable[Values]) -> None:
    limits = np.array([values.limits() for values in curves])
    low, high = limits.min(), limits.max()
    bottom, top = axes.get_ylim()
    axes.set_ylim(max(bottom, low - (high - low)), min(top, high + (high - low)))
