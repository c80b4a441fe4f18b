"""What a flat mesh covers or bounds, as shapes of shapely."""

from typing import Any

import numpy as np
import shapely

from fraclap.checks import Array
from fraclap.files.grids.grid import Grid, flattened, outlines_of_cells


def flat_shapes(grid: Grid) -> list[Any] | Array:
    """Returns a list of what the mesh covers, or else of its lines, or else an array of its nodes."""
    points, cells = flattened(grid.points, 2), grid.whole_cells()
    if outlines := outlines_of_cells(cells):
        areas = np.concatenate([shapely.polygons(points[block]) for block in outlines])
        whole = shapely.union_all(shapely.make_valid(areas[shapely.area(areas) > 0]))
        return [whole.simplify(1e-12 * np.ptp(points))]
    # The ends of a line come first, and then the nodes between them.
    chains = [block[:, [0, *range(2, block.shape[1]), 1]] for kind, block in cells if kind.startswith("line")]
    return [line for chain in chains for line in shapely.linestrings(points[chain])] or points
