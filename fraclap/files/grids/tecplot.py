"""Reads Tecplot's text format: ordered and finite-element zones, packed by point or by block."""

import math
import re
from typing import Any

import numpy as np

from fraclap.checks import Array
from fraclap.files.frames import coordinate_columns, coordinate_names, plain_name
from fraclap.files.grids.grid import Cells, Grid, Group, Source
from fraclap.files.text import TableError, numbers_in

_CELLS = {
    "LINESEG": ("line", 2),
    "TRIANGLE": ("triangle", 3),
    "QUADRILATERAL": ("quad", 4),
    "TETRAHEDRON": ("tetra", 4),
    "BRICK": ("hexahedron", 8),
}
_BRICK_CORNERS = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1)]
_FIRST_NUMBERS = re.compile(r"^[ \t]*[-+.\d][-+.\d\seEdD,*]*?$", re.MULTILINE)
_QUOTED = "\"[^\"]*\"|'[^']*'"
_RECORDS = "ZONE|TEXT|GEOMETRY|TITLE|FILETYPE|DATASETAUXDATA|VARAUXDATA|CUSTOMLABELS"
_KEYS = re.compile(
    r"[TCIJKNEFD]|ET|DT|NV|NODES|ELEMENTS|FACES|ZONETYPE|DATAPACKING|VARLOCATION|(VARSHARE|PASSIVEVAR)LIST"
    r"|CONNECTIVITYSHAREZONE|STRANDID|SOLUTIONTIME|PARENTZONE|(FE)?FACENEIGHBOR\w+|(TOTAL)?NUM\w+"
)


def read_tecplot(text: str, _: Source) -> Grid:
    """Reads the zones, each of which is a group. One that shares all coordinates has no nodes of its own."""
    text = re.sub(r"(?m)^[ \t]*#.*", "", text)
    listed = re.search(r'(?i)\bVARIABLES\s*=\s*(.*(?:\n\s*".*)*)', text)
    row = _FIRST_NUMBERS.search(text)
    if listed:
        words = re.findall(rf"{_QUOTED}|[^\s,]+", listed[1])
    elif row and len(values := _zone_values(row[0])) < 4 and "BLOCK" not in text.upper():
        words = list("xyz"[: len(values)])
    else:
        raise TableError("this Tecplot file has no line VARIABLES, which names the coordinates")
    names = [plain_name(word.strip("\"'")) for word in words]
    columns = coordinate_columns(names, max(len(coordinate_names(names)), 1), None)
    records = re.split(rf"(?im)^[ \t]*(?=(?:{_RECORDS})\b)", text[listed.end() if listed else 0 :])
    zones = [record for record in records if record[:4].upper() == "ZONE"] or ["".join(records)]
    grid, count = Grid(np.zeros((0, len(columns)))), 0
    earlier: list[tuple[Array, Cells]] = []
    firsts: list[int] = []
    for number, zone in enumerate(zones, 1):
        start = match.start() if (match := _FIRST_NUMBERS.search(zone)) else len(zone)
        header = re.sub(rf"(?i)(AUXDATA\s+\S+\s*=\s*)?({_QUOTED})", '""', zone[:start]).upper()
        points, cells = _zone(header, _zone_values(zone[start:]), len(names), columns, earlier, grid)
        same = [first for first, (own, _) in zip(firsts, earlier, strict=True) if own is points]
        firsts.append(same[0] if same else len(grid.points))
        earlier.append((points, cells))
        grid.points = grid.points if same else np.vstack([grid.points, points])
        for kind, block in cells:
            grid.cells.append((kind, np.where((block < 0) | (block >= len(points)), -1, block + firsts[-1])))
            title = re.search(rf"(?i)\bT\s*=\s*({_QUOTED}|[^\s,]+)", zone[:start])
            group = Group(number, title[1].strip("\"' ") or None if title else None)
            grid.groups[group], count = count + np.arange(len(block)), count + len(block)
    return grid


def _zone_values(text: str) -> Array:
    """Returns the numbers in a text, where 3*0.5 stands for three times 0.5."""
    words = [word.rpartition("*") for word in text.replace(",", " ").split()]
    return np.repeat(numbers_in(word[2] for word in words), [int(word[0] or 1) for word in words])


def _zone(
    header: str, values: Array, width: int, columns: list[int], earlier: list[tuple[Array, Cells]], grid: Grid
) -> tuple[Array, Cells]:
    """Returns a zone's nodes and cells, given those of the zones before. What it cannot read, it refuses."""
    keys = dict(re.findall(r"(\w+)\s*=\s*(\w*)", header))
    element = keys.get("ET") or keys.get("ZONETYPE", "ORDERED").removeprefix("FE")
    is_finite = element != "ORDERED" or keys.get("F", "").startswith("FE")
    kind, corners = _CELLS.get(element, ("", 0))
    for key in (key for key in keys if not _KEYS.fullmatch(key)):
        grid.refuse(f"zones with the key {key}")
    if is_finite and not kind:
        grid.refuse(f"cells of the kind {element}")
    shared, old = dict[int, int](), _value("D", header)
    for listed, zone in re.findall(r"\[(.*?)\](?:\s*=\s*(\d+))?", _value("VARSHARELIST", header)):
        shared |= dict.fromkeys(_variables(listed), int(zone or 0) - 1)
    shared |= dict.fromkeys(_variables(old), -1)
    absent = shared.keys() | _variables(_value("PASSIVEVARLIST", header))
    own = [column for column in range(width) if column not in absent]
    shape = [int(keys.get(axis, 1)) for axis in "IJK"]
    if "I" not in keys:
        shape[0] = len(values) // max(len(own), 1)
    nodes = int(keys.get("N") or keys.get("NODES") or math.prod(shape))
    elements = int(keys.get("E") or keys.get("ELEMENTS") or math.prod(max(n - 1, 1) for n in shape))
    in_cells = _in_cells(_value("VARLOCATION", header))
    lengths = [elements if column in in_cells else nodes for column in own]
    rest, shares_cells = values[sum(lengths) :], "CONNECTIVITYSHAREZONE" in keys or "FECONNECT" in old
    expected = 0 if shares_cells else corners * elements
    if len(values) < sum(lengths) or ((kind or not is_finite) and len(rest) != expected):
        raise TableError(f"a Tecplot zone has {len(values)} numbers, which does not fit its header")
    if (keys.get("DATAPACKING") or keys.get("F") or "POINT").endswith("BLOCK"):
        data = dict(zip(own, np.split(values, np.cumsum(lengths, dtype=int)), strict=False))
    else:
        data = dict(zip(own, values[: nodes * len(own)].reshape(nodes, len(own)).T, strict=True))
    data |= {column: earlier[shared[column]][0][:, k] for k, column in enumerate(columns) if column in shared}
    points = np.column_stack([data.get(column, np.zeros(nodes)) for column in columns])
    if shared.keys() >= set(columns) and np.array_equal(points, same := earlier[shared[columns[0]]][0]):
        points = same
    if not is_finite:
        return points, _lattice_cells(shape)
    if shares_cells:
        return points, earlier[int(keys.get("CONNECTIVITYSHAREZONE", 0)) - 1][1]
    return points, [(kind, rest.reshape(-1, corners).astype(np.int64) - 1)] if kind and elements else []


def _value(key: str, header: str) -> str:
    """Returns what stands in brackets after a key."""
    return match[1] if (match := re.search(rf"\b{key}\s*=\s*(\(.*?\)|\[.*?\])", header, re.DOTALL)) else ""


def _variables(listed: str) -> set[int]:
    """Returns the variables in a list such as 1, 3-5, counted from 0."""
    spans = re.findall(r"(\d+)(?:\s*-\s*(\d+))?", listed)
    return {k for first, last in spans for k in range(int(first) - 1, int(last or first))}


def _in_cells(locations: str) -> set[int]:
    """Returns the variables that have a value for each cell."""
    if "[" not in locations:
        return {k for k, place in enumerate(locations.split(",")) if "CELL" in place}
    return _variables(",".join(re.findall(r"\[([-\d,\s]+)\]\s*=\s*CELLCENTERED", locations)))


def _lattice_cells(shape: list[int]) -> Cells:
    rows = np.arange(math.prod(shape)).reshape(shape, order="F").squeeze()
    if rows.size < 2:
        return []
    windows: Any = np.lib.stride_tricks.sliding_window_view(rows, (2,) * rows.ndim)
    corners = [windows[..., *corner[: rows.ndim]].ravel() for corner in _BRICK_CORNERS[: 2**rows.ndim]]
    return [(("line", "quad", "hexahedron")[rows.ndim - 1], np.column_stack(corners))]
