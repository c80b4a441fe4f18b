"""Eigenfunctions, side by side."""

import math
from collections.abc import Mapping
from pathlib import Path

from matplotlib.figure import Figure

from fraclap.drawing.plane import draw_map
from fraclap.drawing.style import save
from fraclap.drawing.values import Drawable, values_on_section


def mode_figures(functions: Mapping[str, Drawable], folder: Path) -> list[Path]:
    """Writes modes.png: a map of each named function, or for d = 1 a curve."""
    first = next(iter(functions.values()))
    columns = min(len(functions), math.ceil(math.sqrt(len(functions))) + (len(functions) == 3))
    rows = math.ceil(len(functions) / columns)
    figure = Figure(figsize=(4.3 * columns, 3.6 * rows + 0.3), layout="constrained")
    for index, (name, function) in enumerate(functions.items(), 1):
        axes, values = (
            figure.add_subplot(rows, columns, index),
            values_on_section(function, None, min(first.d, 2)),
        )
        if first.d == 1:
            axes.plot(*values.ticks, values.learned)
        else:
            size = max(map(abs, values.limits()))
            draw_map(axes, values, values.learned, {"vmin": -size, "vmax": size, "cmap": "RdBu_r"})
        axes.set_title(name, fontsize=11)
    figure.suptitle(values.title)
    return [save(figure, folder / "modes.png")]
