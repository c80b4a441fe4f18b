"""Reads a mesh in any known format, once: through meshio, trimesh or VTK where they are reliable."""

import hashlib
import io
import json
import re
import subprocess
import sys
import warnings
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stderr
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from fraclap.files.grids import text_formats
from fraclap.files.grids.abaqus import read_abaqus
from fraclap.files.grids.gmsh import read_gmsh
from fraclap.files.grids.grid import Grid, Group, Source, blocks_of, face, material_groups
from fraclap.files.grids.nastran import read_nastran
from fraclap.files.grids.tecplot import read_tecplot
from fraclap.files.text import TableError, decoded

_PLY_ELEMENTS = re.compile(r"vertex|face|edges|tristrips|material|camera|range_grid|multi_texture_\w+")
# The bit of vtkGhostType that blanks a cell.
_HIDDEN = 32
# The last meshes read: a command has one for its domain and one for its points, and asks for each again.
_RECENT: deque[tuple[Any, Source, Grid]] = deque(maxlen=2)


def _by_meshio(module: str, content: bytes) -> tuple[Grid, dict[str, Any]]:
    """Returns the mesh, and the arrays of its cells."""
    import meshio

    remarks = io.StringIO()
    with _copy(content, module) as path, redirect_stderr(remarks), warnings.catch_warnings(action="ignore"):
        # `meshio.read` would end the process on an error.
        mesh = getattr(meshio, module).read(path)
    cells = [(b.type, b.data if "polyh" in b.type else b.data.astype(np.int64)) for b in mesh.cells]
    grid = Grid(mesh.points, cells)
    if skipped := re.search(r"cannot handle \((type \d+)", " ".join(remarks.getvalue().split())):
        grid.refusal = f"cells of the kind {skipped[1]} need the extra vtk, as in pip install '.[vtk]'"
    return grid, {name: np.concatenate(blocks) for name, blocks in mesh.cell_data.items()}


def _read_vtk(module: str, content: bytes) -> Grid:
    """Reads the usual grids by meshio, and any other data set by VTK itself, which is large."""
    stated = dict(re.findall(rb"(?m)^(CELLS|CELL_TYPES) +(\d+)", content))
    if len(stated) == 2 and int(stated[b"CELLS"]) - (b"\nOFFSETS" in content) != int(stated[b"CELL_TYPES"]):
        raise ValueError("its CELLS and CELL_TYPES differ in number")
    try:
        # meshio keeps only the last piece's cells.
        if content.count(b"<Piece") > 1:
            raise ValueError("it has several pieces")
        grid, arrays = _by_meshio(module, content)
        # It also loses the arrays of polygons in the legacy format, and mixes up those of polyhedra.
        kinds = "".join(kind for kind, _ in grid.cells)
        is_doubtful = ("polyh" in kinds and arrays) or ("polygon" in kinds and b"\nCELL_DATA" in content)
        if not ((grid.refusal or is_doubtful) and find_spec("vtkmodules")):
            return _with_arrays(grid, {} if is_doubtful else arrays)
    except Exception as error:
        if not find_spec("vtkmodules"):
            raise TableError(
                f"this VTK file is damaged, or needs VTK itself ({error}): install the extra, as in "
                "pip install '.[vtk]', or save it as an unstructured grid, .vtu"
            ) from None
    # VTK runs in a process of its own, since it crashes or hangs on some damaged files.
    with _copy(content, module) as path:
        command = [sys.executable, "-P", str(Path(__file__).with_name("vtk_conversion.py")), str(path)]
        process = subprocess.run(command, capture_output=True, timeout=120 + len(content) / 1e4)
    if process.returncode:
        raise ValueError("it is not one whole data set; ParaView's Merge Blocks joins several")
    points, cells, arrays = json.loads(process.stdout)
    grid = Grid(points, blocks_of(cells))
    for kind, _ in (block for block in grid.cells if block[0].startswith("type")):
        grid.refuse(f"cells of the kind {kind}")
    return _with_arrays(grid, {name: np.array(values) for name, values in arrays.items()})


def _with_arrays(grid: Grid, arrays: dict[str, Any]) -> Grid:
    """Returns the grid without its blanked cells, and with the groups that an array of materials makes."""
    if not (is_shown := np.ravel(arrays.get("vtkGhostType", 0)).astype(int) & _HIDDEN == 0).all():
        cells = ((kind, cell) for kind, block in grid.cells for cell in block)
        grid.cells = blocks_of(cell for cell, shown in zip(cells, is_shown, strict=True) if shown)
        arrays = {name: values[is_shown] for name, values in arrays.items()}
    grid.groups = material_groups(arrays)
    return grid


def _read_stl(content: bytes) -> Grid:
    """Reads an STL file, whose solids are groups. The nodes are the distinct corners, in order of use."""
    from trimesh.exchange.stl import load_stl

    loaded = load_stl(io.BytesIO(content))
    solids = loaded.get("geometry", {None: loaded})
    corners = np.vstack([np.zeros((0, 3)), *(solid["vertices"] for solid in solids.values())])
    _, firsts, rows = np.unique(corners, axis=0, return_index=True, return_inverse=True)
    ranks, names = np.argsort(np.argsort(firsts)), []
    grid = Grid(corners[np.sort(firsts)], [("triangle", ranks[rows.ravel()].reshape(-1, 3))])
    if b"\0" not in content:
        # trimesh renames a solid whose name an earlier one has.
        names = re.findall(r"(?im)^[ \t]*solid[ \t]*(.*)\n\s*(?:facet|color)", text := decoded(content))
        # trimesh looks for vertices between solid and endsolid, and for nothing else.
        words = re.findall(r"(?m)^[ \t]*([a-z]\w*)", text.lower())
        if not 3 * words.count("facet") == words.count("vertex") == len(corners):
            raise ValueError("a facet lacks its three vertices, or lies in no whole solid")
        for word in sorted(set(words)):
            if not word.startswith(("solid", "facet", "outer", "vertex", "color", "end")):
                grid.refuse(f"statements such as {word[:40]!r}")
    first, names = 0, names if len(names) == len(solids) else [""] * len(solids)
    for number, (name, solid) in enumerate(zip(names, solids.values(), strict=True), 1):
        members = np.arange(first, first := first + len(solid["faces"]))
        grid.groups[Group(number, name.strip() or None)] = members
    return grid


def _read_ply(content: bytes) -> Grid:
    """Reads a PLY file, with the faces as trimesh parsed them, before it cut them into fans."""
    from trimesh.exchange.ply import load_ply

    header, end, body = content.partition(b"end_header")
    if not end:
        raise ValueError("its header has no end")
    is_binary = b"format binary" in header
    # Under their own name trimesh would chain the edges into paths, at which its older versions fail.
    whole = re.sub(rb"(element\s+edge)\b", rb"\1s", header) + end + body
    whole = whole if is_binary else re.sub(rb"\n\s*\n", b"\n", whole)
    try:
        elements = load_ply(io.BytesIO(whole), fix_texture=False, skip_materials=True)["metadata"]["_ply_raw"]
    except ValueError:
        if not is_binary:
            raise
        # Binary faces of several lengths.
        return _with_arrays(*_by_meshio("ply", content.replace(b"vertex_index\n", b"vertex_indices\n", 1)))
    count = sum(element["length"] for element in elements.values())
    if not is_binary and len(re.findall(rb"(?m)^[ \t]*[-+.\dnNiI]", body)) != count:
        raise ValueError("it has fewer or more rows than its header says")
    elements = {name: element for name, element in elements.items() if element["length"]}
    columns = {name: {key: own["data"][key] for key in own["properties"]} for name, own in elements.items()}
    grid = Grid(np.column_stack([columns["vertex"][axis] for axis in "xyz"]))
    for name in (name for name in elements if not _PLY_ELEMENTS.fullmatch(name)):
        grid.refuse(f"elements such as {name[:40]!r}")
    if "face" in columns:
        grid.cells = blocks_of(map(face, _ply_lists(elements["face"])))
        grid.groups = material_groups(columns["face"])
    for strip in _ply_lists(elements["tristrips"]) if "tristrips" in elements else ():
        # A −1 starts the next strip.
        triangles = np.lib.stride_tricks.sliding_window_view(np.array(strip, np.int64), 3)
        grid.cells.append(("triangle", triangles[triangles.min(axis=1) >= 0]))
    if "edges" in columns:
        ends = [values for key, values in columns["edges"].items() if key.startswith("vertex")]
        grid.cells += [("line", np.column_stack(ends).astype(np.int64))] if len(ends) == 2 else []
        if len(ends) != 2 and not grid.cells:
            grid.refuse("edges without vertex1 and vertex2")
    return grid


def _ply_lists(element: dict[str, Any]) -> Any:
    rows = element["data"][next(key for key in element["properties"] if key.startswith("vertex_ind"))]
    rows = rows["f1"] if rows.dtype.names else rows
    return rows if rows.dtype == object else rows.reshape(element["length"], -1)


@contextmanager
def _copy(content: bytes, suffix: str) -> Iterator[Path]:
    with TemporaryDirectory() as folder:
        (path := Path(folder, f"mesh.{suffix}")).write_bytes(content)
        yield path


_OF_BYTES: dict[str, Callable[[bytes], Grid]] = {
    "Gmsh": read_gmsh,
    "VTK": partial(_read_vtk, "vtk"),
    "VTK XML": partial(_read_vtk, "vtu"),
    "PLY": _read_ply,
    "STL": _read_stl,
}
_OF_TEXT: dict[str, Callable[[str, Source], Grid]] = {
    "Abaqus": read_abaqus,
    "Nastran": read_nastran,
    "Tecplot": read_tecplot,
    "OBJ": text_formats.read_obj,
    "OFF": text_formats.read_off,
    "Triangle": text_formats.read_triangle,
    "COMSOL sectionwise": text_formats.read_comsol,
    "Medit": text_formats.read_medit,
    "SU2": text_formats.read_su2,
}


def read_grid(file: io.BufferedReader, format_name: str) -> Grid:
    """Returns the file's mesh, which callers share and must not change. Only new content is parsed."""
    if format_name not in _OF_BYTES | _OF_TEXT:
        raise TableError(f"this is {format_name}, which is read only as the outline of a polygon")
    content, source = file.read(), Source(Path(file.name).absolute())
    key = source.path, hashlib.sha256(content).digest()
    for known, its_source, grid in list(_RECENT):
        if known == key and not its_source.has_changed():
            return grid
    grid = _parsed(content, source, format_name)
    _RECENT.append((key, source, grid))
    return grid


def _parsed(content: bytes, source: Source, format_name: str) -> Grid:
    try:
        # DOS ends a text with Ctrl-Z, and some programs pad it with zeros.
        text = decoded(content).rstrip("\x1a")
        if format_name in _OF_TEXT:
            grid = _OF_TEXT[format_name](text.rstrip("\0"), source)
        else:
            grid = _OF_BYTES[format_name](content if "\0" in text else text.encode())
        grid.points = np.array(grid.points, dtype=np.float64, ndmin=2)
    except (TableError, MemoryError):
        raise
    except Exception as error:
        # A library can raise anything on a broken file.
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        message = f"this {format_name} file is damaged, or of a kind that is not read ({cause})"
        raise TableError(message) from None
    if not (grid.points.size and np.isfinite(grid.points).all()):
        raise TableError(f"this {format_name} file is damaged: it has no nodes, or one that is not finite")
    grid.cells = [(kind, block) for kind, block in grid.cells if len(block)]
    return grid
