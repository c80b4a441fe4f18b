"""Writes values onto the user's own mesh, for ParaView."""

import io
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, redirect_stderr
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import BinaryIO

import numpy as np

from fraclap.checks import Array
from fraclap.errors import InputError
from fraclap.files.formats import format_of, opened
from fraclap.files.grids.grid import Cells, Grid, padded
from fraclap.files.grids.reading import read_grid

_QUADRATIC = ("line3", "triangle6", "quad8", "quad9", "tetra10", "hexahedron20", "hexahedron27")


@contextmanager
def vtu_writer(
    file: BinaryIO, d: int, names: Sequence[str], source: Path | None, times: Sequence[float]
) -> Iterator[Callable[[Array], None]]:
    """Points without cells become vertices. Each of several `times` gets arrays of its own."""
    import meshio

    if d > 3:
        raise InputError(f"a .vtu file holds three coordinates at most, but d = {d}: write .csv or .npy")
    grid = _mesh_of(source)
    blocks: list[Array] = []
    yield blocks.append
    rows = np.vstack(blocks).reshape(-1, max(len(times), 1), d + len(names))
    values = {name: rows[:, 0, d + column] for column, name in enumerate(names)}
    if len(times) > 1:
        values = {
            f"{name} at t={t:.12g}": rows[:, moment, d + column]
            for column, name in enumerate(names)
            for moment, t in enumerate(times)
            if name != "t"
        }
    points = padded(grid.points if grid else rows[:, 0, :d], 3)
    cells = (grid and grid.cells) or [("vertex", np.arange(len(points))[:, None])]
    with TemporaryDirectory() as folder, redirect_stderr(io.StringIO()):
        meshio.vtu.write(Path(folder, "u.vtu"), meshio.Mesh(points, cells, values))
        file.write(Path(folder, "u.vtu").read_bytes())


def _mesh_of(source: Path | None) -> Grid | None:
    if source is None or not source.is_file():
        return None
    with opened(source, "points from") as file:
        if not (format_name := format_of(file)):
            return None
        grid = read_grid(file, format_name)
        return Grid(grid.points, _known_to_vtk(grid.whole_cells()))


def _known_to_vtk(cells: Cells) -> Cells:
    """A cell of any other high order keeps only its corners."""
    corners = {"line": 2, "triangle": 3, "quad": 4, "tetra": 4, "pyramid": 5, "wedge": 6, "hexahedron": 8}
    return [
        (family, block[:, : corners[family]])
        if (family := kind.rstrip("0123456789")) in corners and kind not in _QUADRATIC
        else (kind, block)
        for kind, block in cells
    ]
