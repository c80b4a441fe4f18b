"""A solution on a plane, as maps and as surfaces. Panels go: learned, exact, their difference."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fraclap.checks import Array
from fraclap.drawing.style import set_title
from fraclap.drawing.values import Values, diverging

_FACETS = 45
_MOST_TRUE_ASPECT = 6


def slice_figure(values: Values) -> Figure:
    panels = [(name, "u", field, values.colours()) for name, field in _fields(values)]
    if values.exact is not None:
        error, (low, high) = values.learned - values.exact, values.limits()
        largest = np.nanmax(abs(error[values.in_focus]), initial=0) or 1e-16 * (high - low)
        panels.append(("learned − exact", "error", error, diverging(largest)))
    figure, grid = map_panels(values, len(panels), len(panels))
    for axes, (name, label, field, colours) in zip(grid, panels, strict=True):
        axes.set_title(name, fontsize=10)
        draw_map(axes, values, field, colours, label)
    set_title(figure, values.title)
    return figure


def map_panels(values: Values, count: int, columns: int) -> tuple[Figure, list[Axes]]:
    """Lays out maps in fixed places, which is quick. Wide ones stand above each other."""
    aspect = _aspect(values) or (3 if np.ptp(values.ticks[0]) > 3 * np.ptp(values.ticks[1]) else 1)
    columns = 1 if aspect > 2.5 and count <= 4 else columns
    rows, width = -(-count // columns), 2.7 * float(np.clip(aspect, 1, 2.2))
    height = max(width / max(aspect, 1), 1.1)
    step, top = np.array([width + 2.0, height + 1.0]), 0.2 * values.title.count("\n") + 0.35
    size = step * [columns, rows] + [0, top]
    figure = Figure(figsize=tuple(size))
    corners = [step * [k % columns, rows - 1 - k // columns] + [0.8, 0.6] for k in range(count)]
    return figure, [
        figure.add_axes((*corner / size, width / size[0], height / size[1])) for corner in corners
    ]


def surfaces_figure(values: Values) -> Figure:
    fields = _fields(values)
    figure = Figure(figsize=(4.8 * len(fields), 4.8))
    for index, (name, field) in enumerate(fields):
        place = ((index + 0.02) / len(fields), 0.07, 0.84 / len(fields), 0.76)
        axes: Any = figure.add_axes(place, projection="3d")
        draw_surface(axes, values, field)
        axes.set_title(name, fontsize=10, y=0.98)
    set_title(figure, values.title)
    return figure


def draw_surface(axes: Any, values: Values, field: Array) -> None:
    (low, high), fields = values.limits(), [each for _, each in _fields(values)]
    floor = max(low - (high - low) / 2, min(low, *map(np.nanmin, fields)))
    ceiling = min(high + (high - low) / 2, max(high, *map(np.nanmax, fields)))
    kept = np.linspace(0, len(values.distance) - 1, _FACETS + 1).round().astype(int)
    across, along = np.meshgrid(*(ticks[kept] for ticks in values.ticks), indexing="ij")
    heights = np.clip(field[np.ix_(kept, kept)], floor, ceiling)
    look = {**values.colours(), "linewidth": 0, "antialiased": False, "rasterized": True}
    axes.plot_surface(across, along, heights, rstride=1, cstride=1, **look)
    axes.set(xlabel=values.labels[0], ylabel=values.labels[1], zlabel="u", zlim=(floor, ceiling))
    tidy_solid(axes)


def tidy_solid(axes: Any) -> None:
    axes.locator_params(nbins=4)
    axes.tick_params(labelsize=8)
    axes.view_init(elev=27, azim=-58)
    for axis in (axes.xaxis, axes.yaxis, axes.zaxis):
        axis.set_pane_color("white")


def draw_map(axes: Axes, values: Values, field: Array, colours: dict[str, Any], label: str = "u") -> None:
    (left, right), (bottom, top) = (
        ticks[[0, -1]] + np.diff(ticks[:2]) * [-0.5, 0.5] for ticks in values.ticks
    )
    is_outside = values.hides_outside & (values.distance >= 0)
    image = axes.imshow(
        np.ma.array(field, mask=is_outside & ~_beside(values.distance < 0)).T,
        origin="lower",
        extent=(left, right, bottom, top),
        aspect="equal" if _aspect(values) else "auto",
        interpolation="bilinear",
        interpolation_stage="rgba",
        **colours,
    )
    line = "white" if colours["cmap"] == "viridis" and not values.hides_outside else "0.2"
    if values.distance.min() < 0 < values.distance.max():
        (edge,) = axes.contour(*values.ticks, values.distance.T, [0], colors=line, linewidths=0.9).get_paths()
        if (
            values.hides_outside
            and (values.distance[[0, -1]] >= 0).all()
            and (values.distance[:, [0, -1]] >= 0).all()
        ):
            image.set_clip_path(edge, axes.transData)
    axes.set(xlabel=values.labels[0], ylabel=values.labels[1])
    axes.locator_params(nbins=4)
    axes.tick_params(labelsize=9)
    axes.ticklabel_format(scilimits=(-2, 4))
    inside = field[values.in_focus]
    beyond = int((inside < colours["vmin"]).any()) + 2 * int((inside > colours["vmax"]).any())
    extend: Any = ("neither", "min", "max", "both")[beyond]
    width = 0.05 / max(min(_aspect(values) or 1, 2.2), 1)
    cax = axes.inset_axes((1 + 0.8 * width, 0, width, 1))
    bar = axes.figure.colorbar(image, cax=cax, extend=extend, label=label)
    bar.ax.ticklabel_format(axis="y", scilimits=(-2, 4))
    bar.ax.yaxis.set_offset_position("left")
    bar.ax.tick_params(labelsize=9)


def _fields(values: Values) -> list[tuple[str, Array]]:
    return [("learned", values.learned)] + ([] if values.exact is None else [("exact", values.exact)])


def _aspect(values: Values) -> float | None:
    """Equal scales keep a shape true, unless they would leave only a sliver of it."""
    aspect = float(np.ptp(values.ticks[0]) / np.ptp(values.ticks[1]))
    is_plain = all(" " not in label for label in values.labels)
    return aspect if is_plain and 0.2 < aspect < _MOST_TRUE_ASPECT else None


def _beside(inside: np.ndarray) -> Any:
    """Adds the neighbours, so that the colour reaches all the way to the boundary."""
    return np.lib.stride_tricks.sliding_window_view(np.pad(inside, 1), (3, 3)).any(axis=(2, 3))
