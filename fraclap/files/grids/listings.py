"""Formats that list a node or a cell on each line: OBJ, OFF, Triangle's and COMSOL's."""

import re
from itertools import pairwise
from pathlib import Path

import numpy as np

from fraclap.checks import Array
from fraclap.files.grids.grid import Grid, face_blocks, renumbered
from fraclap.files.text import TableError, decoded, numbers_in, word_rows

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


def read_obj(text: str, _: Path) -> Grid:
    points: list[list[float]] = []
    faces: list[list[int]] = []
    unread = None
    for number, (key, *words) in word_rows(text.replace("\\\n", " ")):
        if key == "v":
            points.append(numbers_in(words[:3], number))
            if len(points[-1]) != len(points[0]):
                raise TableError("the mesh is damaged: this vertex lacks a coordinate", number)
        elif key in ("f", "l"):
            labels = map(int, numbers_in((word.partition("/")[0] for word in words), number))
            corners = [label + len(points) if label < 0 else label - 1 for label in labels]
            faces += [corners] if key == "f" else map(list, pairwise(corners))
        elif key in ("curv", "surf"):
            unread = "free-form curve or surface"
    return Grid(np.array(points), face_blocks(faces), unread)


def read_off(text: str, _: Path) -> Grid:
    (_number, counts), *rows = word_rows(re.sub(r"(?m)^\s*(ST)?C?N?OFF", "", text, count=1))
    nodes, faces = map(int, counts[:2])
    if len(rows) < nodes + faces:
        raise ValueError("it has fewer rows than its header says")
    corners = [
        [int(word) for word in words[1 : 1 + int(words[0])]] for _, words in rows[nodes : nodes + faces]
    ]
    return Grid(
        np.array([numbers_in(words[:3], number) for number, words in rows[:nodes]]), face_blocks(corners)
    )


def read_triangle(text: str, path: Path) -> Grid:
    """Reads the .node file of Triangle or TetGen, and the cells of an .ele file beside it."""
    d, nodes = _counted_rows(text)
    grid = Grid(nodes[:, 1 : 1 + d])
    if path.with_suffix(".ele").is_file():
        corners, cells = _counted_rows(decoded(path.with_suffix(".ele").read_bytes()))
        kind, order = _TRIANGLE_CELLS[d, corners]
        grid.cells = [(kind, renumbered(nodes[:, 0], cells[:, 1:][:, order]))]
    return grid


def read_comsol(text: str, _: Path) -> Grid:
    grid = Grid(np.zeros(0))
    for name, body in re.findall(r"(?m)^% (Coordinates|Elements \(.*\))[ \t]*\n([^%]*)", text):
        rows = np.array([numbers_in(words) for _, words in word_rows(re.sub("[,;]", " ", body))])
        kind, order = _COMSOL_CELLS.get(name[10:-1], ("", []))
        if name == "Coordinates":
            grid.points = rows
        elif len(order) == rows.shape[1]:
            grid.cells.append((kind, rows[:, order].astype(np.int64) - 1))
        else:
            grid.unread = name[10:-1]
    return grid


def _counted_rows(text: str) -> tuple[int, Array]:
    """Returns the width that the first line states, and the rows with their labels."""
    (first, header), *rows = word_rows(text)
    count, width = map(int, header[:2])
    if len(rows) != count:
        raise TableError(f"this line announces {count} rows, but {len(rows)} follow", first)
    for number, words in rows:
        if len(words) <= width:
            raise TableError(f"expected a label and {width} numbers", number)
    return width, np.array([numbers_in(words[: 1 + width], number) for number, words in rows])
