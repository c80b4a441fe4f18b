"""An error against M, with a panel for each P and a curve for each α."""

import math
import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fraclap.drawing.style import COLOURS, tidy
from fraclap.experiment.report.escaping import one_line
from fraclap.experiment.report.groups import METRICS, Cell, Group, Place, as_number
from fraclap.experiment.report.tables import shortened

_MARKERS = "osD^vP"


def error_figure(group: Group, metric: str) -> Figure:
    """Points are means over seeds, and bars span the least and the greatest."""
    sizes = group.levels("P")
    columns = len(sizes) if len(sizes) < 4 else math.ceil(math.sqrt(len(sizes)))
    rows = math.ceil(len(sizes) / columns)
    figure = Figure(figsize=(3.6 * columns + 1.8, 2.8 * rows + 0.8), layout="constrained")
    panels = figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False).ravel()
    for axes, P in zip(panels, sizes, strict=False):
        tidy(axes)
        axes.set_title(f"P = {P}", fontsize=11, parse_math=False)
        axes.tick_params(labelbottom=True)
        _draw_curves(axes, group, metric, P)
    for axes in panels[len(sizes) :]:
        axes.remove()
    values = [value for cell in group.cells.values() for value in cell.values(metric)]
    panels[0].set(xscale="log", yscale="log" if min(values) > 0 else "linear")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right center", frameon=False)
    title = textwrap.fill(shortened(one_line(group.label), 160), 15 + 40 * columns)
    figure.suptitle(title, fontsize=11, parse_math=False)
    figure.supxlabel("M, walks a point", fontsize=11)
    figure.supylabel(METRICS[metric], fontsize=11)
    return figure


def _draw_curves(axes: Axes, group: Group, metric: str, P: str) -> None:
    for index, alpha in enumerate(group.levels("alpha")):
        cells = {M: group.cells.get(Place(alpha, M, P), Cell()) for M in group.levels("M")}
        walks, mean, least, greatest = np.array([_point(M, cell, metric) for M, cell in cells.items()]).T
        colour, marker = COLOURS[index % len(COLOURS)], _MARKERS[index % len(_MARKERS)]
        order = np.argsort(walks)
        label = f"α = {as_number(alpha):.15g}"
        axes.plot(walks[order], mean[order], color=colour, marker=marker, markersize=4.5, label=label)
        axes.vlines(walks, least, greatest, color=colour, linewidth=1)


def _point(M: str, cell: Cell, metric: str) -> list[float]:
    """NaN leaves a gap in the curve."""
    values = cell.values(metric) or [math.nan]
    walks = as_number(M) if math.isfinite(as_number(M)) else cell.mean("M_used") or math.nan
    return [walks, float(np.mean(values)), min(values), max(values)]
