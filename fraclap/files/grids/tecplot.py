"""Tecplot's text format: ordered and finite-element zones, packed by point or by block."""

import math
import re
from pathlib import Path

import numpy as np

from fraclap.checks import Array
from fraclap.files.grids.grid import Cells, Grid, joined
from fraclap.files.header import coordinate_columns, coordinate_names, plain_name
from fraclap.files.text import TableError, numbers_in

_ELEMENTS = {
    "LINESEG": ("line", 2),
    "TRIANGLE": ("triangle", 3),
    "QUADRILATERAL": ("quad", 4),
    "TETRAHEDRON": ("tetra", 4),
    "BRICK": ("hexahedron", 8),
}
_CORNERS = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1)]
_QUOTED = re.compile(r'"[^"]*"')
_FIRST_NUMBERS = re.compile(r"^[ \t]*[-+.\d][-+.\d\seEdD,*]*?$", re.MULTILINE)
_RECORD = r"(?im)^[ \t]*(?=(?:ZONE|TEXT|GEOMETRY|TITLE|FILETYPE|DATASETAUXDATA|VARAUXDATA|CUSTOMLABELS)\b)"


def read_tecplot(text: str, _: Path) -> Grid:
    text = re.sub(r"(?m)^[ \t]*#.*", "", text)
    listed = re.search(r'(?i)\bVARIABLES\s*=\s*(.*(?:\n\s*".*)*)', text)
    if not listed:
        raise TableError("this Tecplot file has no line VARIABLES, which names the coordinates")
    words = re.findall(r'"[^"]*"|\'[^\']*\'|[^\s,]+', listed[1])
    names = [plain_name(word.strip("\"'")) for word in words]
    columns = coordinate_columns(names, max(len(coordinate_names(names)), 1), None)
    records = re.split(_RECORD, text[listed.end() :])
    zones = [record for record in records if record[:4].upper() == "ZONE"] or ["".join(records)]
    grids: list[Grid] = []
    for zone in zones:
        start = match.start() if (match := _FIRST_NUMBERS.search(zone)) else len(zone)
        header = _QUOTED.sub('""', zone[:start]).upper()
        # A zone that shares the coordinates has no nodes of its own.
        if grids and re.search(r"\b(VARSHARELIST|D)\s*=", header):
            continue
        grids.append(_zone(header, _values(zone[start:]), len(names), columns))
    return joined(grids)


def _values(text: str) -> Array:
    """3*0.5 stands for three times 0.5."""
    words = [word.rpartition("*") for word in text.replace(",", " ").split()]
    return np.repeat(numbers_in(word[2] for word in words), [int(word[0] or 1) for word in words])


def _zone(header: str, values: Array, width: int, columns: list[int]) -> Grid:
    keys = dict(re.findall(r"(\w+)\s*=\s*(\w+)", header))
    element = keys.get("ET") or keys.get("ZONETYPE", "ORDERED").removeprefix("FE")
    shape = [int(keys.get(axis, 1)) for axis in "IJK"]
    if "I" not in keys:
        shape[0] = len(values) // width
    nodes = int(keys.get("N") or keys.get("NODES") or math.prod(shape))
    is_finite = element != "ORDERED" or keys.get("F", "").startswith("FE")
    elements = int(keys.get("E") or keys.get("ELEMENTS") or math.prod(max(n - 1, 1) for n in shape))
    packing = keys.get("DATAPACKING") or keys.get("F") or "POINT"
    in_cells = _in_cells(header)
    lengths = [elements if column + 1 in in_cells else nodes for column in range(width)]
    kind, corners = _ELEMENTS.get(element, ("", 0))
    rest = values[sum(lengths) :]
    if len(values) < sum(lengths) or ((kind or not is_finite) and len(rest) != corners * elements):
        raise TableError(f"a Tecplot zone has {len(values)} numbers, which does not fit its header")
    if packing.endswith("BLOCK"):
        points = np.column_stack([values[sum(lengths[:column]) :][:nodes] for column in columns])
    else:
        points = values[: nodes * width].reshape(nodes, width)[:, columns]
    if not is_finite:
        return Grid(points, _lattice_cells(shape))
    return (
        Grid(points, [(kind, rest.reshape(-1, corners).astype(np.int64) - 1)])
        if kind
        else Grid(points, [], element)
    )


def _in_cells(header: str) -> set[int]:
    """Lists the variables, counted from 1, that have a value for each cell."""
    found: set[int] = set()
    for listed in re.findall(r"\[([-\d,\s]+)\]\s*=\s*CELLCENTERED", header):
        for first, last in re.findall(r"(\d+)(?:\s*-\s*(\d+))?", listed):
            found.update(range(int(first), int(last or first) + 1))
    if plain := re.search(r"VARLOCATION\s*=\s*\(([A-Z,\s]+)\)", header):
        found.update(k for k, place in enumerate(plain[1].split(","), 1) if "CELL" in place)
    return found


def _lattice_cells(shape: list[int]) -> Cells:
    rows = np.arange(math.prod(shape)).reshape(shape, order="F").squeeze()
    if not rows.ndim:
        return []
    corners = [
        rows[
            tuple(slice(shift, length - 1 + shift) for shift, length in zip(corner, rows.shape, strict=False))
        ]
        for corner in _CORNERS[: 2**rows.ndim]
    ]
    return [(("line", "quad", "hexahedron")[rows.ndim - 1], np.stack(corners, -1).reshape(-1, len(corners)))]
