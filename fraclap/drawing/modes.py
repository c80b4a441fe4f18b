"""Eigenfunctions, side by side."""

import math
from collections.abc import Mapping
from pathlib import Path

from fraclap.drawing.plane import maps_figure
from fraclap.drawing.profile import draw_curves
from fraclap.drawing.scale import scale_of
from fraclap.drawing.style import COLOURS, save, tidy, titled_figure
from fraclap.drawing.values import Drawable, values_on_section


def mode_figures(functions: Mapping[str, Drawable], folder: Path) -> list[Path]:
    """Writes modes.png: a map of each named function, or for d = 1 a curve."""
    sections = {name: values_on_section(u, None, min(u.d, 2)) for name, u in functions.items()}
    first = next(iter(sections.values()))
    title = first.title.partition("\n")[0]
    if len(first.ticks) == 1:
        figure, _ = titled_figure(title, 8, 4.5)
        axes = figure.add_axes((0.11, 0.12, 0.55, 0.78))
        axes.set_prop_cycle(color=COLOURS)
        draw_curves(axes, list(sections.items()), "viridis" if len(sections) > len(COLOURS) else None, lw=2)
        axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, fontsize=9)
        tidy(axes)
    else:
        columns = min(len(functions), math.ceil(math.sqrt(len(functions))) + (len(functions) == 3))
        maps = {}
        for name, u in sections.items():
            largest = max(map(abs, u.limits()))
            maps[name] = u, scale_of([u], vmin=-largest, vmax=largest), "u"
        figure = maps_figure(maps, title, columns)
    return [save(figure, folder / "modes.png")]
