"""Reads Gmsh's .msh, in versions 2, 4.0 and 4.1, as text or binary.

meshio loses all but one of an entity's physical groups, and fails on parametric nodes and quadratic wedges.
"""

import re
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from fraclap.checks import Array
from fraclap.files.grids.grid import (
    CORNERS,
    DIMENSIONS,
    Grid,
    Group,
    Indices,
    blocks_of,
    family_of,
    renumbered,
)
from fraclap.files.text import decoded

# Cells without inner nodes, which meshio's table lacks.
_INCOMPLETE = {20: "triangle9", 22: "triangle12", 39: "quad12"}
_INCOMPLETE |= {32: "tetra22", 99: "hexahedron32", 137: "tetra16"}
_HEXAHEDRON20 = [*range(9), 11, 13, 9, 16, 18, 19, 17, 10, 12, 14, 15]
# The orders that turn Gmsh's nodes into VTK's, for the cells that are written to .vtu whole.
_ORDERS = {
    "tetra10": [*range(8), 9, 8],
    "hexahedron20": _HEXAHEDRON20,
    "hexahedron27": [*_HEXAHEDRON20, 22, 23, 21, 24, 20, 25, 26],
}
_SECTION = re.compile(rb"\s*\$(\w+)[ \t\r]*\n(.*?)\$End\1\b", re.DOTALL)
_Physicals = dict[tuple[int, int], list[int]]
"""The physical groups of each entity, by its dimension and tag."""
_Block = tuple[str, Indices, Indices]
"""A kind of cell, and a row of nodes and a row of physical groups for each cell."""


class _UnknownCell(Exception):
    """A type of element, by its number, whose nodes cannot be counted."""


class _Numbers:
    """A section's numbers, read in order. A type is NumPy's, or "size" for Gmsh's size_t."""

    def __init__(self, body: bytes, is_binary: bool, byte_order: str, size: str) -> None:
        self._data = body.removesuffix(b"\n") if is_binary else np.array(body.split(), float)
        self._byte_order, self._size, self._at = byte_order, size, 0

    def table(self, rows: int, *columns: tuple[str, int]) -> Array:
        """Returns rows whose columns are given by their types, and how many there are of each."""
        start, width = self._at, sum(count for _, count in columns)
        if isinstance(self._data, bytes):
            types = [("", self._byte_order + each.replace("size", self._size), (n,)) for each, n in columns]
            table = np.frombuffer(self._data, types, rows, start)
            self._at += table.nbytes
            return np.hstack([table[name] for name in table.dtype.names or ()], dtype=float)
        self._at += rows * width
        if not start <= self._at <= len(self._data):
            raise ValueError("a section has fewer numbers than its header says")
        return self._data[start : self._at].reshape(rows, width)

    def integers(self, count: int, kind: str = "i4") -> list[int]:
        return [int(value) for value in self.table(count, (kind, 1))[:, 0]]

    def counted(self) -> list[int]:
        return self.integers(self.integers(1, "size")[0])

    def finish(self) -> None:
        if self._at != len(self._data):
            raise ValueError("a section has more numbers than its header says")


def read_gmsh(content: bytes) -> Grid:
    """Reads the nodes, elements and physical groups. The format defines other sections as without effect."""
    sections, end = defaultdict(list), 0
    while match := _SECTION.match(content, end):
        sections[match[1].decode()].append(match[2])
        end = match.end()
    if rest := content[end:].strip():
        raise ValueError(f"it ends early, or {decoded(rest[:40].split()[0])} is in no section")
    version, mode, size = sections["MeshFormat"][0].split()[:3]
    layout = mode == b"1", ">" if b"\n\0\0\0\1" in sections["MeshFormat"][0] else "<", f"u{int(size)}"
    names = re.findall(rb'(?m)^ *(\d) +(\d+) +"?(.*?)"?\s*$', b"".join(sections["PhysicalNames"]))
    named = {(int(dimension), int(tag)): decoded(name) for dimension, tag, name in names}
    is_old, is_new = float(version) < 4, float(version) > 4
    physicals: _Physicals = {}
    for name in ("Entities", "PartitionedEntities"):
        for body in sections[name]:
            physicals |= _entities(_Numbers(body, *layout), is_new, name != "Entities")
    tables = [
        table
        for body in sections["Nodes"]
        for table in (_old_nodes(body, layout) if is_old else _nodes(_Numbers(body, *layout), is_new))
    ]
    for body in sections["ParametricNodes"]:
        if layout[0]:
            raise ValueError("$ParametricNodes in binary; save it without parametric coordinates")
        tables.append(np.array([line.split()[:4] for line in body.strip().splitlines()[1:]], float))
    nodes = np.vstack([np.zeros((0, 4)), *tables])
    grid, members, count = Grid(nodes[:, 1:]), defaultdict(list), 0
    try:
        for body in sections["Elements"]:
            for kind, block, tags in (
                _old_elements(body, layout)
                if is_old
                else _elements(_Numbers(body, *layout), is_new, physicals)
            ):
                grid.cells.append((kind, block[:, _ORDERS.get(kind, slice(None))]))
                for tag in filter(None, np.unique(tags).astype(int).tolist()):
                    group = Group(abs(tag), named.get((DIMENSIONS[family_of(kind)], abs(tag))))
                    members[group].append(count + np.flatnonzero((tags == tag).any(axis=1)))
                count += len(block)
    except _UnknownCell as error:
        grid.refuse(f"cells of the kind type {error}")
    grid.cells = renumbered(nodes[:, 0], grid.points, grid.cells) if len(nodes) else []
    grid.groups = {group: np.concatenate(rows) for group, rows in members.items()}
    return grid


def _kind(number: int) -> tuple[str, int]:
    """Returns the name of a type of element, and the number of its nodes."""
    from meshio.gmsh import gmsh_to_meshio_type

    if not (kind := gmsh_to_meshio_type.get(number) or _INCOMPLETE.get(number)):
        raise _UnknownCell(number)
    return kind, CORNERS.get(kind) or int(kind.removeprefix(family_of(kind)))


def _entities(numbers: _Numbers, is_new: bool, are_parts: bool) -> _Physicals:
    found = {}
    if are_parts:
        numbers.integers(2 * numbers.integers(2, "size")[1])
    for dimension, count in enumerate(numbers.integers(4, "size")):
        for _ in range(count):
            tag, *parent = numbers.integers(3 if are_parts else 1)
            if are_parts:
                numbers.counted()
            numbers.table(1, ("f8", 3 if is_new and not dimension else 6))
            physicals = numbers.counted()
            if dimension:
                numbers.counted()
            # The interface of two partitions inherits groups of a higher dimension.
            found[dimension, tag] = [] if is_new and parent and parent[0] != dimension else physicals
    return found


def _headers(numbers: _Numbers, is_new: bool) -> Iterator[tuple[int, int, int, int]]:
    """Yields the dimension, entity, type and length of each block in a section of version 4."""
    for _ in range(numbers.integers(4 if is_new else 2, "size")[0]):
        first, second, kind = numbers.integers(3)
        dimension, entity = (first, second) if is_new else (second, first)
        yield dimension, entity, kind, numbers.integers(1, "size")[0]
    numbers.finish()


def _nodes(numbers: _Numbers, is_new: bool) -> Iterator[Array]:
    for dimension, _, is_parametric, count in _headers(numbers, is_new):
        places = "f8", 3 + dimension * bool(is_parametric)
        if is_new:
            yield np.hstack([numbers.table(count, ("size", 1)), numbers.table(count, places)[:, :3]])
        else:
            yield numbers.table(count, ("i4", 1), places)[:, :4]


def _elements(numbers: _Numbers, is_new: bool, physicals: _Physicals) -> Iterator[_Block]:
    for dimension, entity, number, count in _headers(numbers, is_new):
        kind, nodes = _kind(number)
        table = numbers.table(count, ("size" if is_new else "i4", 1 + nodes))
        yield kind, table[:, 1:].astype(np.int64), np.tile(physicals.get((dimension, entity), []), (count, 1))


def _old_nodes(body: bytes, layout: tuple[bool, str, str]) -> Iterator[Array]:
    count, _, rest = body.lstrip().partition(b"\n")
    yield (numbers := _Numbers(rest, *layout)).table(int(count), ("i4", 1), ("f8", 3))
    numbers.finish()


def _old_elements(body: bytes, layout: tuple[bool, str, str]) -> list[_Block]:
    """Returns the elements of version 2, whose first tag is their physical group."""
    count, _, rest = body.lstrip().partition(b"\n")
    rows, at = [], 0
    if layout[0]:
        values = np.frombuffer(rest, layout[1] + "i4", len(rest) // 4).tolist()
        while at < len(values):
            number, length, tags = values[at : at + 3]
            width = 1 + max(tags, 0) + _kind(number)[1]
            starts = range(at + 3, min(at := at + 3 + max(length, 0) * width, len(values)), width)
            rows += [[number, tags, *values[start + 1 : start + width]] for start in starts]
    else:
        rows = [list(map(int, words[1:])) for line in rest.splitlines() if (words := line.split())]
    kinds = {number: _kind(number) for number in dict.fromkeys(row[0] for row in rows)}
    if len(rows) != int(count) or any(len(row) != 2 + row[1] + kinds[row[0]][1] for row in rows):
        raise ValueError("its elements do not fit their count or their types")
    tables = blocks_of((kinds[row[0]][0], [row[2] * (row[1] > 0), *row[2 + row[1] :]]) for row in rows)
    return [(kind, table[:, 1:], table[:, :1]) for kind, table in tables]
