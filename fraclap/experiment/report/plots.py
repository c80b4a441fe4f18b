"""Plots of a sweep's errors against the keys that it varied."""

import math
import textwrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fraclap.drawing.style import COLOURS, tidy
from fraclap.experiment.report.cells import ERRORS_AND_TIME, Cell
from fraclap.experiment.report.escaping import one_line
from fraclap.experiment.report.groups import Group, as_number, shown
from fraclap.experiment.report.tables import brief, shortened


def error_figure(group: Group, metric: str) -> Figure:
    """Plots against the first axis, with curves for the last and panels for a middle one.

    Scattered cells get a panel for each axis. Points and bars are those of the tables.
    """
    x_key, *others = group.axes
    titles = group.axes if group.scattered else group.levels(others[0]) if len(others) == 2 else [""]
    figure, panels = _panels(len(titles))
    for index, (axes, title) in enumerate(zip(panels, titles, strict=True)):
        if group.scattered:
            _draw(
                axes, group, title, [(place[index], cell) for place, cell in group.cells.items()], metric, 0
            )
            continue
        if title:
            axes.set_title(_named(others[0], title), fontsize=11, parse_math=False)
        for number, curve in enumerate(group.levels(others[-1]) if others else [""]):
            rest = [level for level in (title, curve) if level]
            cells = [(level, group.cells.get((level, *rest), Cell())) for level in group.levels(x_key)]
            _draw(axes, group, x_key, cells, metric, number, _named(others[-1], curve) if others else "")
    values = [value for cell in group.cells.values() for value in cell.values(metric)]
    # Within a decade, a logarithmic axis may have a single labelled tick.
    if metric in ERRORS_AND_TIME and 0 < 10 * min(values) <= max(values):
        panels[0].set_yscale("log")
    else:
        panels[0].ticklabel_format(axis="y", scilimits=(-2, 4), useMathText=True)
    if others and not group.scattered:
        legend = figure.legend(
            *panels[0].get_legend_handles_labels(), loc="outside right center", frameon=False
        )
        for text in legend.get_texts():
            text.set_parse_math(False)
    width = int(11 * figure.get_figwidth())
    lines = (textwrap.fill(shortened(one_line(text), 160), width) for text in (group.label, group.method))
    figure.suptitle("\n".join(filter(None, lines)), fontsize=10, parse_math=False)
    figure.supylabel(textwrap.fill(group.heading(metric), 30), fontsize=11, multialignment="center")
    if meaning := group.bar_meaning(metric).replace("in parentheses,", "pale bars,"):
        figure.supxlabel(textwrap.fill(meaning.capitalize(), width), fontsize=9)
    return figure


def _panels(count: int) -> tuple[Figure, list[Axes]]:
    columns = count if count < 4 else math.ceil(math.sqrt(count))
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(3.6 * columns + 2.4, 2.9 * rows + 1), layout="constrained")
    panels = list(figure.subplots(rows, columns, sharey=True, squeeze=False).ravel())
    for axes in panels[count:]:
        axes.remove()
    for axes in panels[:count]:
        tidy(axes)
    return figure, panels[:count]


def _draw(
    axes: Axes,
    group: Group,
    key: str,
    cells: list[tuple[str, Cell]],
    metric: str,
    style: int,
    label: str = "",
) -> None:
    levels = group.levels(key)
    numbers = np.array(list(map(as_number, levels)))
    is_numeric = bool(np.isfinite(numbers).all())
    # Words stand at whole numbers, and the marks of different curves a little apart.
    x = [as_number(level) if is_numeric else levels.index(level) + 0.04 * style for level, _ in cells]
    # NaN leaves a gap in the curve.
    means = np.array([cell.mean(metric) for _, cell in cells], dtype=float)
    over_seeds = group.over_seeds(metric)
    bars = np.array([cell.plus_minus(metric, over_seeds) for _, cell in cells], dtype=float)
    low, high = np.transpose([cell.interval(metric, over_seeds) or (math.nan,) * 2 for _, cell in cells])
    colour, line = COLOURS[style % len(COLOURS)], "-" if is_numeric and not group.scattered else "none"
    look: dict[str, Any] = {"marker": "osD^vP"[style % 6], "markersize": 4.5, "linestyle": line}
    axes.plot(x, means, color=colour, label=label, **look)
    axes.vlines(x, means - bars, means + bars, color=colour, linewidth=1.2)
    axes.vlines(x, low, high, color=colour, linewidth=5, alpha=0.25)
    for point in np.column_stack([x, means])[np.isinf(high)]:
        axes.annotate("unbounded", point, (0, 6), textcoords="offset points", ha="center", fontsize=8)
    meanings = {"M": "M, walks a point", "P": "P, training points", "d": "d, the dimension"}
    axes.set_xlabel(meanings.get(key, shown(key)), parse_math=False)
    if not is_numeric:
        names = [shortened(one_line(level), 24) for level in levels]
        tilt: dict[str, Any] = {"rotation": 25, "ha": "right"} if sum(map(len, names)) > 40 else {}
        axes.set_xticks(range(len(levels)), names, parse_math=False, **tilt)
        axes.set_xlim(-0.5, len(levels) - 0.5)
        return
    if numbers[0] > 0 and (key in ("M", "P") or numbers[-1] >= 20 * numbers[0]):
        axes.set_xscale("log")
    if len(levels) <= 6 and not group.scattered:
        axes.set_xticks(numbers, list(map(brief, levels)))
        axes.set_xticks([], minor=True)


def _named(key: str, level: str) -> str:
    return f"{shown(key)} = {shortened(one_line(brief(level)), 30)}"
