"""Readers of simple meshes in text: OBJ, OFF, Triangle, COMSOL, Medit and SU2.

meshio and trimesh misread these: they drop lines, zones and blocks of nodes, or cut all faces as if convex.
"""

import re
from collections import defaultdict
from itertools import pairwise

import numpy as np

from fraclap.checks import Array
from fraclap.files.grids.grid import (
    CORNERS,
    Cells,
    Grid,
    Group,
    Source,
    blocks_of,
    face,
    joined,
    numbered_groups,
    renumbered,
)
from fraclap.files.text import TableError, numbers_in, word_rows

_OBJ_HARMLESS = re.compile(
    r"v[tnpc]|[ps]|mg|use(mtl|map)|(mtl|map)lib|lod|bevel|[cd]_interp|(shadow|trace)_obj|[cs]tech"
    # Comments, and what only frames the free-form statements that are refused.
    r"|cstype|deg|bmat|step|end|//.*"
)
# With the order that turns COMSOL's nodes into meshio's.
_COMSOL_CELLS = {
    "segments": ("line", [0, 1]),
    "triangles": ("triangle", [0, 1, 2]),
    "quadrilaterals": ("quad", [0, 1, 3, 2]),
    "tetrahedra": ("tetra", [0, 1, 2, 3]),
    "hexahedra": ("hexahedron", [0, 1, 3, 2, 4, 5, 7, 6]),
    "prisms": ("wedge", [0, 1, 2, 3, 4, 5]),
    "pyramids": ("pyramid", [0, 1, 3, 2, 4]),
}
# By the dimension and the nodes of a cell. The middle nodes of a quadratic tetrahedron are left out.
_TRIANGLE_CELLS = {
    (2, 3): ("triangle", [0, 1, 2]),
    (2, 6): ("triangle6", [0, 1, 2, 5, 3, 4]),
    (3, 4): ("tetra", [0, 1, 2, 3]),
    (3, 10): ("tetra", [0, 1, 2, 3]),
}
_MEDIT_CELLS = {
    "Edges": ("line", 2),
    "EdgesP2": ("line3", 3),
    "Triangles": ("triangle", 3),
    "TrianglesP2": ("triangle6", 6),
    "Quadrilaterals": ("quad", 4),
    "QuadrilateralsQ2": ("quad9", 9),
    "Tetrahedra": ("tetra", 4),
    "TetrahedraP2": ("tetra10", 10),
    "Pyramids": ("pyramid", 5),
    "Prisms": ("wedge", 6),
    "Hexahedra": ("hexahedron", 8),
    "Hexaedra": ("hexahedron", 8),
}
_MEDIT_HARMLESS = re.compile(
    r"MeshVersionFormatted|End|Identifier|Geometry|Corners|Ridges|AngleOfCornerBound|BoundingBox|Time"
    r"|Iterations|(Required|Normal|Tangent|SubDomainFrom|VertexOn|EdgeOn|SolAt|Parallel)\w+"
)
_SU2_CELLS = {1: "vertex", 3: "line", 5: "triangle", 9: "quad", 10: "tetra"}
_SU2_CELLS |= {12: "hexahedron", 13: "wedge", 14: "pyramid"}
_SU2_HARMLESS = re.compile(r"NZONE|NMARK|SEND_TO|AO[AS]_OFFSET|N?PERIODIC\w*|(FFD|BSPLINE)_\w+")


def read_obj(text: str, _: Source) -> Grid:
    """Reads the vertices, faces and lines. Objects and groups, o and g, are groups."""
    grid, points, names = Grid(), [], dict[str, list[str]]()
    cells, members = Cells(), defaultdict[str, list[int]](list)
    for number, (key, *words) in word_rows(text.replace("\\\n", " ")):
        if key == "v":
            points.append(numbers_in(words[:3], number))
            if len(points[-1]) != len(points[0]):
                raise TableError("the mesh is damaged: this vertex lacks a coordinate", number)
        elif key in ("f", "fo", "l"):
            labels = map(int, numbers_in((word.partition("/")[0] for word in words), number))
            corners = [label + len(points) if label < 0 else label - 1 for label in labels]
            if key != "l" and len(corners) < 3:
                raise TableError("the mesh is damaged: this face has fewer than 3 corners", number)
            made = list(map(face, pairwise(corners) if key == "l" else [corners]))
            for name in {name for own in names.values() for name in own}:
                members[name] += range(len(cells), len(cells) + len(made))
            cells += made
        elif key in ("g", "o"):
            names = names | {"g": words} if key == "g" else {"o": [" ".join(words)] * bool(words)}
        elif not _OBJ_HARMLESS.fullmatch(key):
            grid.refuse(f"statements such as {key[:40]!r} (line {number})")
    groups = {Group(name=name): np.array(rows) for name, rows in sorted(members.items()) if rows}
    return Grid(np.array(points), blocks_of(cells), groups, grid.refusal)


def read_off(text: str, _: Source) -> Grid:
    (_number, counts), *rows = word_rows(re.sub(r"(?m)^\s*(ST)?C?N?OFF", "", text, count=1))
    nodes, faces = map(int, counts[:2])
    # Rows of edges may follow the faces.
    if len(rows) < nodes + faces or any(
        len(words) > 3 and words[0].isdigit() for _, words in rows[nodes + faces :]
    ):
        raise ValueError("it has fewer or more rows than its header says")
    cells = []
    for number, (count, *words) in rows[nodes : nodes + faces]:
        if not 0 < int(count) <= len(words):
            raise TableError(f"the mesh is damaged: this face lacks its {count} corners", number)
        cells.append(face(list(map(int, words[: int(count)]))))
    return Grid(np.array([numbers_in(words[:3], number) for number, words in rows[:nodes]]), blocks_of(cells))


def read_triangle(text: str, source: Source) -> Grid:
    """Reads the .node file of Triangle or TetGen, and an .ele file beside it, whose regions are groups."""
    d, nodes = _counted_rows(text)
    grid = Grid(nodes[:, 1 : 1 + d])
    if (elements := source.text_of(source.path.with_suffix(".ele"))) is not None:
        corners, cells = _counted_rows(elements, has_region=True)
        if (d, corners) not in _TRIANGLE_CELLS:
            grid.refuse(f"cells with {corners} nodes in {d} dimensions")
            return grid
        kind, order = _TRIANGLE_CELLS[d, corners]
        grid.cells = renumbered(nodes[:, 0], grid.points, [(kind, cells[:, 1:][:, order])])
        grid.groups = numbered_groups(cells[:, -1]) if cells.shape[1] > 1 + corners else {}
    return grid


def _counted_rows(text: str, has_region: bool = False) -> tuple[int, Array]:
    """Returns the width that the first line states, and the rows with their labels and any attributes."""
    (first, header), *rows = word_rows(text)
    count, width, attributes = map(int, [*header, "0"][:3])
    if len(rows) != count:
        raise TableError(f"this line announces {count} rows, but {len(rows)} follow", first)
    for number, words in rows:
        if len(words) <= width:
            raise TableError(f"expected a label and {width} numbers", number)
    kept = min([1 + width + attributes * has_region, *(len(words) for _, words in rows)])
    return width, np.array([numbers_in(words[:kept], number) for number, words in rows]).reshape(-1, kept)


def read_comsol(text: str, _: Source) -> Grid:
    """Reads a sectionwise export. If it has the cells' variable dom, that makes the groups."""
    grid, count = Grid(), 0
    for name, body in re.findall(r"(?m)^% *(.*?)[ \t]*\n((?:(?!%).*\n?)*)", text):
        if not body.strip() or (name.startswith("Data") and name != "Data (dom)"):
            continue
        rows = np.array([numbers_in(words) for _, words in word_rows(re.sub("[,;]", " ", body))])
        kind, order = _COMSOL_CELLS.get(name[10:-1], ("", []))
        if name == "Coordinates" and not grid.points.size:
            grid.points = rows
        elif name == "Data (dom)":
            grid.groups = numbered_groups(rows) if rows.size == count else {}
        elif len(order) == rows.shape[1]:
            grid.cells.append((kind, rows[:, order].astype(np.int64) - 1))
            count += len(rows)
        else:
            grid.refuse(f"sections such as {name[:40]!r}")
    for name, found in (("Nodes", len(grid.points)), ("Elements", count)):
        if (stated := re.search(rf"(?m)^% {name}:\s*(\d+)", text)) and found < int(stated[1]):
            grid.refusal = grid.refusal or f"the mesh is damaged: it has {found} of its {stated[1]} {name}"
    return grid


def read_medit(text: str, _: Source) -> Grid:
    """Reads Medit's .mesh. The cells' references are groups."""
    grid, d, references = Grid(), 0, [np.zeros(0)]
    text = re.sub(r'#.*|"[^"]*"|(?m:^\s*(?:Identifier|Geometry)\s+.*)', "", text)
    parts = re.split(r"(?<!\S)([A-Za-z]\S*)", text)
    for name, words in zip(parts[1::2], map(str.split, parts[2::2]), strict=True):
        kind, width = _MEDIT_CELLS.get(name, ("", d))
        if name == "Dimension":
            d = int(words[0])
        elif kind or (name == "Vertices" and not grid.points.size):
            if len(words) != 1 + int(words[0]) * (width + 1):
                raise ValueError(f"its {name} do not fit their count")
            rows = np.array(words[1:], float).reshape(-1, width + 1)
            if kind:
                grid.cells.append((kind, rows[:, :-1].astype(np.int64) - 1))
                references.append(rows[:, -1])
            else:
                grid.points = rows[:, :-1]
        elif not _MEDIT_HARMLESS.fullmatch(name):
            grid.refuse(f"sections such as {name[:40]!r}")
    grid.groups = numbered_groups(np.concatenate(references))
    return grid


def read_su2(text: str, _: Source) -> Grid:
    """Reads an SU2 mesh. Its zones and its markers are groups."""
    zones = re.split(r"(?m)^[ \t]*IZONE\s*=.*", re.sub("%.*", "", text))
    return joined([_su2_zone(zone, number) for number, zone in enumerate(zones[1:] or zones, 1)])


def _su2_zone(text: str, zone: int) -> Grid:
    grid, d, marker, cells = Grid(), 0, "", Cells()
    parts = re.split(r"(?m)^[ \t]*(\w+)[ \t]*=(.*)", text)
    for key, value, body in zip(parts[1::3], map(str.strip, parts[2::3]), parts[3::3], strict=True):
        rows, first = [words for _, words in word_rows(body)], len(cells)
        if key in ("NPOIN", "NELEM", "MARKER_ELEMS") and len(rows) != int(value.split()[0]):
            raise ValueError(f"{key}= {value}, but {len(rows)} rows follow")
        if key == "NDIME":
            d = int(value)
        elif key == "MARKER_TAG":
            marker = value
        elif key == "NPOIN" and not grid.points.size:
            grid.points = np.array([numbers_in(words[:d]) for words in rows])
        elif key in ("NELEM", "MARKER_ELEMS"):
            for number, *nodes in (map(int, words) for words in rows):
                if kind := _SU2_CELLS.get(number):
                    cells.append((kind, nodes[: CORNERS[kind]]))
                else:
                    grid.refuse(f"cells of the kind type {number}")
            group = Group(zone) if key == "NELEM" else Group(name=marker)
            grid.groups |= {group: np.arange(first, len(cells))} if len(cells) > first else {}
        elif not _SU2_HARMLESS.fullmatch(key):
            grid.refuse(f"sections such as {key[:40]}=")
    grid.cells = blocks_of(cells)
    return grid
