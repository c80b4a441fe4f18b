"""The nodes and elements of an Abaqus or CalculiX input file, with each instance of a part in its place."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from fraclap.files.grids.grid import Grid, joined, padded, renumbered
from fraclap.files.text import TableError, decoded, numbers_in

# A family's name, which the number of nodes follows, and the kinds of cell by that number.
_FAMILIES = {
    r"(?:C|DCC?|AC|EC|COH|Q)3D|SC": {
        4: "tetra", 5: "pyramid", 6: "wedge", 8: "hexahedron", 10: "tetra10", 20: "hexahedron20"
    },
    r"CP[ES]G?|CG?AX|(?:DCC?|AC)(?:2D|AX)|COH2D|(?:M|R|SFM)3D|D?S|STRI": {
        3: "triangle", 4: "quad", 6: "triangle6", 8: "quad8", 9: "quad9"
    },
    r"T[23]D|R2D|DC1D": {2: "line", 3: "line3"},
}  # fmt: skip
_WITHOUT_AREA = r"B\d|PIPE|RB|CONN|SPRING|DASHPOT|MASS|ROTARY|DCOUP|GAP|FRAME|ELBOW"
_MOVING_NODES = ("ngen", "nfill", "ncopy", "nmap", "system")
_DEEPEST_INCLUDE = 8


@dataclass
class _Block:
    keyword: str
    options: dict[str, str]
    line: int
    rows: list[list[str]] = field(default_factory=list)


def read_abaqus(text: str, path: Path) -> Grid:
    model: list[_Block] = []
    parts: dict[str, list[_Block]] = {}
    instances, current = [], model
    for block in _blocks(text, path, 0):
        is_curved = block.keyword == "node" and block.options.get("system", "R").upper() != "R"
        if is_curved or (block.keyword in _MOVING_NODES and block.rows):
            raise TableError("nodes that Abaqus generates or moves are not read. Export the mesh", block.line)
        if block.keyword == "part":
            current = parts.setdefault(block.options["name"].lower(), [])
        elif block.keyword == "instance":
            current = list(parts.get(block.options.get("part", "").lower(), []))
            instances.append((current, block))
        elif block.keyword in ("endpart", "endinstance"):
            current = model
        elif block.keyword in ("node", "element") and block.rows:
            current.append(block)
    grids = [_placed(_grid(blocks), instance) for blocks, instance in instances if blocks]
    grids += [_grid(blocks) for blocks in [*([] if instances else parts.values()), model] if blocks]
    return joined(grids) if grids else Grid(np.zeros(0))


def _blocks(text: str, path: Path, depth: int) -> Iterator[_Block]:
    block = _Block("", {}, 0)
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        if line.startswith("**") or not line:
            continue
        if not line.startswith("*"):
            block.rows.append(line.rstrip(", ").split(","))
            continue
        yield block
        keyword, *settings = line[1:].split(",")
        options = {
            key.strip().lower(): value.strip('" ') for key, _, value in (s.partition("=") for s in settings)
        }
        block = _Block(keyword.replace(" ", "").lower(), options, number)
        if block.keyword in ("include", "node", "element") and "input" in options:
            other = path.parent / options["input"]
            if depth == _DEEPEST_INCLUDE or not other.is_file():
                raise TableError(
                    f"the included file {options['input']} is missing, or includes itself", number
                )
            first, *later = _blocks(decoded(other.read_bytes()), other, depth + 1)
            if block.keyword == "include" and first.rows:
                raise TableError("an included file must start with a keyword", number)
            block.rows = first.rows
            yield from [block, *later]
            block = _Block("", {}, 0)
    yield block


def _grid(blocks: list[_Block]) -> Grid:
    # A blank coordinate is zero, and a normal may follow the three.
    rows = [
        numbers_in((cell.strip() or "0" for cell in row[:4]), block.line)
        for block in blocks
        if block.keyword == "node"
        for row in block.rows
    ]
    width = max(map(len, rows))
    nodes = np.array([row + [0] * (width - len(row)) for row in rows])
    grid = Grid(nodes[:, 1:])
    for block in (block for block in blocks if block.keyword == "element"):
        name = block.options.get("type", "").upper()
        if known := _kind(name):
            cells = np.array([int(cell) for row in block.rows for cell in row]).reshape(-1, 1 + known[1])
            grid.cells.append((known[0], renumbered(nodes[:, 0], cells[:, 1:])))
        elif not re.match(_WITHOUT_AREA, name):
            grid.unread = name
    return grid


def _kind(name: str) -> tuple[str, int] | None:
    for family, kinds in _FAMILIES.items():
        match = re.match(rf"(?:{family})(\d+)", name.replace("STRI65", "STRI6"))
        if match and int(match[1]) in kinds:
            return kinds[int(match[1])], int(match[1])
    return None


def _placed(grid: Grid, instance: _Block) -> Grid:
    """An instance's first row shifts it. A second gives two points of an axis, and degrees to turn by."""
    from scipy.spatial.transform import Rotation

    rows = [np.array(numbers_in(row, instance.line)) for row in instance.rows]
    if rows:
        grid.points = padded(grid.points, 3) + padded(rows[0][None], 3)
    if len(rows) > 1:
        origin, axis = rows[1][:3], rows[1][3:6] - rows[1][:3]
        turn = Rotation.from_rotvec(axis / np.linalg.norm(axis) * rows[1][6], degrees=True)
        grid.points = origin + turn.apply(grid.points - origin)
    return grid
