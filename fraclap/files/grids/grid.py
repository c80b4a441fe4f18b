"""A mesh as a file gives it."""

import warnings
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fraclap.checks import Array
from fraclap.errors import FraclapWarning
from fraclap.files.text import TableError

Indices = NDArray[np.int64]
Cells = list[tuple[str, Any]]
"""Blocks of cells of one kind, under meshio's names and in its order of nodes."""

# Of the mesh's size. Single precision leaves a flat mesh about this thick.
_FLAT = 1e-7


@dataclass
class Grid:
    """`unread` names a kind of cell that the file has and `cells` lacks."""

    points: Array
    cells: Cells = field(default_factory=list)
    unread: str | None = None

    def whole_cells(self) -> Cells:
        if self.unread:
            raise TableError(f"cells of the kind {self.unread} are not read. Convert the mesh to .vtu")
        for kind, block in self.cells:
            if not kind.startswith("polyhedron") and (block.min() < 0 or block.max() >= len(self.points)):
                raise TableError("the mesh is damaged: a cell names a node that the file lacks")
        return self.cells


def face_blocks(faces: Iterable[Sequence[int]]) -> Cells:
    """Groups polygons by their number of corners."""
    by_length = defaultdict(list)
    for face in faces:
        by_length[len(face)].append(face)
    kinds = {1: "vertex", 2: "line", 3: "triangle", 4: "quad"}
    return [(kinds.get(n, "polygon"), np.array(block, np.int64)) for n, block in by_length.items() if n]


def renumbered(labels: Array | Indices, cells: Array | Indices) -> Indices:
    """Turns the labels of nodes into their rows, and an unknown one into −1."""
    order = np.argsort(labels)
    rows = order[np.minimum(np.searchsorted(labels, cells, sorter=order), len(order) - 1)]
    return np.where(labels[rows] == cells, rows, -1)


def joined(grids: list[Grid]) -> Grid:
    width, first, cells = max(grid.points.shape[1] for grid in grids), 0, []
    for grid in grids:
        cells += [(kind, np.where(block < 0, -1, block + first)) for kind, block in grid.cells]
        first += len(grid.points)
    points = np.vstack([padded(grid.points, width) for grid in grids])
    return Grid(points, cells, next((grid.unread for grid in grids if grid.unread), None))


def padded(points: Array, width: int) -> Array:
    return np.pad(points, [(0, 0), (0, width - points.shape[1])])


def flattened(points: Array, d: int) -> Array:
    """Drops the coordinates that all points share, the last first, until d are left."""
    spans = np.ptp(points, axis=0)
    shared = np.flatnonzero(spans <= _FLAT * spans.max())[::-1][: max(len(spans) - d, 0)]
    kept = np.delete(np.arange(len(spans)), shared)
    if len(kept) != d:
        raise TableError(f"the nodes have {len(kept)} coordinates, but d = {d}")
    if kept[-1] >= d:
        names = " and ".join("xyz"[axis] for axis in kept)
        message = f"the file's other coordinates are constant, so {names} serve as the first {d}"
        warnings.warn(message, FraclapWarning, stacklevel=2)
    return points[:, kept]
