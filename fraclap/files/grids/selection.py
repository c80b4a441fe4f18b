"""Picks the cells that make a domain: those of the highest dimension, in the groups that the user names."""

import math
import warnings
from collections import defaultdict
from collections.abc import Iterable, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from fraclap.checks import Array, describe_point
from fraclap.errors import FraclapWarning, InputError
from fraclap.files.grids.grid import CORNERS, DIMENSIONS, Grid, Group, Indices, family_of
from fraclap.files.grids.welding import edges_of, repeats
from fraclap.files.text import TableError

Choice = int | str | Sequence[int | str] | None
"""A group's number or name, several of them, or None for the whole mesh."""

# A triangle among quadrilaterals repeats its last corner.
_SOLID_FACES = {
    "tetra": [(0, 2, 1), (0, 1, 3), (1, 2, 3), (0, 3, 2)],
    "hexahedron": [(0, 3, 2, 1), (4, 5, 6, 7), (0, 1, 5, 4), (1, 2, 6, 5), (2, 3, 7, 6), (3, 0, 4, 7)],
    "wedge": [(0, 2, 1, 1), (3, 4, 5, 5), (0, 1, 4, 3), (1, 2, 5, 4), (2, 0, 3, 5)],
    "pyramid": [(0, 3, 2, 1), (0, 1, 4, 4), (1, 2, 4, 4), (2, 3, 4, 4), (3, 0, 4, 4)],
}
_MOST_LISTED = 40
_KINDS = ("points", "lines", "faces")


class Selection(NamedTuple):
    """Cells of one dimension, and the nodes that they use, of which no two are equal.

    A block has the nodes along each line, around each flat cell, or around each face of each solid cell.
    """

    dimension: int
    points: Array
    blocks: list[Indices]


def selected(grid: Grid, choice: Choice, d: int) -> Selection:
    """Returns the cells that fill or bound a domain in d dimensions. What else it could be gets a note."""
    cells = grid.whole_cells()
    if kind := next((kind for kind, _ in cells if family_of(kind) not in DIMENSIONS), ""):
        raise TableError(f"cells of the kind {kind} are not read. Convert them to linear or Lagrange cells")
    counts = [len(block) for _, block in cells]
    dimensions = np.repeat([DIMENSIONS[family_of(kind)] for kind, _ in cells], counts).astype(int)
    rows = np.arange(len(dimensions)) if choice is None else _members(grid.groups, choice, dimensions)
    if not (dimension := int(dimensions[rows].max(initial=0))):
        if choice is not None:
            raise TableError(f"the group {choice!r} holds only points")
        return Selection(0, grid.points, [])
    _, firsts, places = np.unique(grid.points, axis=0, return_index=True, return_inverse=True)
    merged, by_shape = firsts[places.ravel()], defaultdict(list)
    for (kind, block), own in zip(cells, np.split(np.arange(sum(counts)), np.cumsum(counts)), strict=False):
        loops = merged[_loops(kind, block, is_curved=d == 2)]
        by_shape[dimensions[own[0]], loops.shape[1:]].append((own, loops))
    stacks = [[np.concatenate(each) for each in zip(*pairs, strict=True)] for pairs in by_shape.values()]

    def blocks_in(members: Indices, dimension: int) -> list[Indices]:
        members = members[dimensions[members] == dimension]
        return [block for own, loops in stacks if len(block := loops[np.isin(own, members)])]

    blocks = blocks_in(rows, dimension)
    used = np.unique(np.concatenate([block.ravel() for block in blocks]))
    if choice is not None and dimension == d - 1 == 1 and not _is_closed(blocks, dimension):
        raise TableError(f"the lines of {choice!r} form no ring. {_listing(grid.groups, dimensions)}")
    if choice is None:
        total = np.count_nonzero(dimensions == dimension)
        groups = {group: own[dimensions[own] == dimension] for group, own in grid.groups.items()}
        groups = {group: own for group, own in groups.items() if len(own) and not group.is_minor}
        # Patches of a boundary, such as an inlet and a wall, are no domains of their own.
        parts = (own for own in groups.values() if len(own) < total)
        if any(dimension == d or _is_closed(blocks_in(own, dimension), dimension) for own in parts):
            message = f"the domain is the whole mesh; group= picks a part. {_listing(groups, dimensions)}"
            warnings.warn(message, FraclapWarning, stacklevel=2)
        for block in blocks_in(rows, dimension - 1) if dimension == d else []:
            if len(apart := np.setdiff1d(block, used)):
                kind, where = _KINDS[d - 1], describe_point(grid.points[apart[0]])
                message = f"the domain is the cells, without the {kind} apart from them, as at {where}"
                warnings.warn(message, FraclapWarning, stacklevel=2)
                break
    return Selection(dimension, grid.points[used], [np.searchsorted(used, block) for block in blocks])


def _members(groups: dict[Group, Indices], choice: Any, dimensions: Indices) -> Indices:
    """Returns the chosen cells. Of a number that serves in several dimensions, the highest is meant."""
    wanted = list(choice) if isinstance(choice, Iterable) and not isinstance(choice, str) else [choice]
    if not wanted or any(isinstance(each, bool) or not isinstance(each, str | Real) for each in wanted):
        raise InputError(f"group must be a number, a name, or a list of them, got {choice!r}")
    found = []
    for each in wanted:
        text = each if isinstance(each, str) else str(each).removesuffix(".0")
        numbered = [group for group in groups if text == str(group.number)]
        named = [group for group in groups if text == group.name]
        named = named or [group for group in groups if text.lower() == (group.name or "").lower() != ""]
        if not (matches := (named or numbered) if isinstance(each, str) else (numbered or named)):
            raise TableError(f"the mesh has no group {each!r}. {_listing(groups, dimensions)}")
        found.append(np.concatenate([groups[group] for group in matches]))
    if len({dimensions[members].max() for members in found}) > 1:
        raise TableError(f"the groups {wanted} differ in dimension: pick cells, or what bounds them")
    return np.concatenate(found)


def _listing(groups: dict[Group, Indices], dimensions: Indices) -> str:
    """Returns a sentence that lists the groups, those of the highest dimension first."""
    own, top = {group: dimensions[rows].max() for group, rows in groups.items()}, dimensions.max(initial=0)
    ordered = sorted(groups, key=lambda group: (-own[group], group.is_minor, group.number or 0))
    names = [str(group) + (f" of {_KINDS[own[group]]}" if own[group] < top else "") for group in ordered]
    more = f", and {len(names) - _MOST_LISTED} more" * (len(names) > _MOST_LISTED)
    return f"Its groups are {', '.join(names[:_MOST_LISTED])}{more}" if names else "It has no groups"


def _is_closed(blocks: list[Indices], dimension: int) -> bool:
    """Tells whether lines or faces have no boundary: each end or edge is shared by an even number."""
    if dimension == 1:
        return not (np.bincount(np.concatenate([block[:, [0, -1]].ravel() for block in blocks])) % 2).any()
    return dimension == 2 and not (repeats(edges_of(blocks)) % 2).any()


def _loops(kind: str, block: Any, is_curved: bool) -> Indices:
    """Returns a block as a `Selection` has it. If it `is_curved`, a flat cell keeps its edges' nodes."""
    family = family_of(kind)
    if family == "polyhedron":
        count, width = max(map(len, block)), max(len(face) for cell in block for face in cell)
        cells = ([*cell, *[cell[0][:1]] * (count - len(cell))] for cell in block)
        return np.array([[[*face, *[face[-1]] * (width - len(face))] for face in cell] for cell in cells])
    if (n := block.shape[1]) < (corners := CORNERS.get(family, 3)):
        raise TableError(f"the mesh is damaged: a cell of the kind {kind} has only {n} nodes")
    if family in _SOLID_FACES:
        return block[:, _SOLID_FACES[family]]
    if family == "line":
        return block[:, [0, *range(2, n), 1]]
    if family in ("vertex", "polygon"):
        return block
    # The corners come first, then each edge's nodes, and then any inner ones.
    order = (math.sqrt(8 * n + 1) - 3) / 2 if corners == 3 else math.sqrt(n) - 1
    if is_curved and order % 1 and kind == "VTK_LAGRANGE_QUADRILATERAL":
        raise TableError(f"cells of the kind {kind} are not read if their two orders differ")
    inner = (n // corners if order % 1 else int(order)) - 1 if is_curved else 0
    edges = corners + np.arange(corners * inner).reshape(corners, inner)
    if kind == "VTK_LAGRANGE_QUADRILATERAL":
        edges[2:] = edges[2:, ::-1]
    return block[:, np.column_stack([np.arange(corners), edges]).ravel()]
