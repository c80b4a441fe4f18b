"""What a flat mesh covers or bounds, as shapes of shapely."""

import warnings
from typing import Any

import numpy as np
import shapely

from fraclap.checks import Array, describe_point
from fraclap.errors import FraclapWarning
from fraclap.files.grids.grid import Grid, Indices, flattened
from fraclap.files.grids.selection import Choice, selected
from fraclap.files.grids.welding import distinct, reach_of, seam_width, welded, with_hanging_nodes
from fraclap.files.text import TableError


def flat_shapes(grid: Grid, group: Choice = None) -> list[Any] | Array:
    """Returns a list of what the mesh covers, or else of its lines, or else an array of its nodes."""
    dimension, points, blocks = selected(grid, group, 2)
    points = flattened(points, 2)
    if dimension == 3 or not np.ptp(points, axis=0).all():
        raise TableError("the mesh is damaged: its nodes lie on one line, or its solid cells are flat")
    if dimension == 0:
        message = "the mesh has no cells or lines, so its nodes are taken as the outline, in their order"
        warnings.warn(message, FraclapWarning, stacklevel=2)
        return points
    blocks = welded(points, blocks, reach := reach_of(points, blocks, width := seam_width(grid, points)))
    if dimension == 1:
        return [line for block in distinct(blocks) for line in shapely.linestrings(points[block])]
    for block in (block for block in blocks if block.shape[1] == 4):
        _note_crossed_cells(shapely.polygons(points[block]), width)
    whole = covered(points, with_hanging_nodes(points, distinct(blocks), reach))
    return [whole.simplify(1e-12 * np.ptp(points, axis=0).max())]


def covered(points: Array, blocks: list[Indices]) -> Any:
    """Returns the union of flat cells."""
    cells = np.concatenate([shapely.polygons(points[block]) for block in blocks])
    is_invalid = ~shapely.is_valid(cells)
    cells[is_invalid] = shapely.make_valid(cells[is_invalid], method="structure", keep_collapsed=False)
    return shapely.union_all(cells)


def _note_crossed_cells(cells: Any, width: float) -> None:
    cells = cells[~shapely.is_valid(cells)]
    is_crossed = shapely.area(shapely.make_valid(cells)) > shapely.area(cells) + width * shapely.length(cells)
    if is_crossed.any():
        where = describe_point(shapely.get_coordinates(cells[is_crossed])[0])
        message = f"the cell at {where} crosses itself, and may leave a hole: check the order of its nodes"
        warnings.warn(message, FraclapWarning, stacklevel=2)
