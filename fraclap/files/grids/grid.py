"""A mesh as a file gives it: nodes, cells and groups of cells."""

import re
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fraclap.checks import Array
from fraclap.errors import FraclapWarning
from fraclap.files.text import TableError, decoded

Indices = NDArray[np.int64]
Cells = list[tuple[str, Any]]
"""Blocks of cells of one kind, under meshio's names and in its order of nodes."""

_SOLIDS = {"tetra": 4, "pyramid": 5, "wedge": 6, "hexahedron": 8}
CORNERS = {"vertex": 1, "line": 2, "triangle": 3, "quad": 4} | _SOLIDS
DIMENSIONS = {"vertex": 0, "line": 1, "triangle": 2, "quad": 2, "polygon": 2, "polyhedron": 3}
DIMENSIONS |= dict.fromkeys(_SOLIDS, 3)
# Single precision leaves a flat mesh about this thick, relative to its size.
_FLAT = 1e-7
# The names, in plain letters, that programs give to a cell's material or region. The first found counts.
_LABELS = (
    r"gmshphysical|cellentityids|(medit|nastran|tetgen)ref|celltags|mat(erial)?(ids?|index)?",
    r"(region|subdomain|dom|domain|group|zone|part|block|object|label|marker|attribute)(s|ids?|index)?",
)


class Group(NamedTuple):
    """A set of cells. A minor one, such as a part's instance, may be picked, but calls for no note."""

    number: int | None = None
    name: str | None = None
    is_minor: bool = False

    def __str__(self) -> str:
        if self.name is None:
            return str(self.number)
        return repr(self.name) if self.number is None else f"{self.number} ({self.name!r})"


@dataclass
class Grid:
    """The nodes and cells of a mesh. Its `groups` count the cells through all blocks.

    A `refusal` says why the cells may not be the whole shape; the nodes still serve as points. If the reader
    has moved the nodes, `written` holds their coordinates as the file rounded them.
    """

    points: Array = field(default_factory=lambda: np.zeros(0))
    cells: Cells = field(default_factory=list)
    groups: dict[Group, Indices] = field(default_factory=dict)
    refusal: str | None = None
    written: list[Array] = field(default_factory=list)

    def refuse(self, what: str) -> None:
        """Records that the file has something, named in the plural, that may be part of its shape."""
        advice = "are not read, and may change the shape. Remove them, or convert the mesh to .vtu"
        self.refusal = self.refusal or f"{what} {advice}"

    def whole_cells(self) -> Cells:
        if self.refusal:
            raise TableError(self.refusal)
        for kind, block in self.cells:
            nodes = np.concatenate([face for cell in block for face in cell]) if "polyh" in kind else block
            if nodes.min() < 0 or nodes.max() >= len(self.points):
                raise TableError("the mesh is damaged: a cell names a node that is missing, or given twice")
        return self.cells


@dataclass
class Source:
    """A mesh's file. It keeps the bytes of the other files that its reader asks for; None if missing."""

    path: Path
    others: dict[Path, bytes | None] = field(default_factory=dict)

    def text_of(self, path: Path) -> str | None:
        content = self.others[path] = _bytes_of(path)
        return None if content is None else decoded(content)

    def included(self, name: str, parents: tuple[Path, ...], line: int) -> tuple[Path, str]:
        """Returns the path and text of an included file, which lies beside this one or its last parent."""
        for folder in (self.path.parent, *(parent.parent for parent in parents[-1:])):
            path = (folder / name.replace("\\", "/")).resolve()
            if path not in parents and (text := self.text_of(path)) is not None:
                return path, text
        raise TableError(f"the included file {name} is missing, or includes itself", line)

    def has_changed(self) -> bool:
        return any(_bytes_of(path) != content for path, content in self.others.items())


def _bytes_of(path: Path) -> bytes | None:
    return path.read_bytes() if path.is_file() else None


def family_of(kind: str) -> str:
    name = re.sub(r"^vtk_lagrange_|\d+$", "", kind.lower())
    return {"curve": "line", "quadrilateral": "quad", "tetrahedron": "tetra"}.get(name, name)


def blocks_of(cells: Iterable[tuple[str, Sequence[Any]]]) -> Cells:
    """Returns cells, given by their kind and nodes, in blocks. Their order stays."""
    runs = groupby(cells, lambda cell: (cell[0], len(cell[1])))
    blocks = ((kind, [nodes for _, nodes in run]) for (kind, _), run in runs)
    return [(kind, block if "polyh" in kind else np.array(block, np.int64)) for kind, block in blocks]


def face(nodes: Sequence[int]) -> tuple[str, Sequence[int]]:
    """Returns a face of a surface as a cell."""
    return {1: "vertex", 2: "line", 3: "triangle", 4: "quad"}.get(len(nodes), "polygon"), nodes


def numbered_groups(labels: ArrayLike) -> dict[Group, Indices]:
    """Returns the groups of cells that have the same label, given one for each cell."""
    values, rows, counts = np.unique(labels, return_inverse=True, return_counts=True)
    members = np.split(np.argsort(rows.ravel(), kind="stable"), np.cumsum(counts)[:-1])
    groups = (Group(int(value)) if value == int(value) else Group(name=f"{value:g}") for value in values)
    return dict(zip(groups, members, strict=False))


def material_groups(arrays: Mapping[str, Any]) -> dict[Group, Indices]:
    """Returns the groups that an array of materials or regions makes, if the cells' arrays have one."""
    for pattern in _LABELS:
        for name, values in arrays.items():
            is_label = re.fullmatch(pattern, re.sub("[^a-z]", "", name.lower()))
            if is_label and np.size(values) == len(values) and np.isfinite(values).all():
                return numbered_groups(values)
    return {}


def renumbered(labels: Array | Indices, points: Array, cells: Cells) -> Cells:
    """Returns the cells with each node's label replaced by its row: by −1 if it names no place, or two."""
    known, firsts, rows = np.unique(labels, return_index=True, return_inverse=True)
    firsts[rows[(points != points[firsts[rows]]).any(axis=1)]] = -1
    places = ((kind, block, np.searchsorted(known[:-1], block)) for kind, block in cells)
    return [(kind, np.where(known[at] == block, firsts[at], -1)) for kind, block, at in places]


def joined(grids: list[Grid]) -> Grid:
    width = max(grid.points.shape[1] for grid in grids)
    whole, nodes, cells = Grid(np.vstack([padded(grid.points, width) for grid in grids])), 0, 0
    for grid in grids:
        for kind, block in grid.cells:
            whole.cells.append((kind, np.where((block < 0) | (block >= len(grid.points)), -1, block + nodes)))
        for group, members in grid.groups.items():
            whole.groups[group] = np.append(whole.groups.get(group, members[:0]), members + cells)
        whole.refusal, whole.written = whole.refusal or grid.refusal, whole.written + grid.written
        nodes, cells = nodes + len(grid.points), cells + sum(len(block) for _, block in grid.cells)
    return whole


def padded(points: Array, width: int) -> Array:
    return np.pad(points, [(0, 0), (0, width - points.shape[1])])


def flattened(points: Array, d: int) -> Array:
    """Returns the points with d coordinates, having dropped those that are constant, the last first."""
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
