"""A solution on a plane, as maps and as surfaces."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fraclap.checks import Array
from fraclap.drawing.values import Values

_PANEL_INCHES = 4.3
_FACETS = 45


def slice_figure(values: Values) -> Figure:
    low, high = values.limits()
    panels = [
        (name, field, {"vmin": low, "vmax": high, "cmap": "viridis"}) for name, field in _fields(values)
    ]
    if values.exact is not None:
        error = values.learned - values.exact
        largest = np.nanmax(abs(error[values.in_focus]), initial=0) or 1e-16 * (high - low)
        panels.append(("learned − exact", error, {"vmin": -largest, "vmax": largest, "cmap": "RdBu_r"}))
    figure = Figure(figsize=(_PANEL_INCHES * len(panels), 3.8))
    for index, (name, field, colours) in enumerate(panels):
        axes = figure.add_axes(((index + 0.18) / len(panels), 0.15, 0.62 / len(panels), 0.7))
        axes.set_title(name, fontsize=11)
        draw_map(axes, values, field, colours)
    figure.suptitle(values.title, y=0.985)
    return figure


def surfaces_figure(values: Values) -> Figure:
    fields = _fields(values)[::-1]
    low, high = values.limits()
    floor = max(low - (high - low) / 2, min(low, *(np.nanmin(field) for _, field in fields)))
    ceiling = min(high + (high - low) / 2, max(high, *(np.nanmax(field) for _, field in fields)))
    kept = np.linspace(0, len(values.distance) - 1, _FACETS + 1).round().astype(int)
    across, along = np.meshgrid(*(ticks[kept] for ticks in values.ticks), indexing="ij")
    figure = Figure(figsize=(4.8 * len(fields), 4.4))
    for index, (name, field) in enumerate(fields):
        axes: Any = figure.add_axes(
            ((index + 0.02) / len(fields), 0.07, 0.86 / len(fields), 0.82), projection="3d"
        )
        heights = np.clip(field[np.ix_(kept, kept)], floor, ceiling)
        look = {"cmap": "viridis", "vmin": low, "vmax": high, "linewidth": 0, "antialiased": False}
        axes.plot_surface(across, along, heights, rstride=1, cstride=1, **look)
        axes.set(xlabel=values.labels[0], ylabel=values.labels[1], zlim=(floor, ceiling))
        axes.set_title(name, fontsize=11, y=0.98)
        axes.locator_params(nbins=4)
        axes.tick_params(labelsize=8)
        axes.view_init(elev=27, azim=-58)
        for axis in (axes.xaxis, axes.yaxis, axes.zaxis):
            axis.set_pane_color("white")
    figure.suptitle(values.title, y=0.985)
    return figure


def _fields(values: Values) -> list[tuple[str, Array]]:
    return [("learned", values.learned)] + ([] if values.exact is None else [("exact", values.exact)])


def draw_map(axes: Axes, values: Values, field: Array, colours: dict[str, Any]) -> None:
    (left, right), (bottom, top) = (
        ticks[[0, -1]] + np.diff(ticks[:2]) * [-0.5, 0.5] for ticks in values.ticks
    )
    # Equal scales keep a shape true, unless they would leave only a sliver of it.
    is_true_shape = (
        all(" " not in label for label in values.labels) and 0.2 < (right - left) / (top - bottom) < 5
    )
    image = axes.imshow(
        field.T,
        origin="lower",
        extent=(left, right, bottom, top),
        aspect="equal" if is_true_shape else "auto",
        interpolation="bilinear",
        interpolation_stage="rgba",
        **colours,
    )
    line = "white" if colours["cmap"] == "viridis" else "0.2"
    axes.contour(*values.ticks, values.distance.T, levels=[0], colors=line, linewidths=0.9)
    axes.set(xlabel=values.labels[0], ylabel=values.labels[1])
    axes.locator_params(nbins=4)
    axes.tick_params(labelsize=9)
    axes.ticklabel_format(scilimits=(-2, 4))
    inside = field[values.in_focus]
    beyond = int((inside < colours["vmin"]).any()) + 2 * int((inside > colours["vmax"]).any())
    extend: Any = ("neither", "min", "max", "both")[beyond]
    bar = axes.figure.colorbar(image, cax=axes.inset_axes((1.04, 0, 0.05, 1)), extend=extend)
    bar.ax.ticklabel_format(axis="y", scilimits=(-2, 4))
    bar.ax.yaxis.set_offset_position("left")
    bar.ax.tick_params(labelsize=9)
