"""A solution in a solid, on three planes through a deep point."""

from itertools import combinations
from typing import Any

import numpy as np
from matplotlib.colors import Normalize
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from fraclap.drawing.plane import tidy_solid
from fraclap.drawing.sections import along_axes, grid
from fraclap.drawing.values import Drawable, Values, values_on

_TILES = 110
_SQUARE = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)]) / 2


def draw_cuts(axes: Any, solution: Drawable) -> None:
    """All tiles form one collection, which matplotlib sorts by depth where the planes cross."""
    domain = solution.domain
    candidates = np.vstack([domain.midpoint, domain.sample_interior(256, np.random.default_rng(0))])
    depths = -domain.signed_distance(candidates)
    centre = candidates[0 if depths[0] > 0.7 * depths.max() else depths.argmax()]
    box, tiles, shown = np.column_stack([domain.lower, domain.upper]), [], []
    for pair in combinations(range(3), 2):
        section = along_axes(centre, pair)
        values = values_on(solution, None, section, box[list(pair)], _TILES)
        inside, sides = values.distance.ravel() < 0, [ticks[1] - ticks[0] for ticks in values.ticks]
        tiles.append(
            section.origin + (grid(values.ticks)[inside, None] + _SQUARE * sides) @ section.directions
        )
        shown.append(values.learned.ravel()[inside])
    learned = np.concatenate(shown)
    colours = Values("", [], [], -np.ones(len(learned)), learned, None).colours()
    look = {"cmap": colours["cmap"], "norm": Normalize(colours["vmin"], colours["vmax"]), "rasterized": True}
    collection = Poly3DCollection(np.vstack(tiles), array=learned, linewidth=0, antialiased=False, **look)
    axes.add_collection3d(collection)
    axes.set(xlim=box[0], ylim=box[1], zlim=box[2], xlabel="x₁", ylabel="x₂", zlabel="x₃")
    axes.set_box_aspect(np.maximum(np.ptp(box, axis=1), 0.4 * domain.size), zoom=0.9)
    tidy_solid(axes)
    axes.figure.colorbar(collection, ax=axes, label="u", shrink=0.7, pad=0.08)
