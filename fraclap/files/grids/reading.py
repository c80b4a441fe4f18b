"""Hands a mesh to the reader of its format."""

import io
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from fraclap.files.grids.abaqus import read_abaqus
from fraclap.files.grids.grid import Grid
from fraclap.files.grids.libraries import (
    by_meshio_as_text,
    read_gmsh,
    read_nastran,
    read_ply,
    read_stl,
    read_vtk,
)
from fraclap.files.grids.listings import read_comsol, read_obj, read_off, read_triangle
from fraclap.files.grids.tecplot import read_tecplot
from fraclap.files.text import TableError, decoded

_OF_BYTES: dict[str, Callable[[bytes], Grid]] = {
    "Gmsh": read_gmsh,
    "Medit": partial(by_meshio_as_text, "medit", ".mesh"),
    "SU2": partial(by_meshio_as_text, "su2", ".su2"),
    "Nastran": read_nastran,
    "VTK": partial(read_vtk, "vtk"),
    "VTK XML": partial(read_vtk, "vtu"),
    "PLY": read_ply,
    "STL": read_stl,
}
# meshio and trimesh misread these: they drop lines and blocks of nodes, or cut faces as if all were convex.
_OF_TEXT: dict[str, Callable[[str, Path], Grid]] = {
    "OBJ": read_obj,
    "OFF": read_off,
    "Abaqus": read_abaqus,
    "Tecplot": read_tecplot,
    "Triangle": read_triangle,
    "COMSOL sectionwise": read_comsol,
}


def read_grid(file: io.BufferedReader, format_name: str) -> Grid:
    if format_name not in _OF_BYTES | _OF_TEXT:
        raise TableError(f"this is {format_name}, which is read only as the outline of a polygon")
    content = file.read()
    try:
        if format_name in _OF_TEXT:
            grid = _OF_TEXT[format_name](decoded(content), Path(file.name))
        else:
            is_text = "\0" not in (text := decoded(content))
            grid = _OF_BYTES[format_name](text.encode() if is_text else content)
        grid.points = np.array(grid.points, dtype=np.float64, ndmin=2)
    except (TableError, MemoryError):
        raise
    except Exception as error:
        # A library can raise anything on a broken file.
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise TableError(
            f"this {format_name} file is damaged, or of a kind that is not read ({cause})"
        ) from None
    if not (grid.points.size and np.isfinite(grid.points).all()):
        raise TableError(f"this {format_name} file is damaged: it has no nodes, or one that is not finite")
    grid.cells = [(kind, block) for kind, block in grid.cells if len(block)]
    return grid
