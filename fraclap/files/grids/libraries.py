"""The formats that meshio, trimesh and VTK read."""

import io
import re
import subprocess
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from fraclap.files.grids.grid import Grid, face_blocks
from fraclap.files.text import TableError


def by_meshio(module: str, suffix: str, content: bytes) -> Grid:
    import meshio

    remarks = io.StringIO()
    with _copy(content, suffix) as path, redirect_stderr(remarks), warnings.catch_warnings(action="ignore"):
        # `meshio.read` would end the process on an error.
        mesh = getattr(meshio, module).read(path)
    cells = [
        (block.type, block.data if "polyh" in block.type else block.data.astype(np.int64))
        for block in mesh.cells
    ]
    skipped = re.search(r"cannot handle \((type \d+)", " ".join(remarks.getvalue().split()))
    return Grid(mesh.points, cells, skipped and skipped[1])


def by_meshio_as_text(module: str, suffix: str, content: bytes) -> Grid:
    """meshio opens these in the locale's encoding, in which an accent in a comment may be an error."""
    return by_meshio(module, suffix, content.decode(errors="replace").encode("ascii", errors="replace"))


def read_gmsh(content: bytes) -> Grid:
    return by_meshio("gmsh", ".msh", _bare_gmsh(content))


def read_nastran(content: bytes) -> Grid:
    """meshio needs the heading, which Gmsh leaves out."""
    heading = b"" if b"BEGIN BULK" in content else b"BEGIN BULK\n"
    return by_meshio_as_text("nastran", ".bdf", heading + content)


def read_vtk(module: str, content: bytes) -> Grid:
    """meshio takes the usual grids. VTK itself, which is large, turns any other data set into one."""
    try:
        # meshio keeps only the last piece's cells.
        if content.count(b"<Piece") > 1:
            raise ValueError("it has several pieces")
        grid = by_meshio(module, f".{module}", content)
        if not (grid.unread and find_spec("vtkmodules")):
            return grid
    except Exception as error:
        if not find_spec("vtkmodules"):
            raise TableError(
                f"this VTK file is damaged, or needs VTK itself ({error}): install the extra, as in "
                "pip install '.[vtk]', or save it as an unstructured grid, .vtu"
            ) from None
    return by_meshio("vtu", ".vtu", _unstructured(module, content))


def read_stl(content: bytes) -> Grid:
    """The nodes are the distinct corners, in the order of their first use."""
    import trimesh

    # Trimesh's own clean-up has absolute tolerances, which would collapse a small mesh.
    mesh = trimesh.load_mesh(io.BytesIO(content), "stl", process=False)
    _, firsts, rows = np.unique(mesh.vertices, axis=0, return_index=True, return_inverse=True)
    ranks = np.argsort(np.argsort(firsts))
    return Grid(np.array(mesh.vertices[np.sort(firsts)]), [("triangle", ranks[rows.ravel()][mesh.faces])])


def read_ply(content: bytes) -> Grid:
    """Takes the faces as trimesh parsed them, before it cut them into fans."""
    from trimesh.exchange.ply import load_ply

    if b"end_header" not in content:
        raise ValueError("its header has no end")
    try:
        elements = load_ply(io.BytesIO(content), fix_texture=False, skip_materials=True)["metadata"][
            "_ply_raw"
        ]
    except ValueError:
        if b"format binary" not in content[:200]:
            raise
        # Binary faces of several lengths.
        return by_meshio("ply", ".ply", content.replace(b"vertex_index\n", b"vertex_indices\n", 1))
    vertices, faces = elements["vertex"], elements.get("face", {"length": 0})
    axes = [axis for axis in "xyz" if axis in vertices["properties"]]
    points, rows = np.column_stack([vertices["data"][axis] for axis in axes]), []
    if faces["length"]:
        rows = faces["data"][next(name for name in faces["properties"] if name.startswith("vertex_ind"))]
        rows = rows["f1"] if rows.dtype.names else rows
    if (len(points), len(rows)) != (vertices["length"], faces["length"]):
        raise ValueError("it has fewer rows than its header says")
    return Grid(points, face_blocks(rows))


def _bare_gmsh(content: bytes) -> bytes:
    """Drops the groups and the fields, since meshio refuses those that cover only some of the cells."""
    if b"$EndElements" not in content and (b"$Elements" in content or b"$EndNodes" not in content):
        raise ValueError("it ends early")
    # Gmsh writes version 4.0 as 4, which meshio takes for 4.1.
    content = content.replace(b"$MeshFormat\n4 ", b"$MeshFormat\n4.0 ", 1)
    return re.sub(
        rb"(?s)\$(Entities|PhysicalNames|NodeData|ElementData|Periodic)\n.*?\$End\1\n?", b"", content
    )


def _unstructured(module: str, content: bytes) -> bytes:
    """VTK runs in a process of its own, since it crashes on some damaged files."""
    with _copy(content, f".{module}") as path:
        command = [sys.executable, "-P", str(Path(__file__).with_name("vtk_conversion.py")), str(path)]
        process = subprocess.run(command, capture_output=True)
    if process.returncode:
        raise ValueError("it is not one whole data set; ParaView's Merge Blocks joins several")
    return process.stdout


@contextmanager
def _copy(content: bytes, suffix: str) -> Iterator[Path]:
    with TemporaryDirectory() as folder:
        (path := Path(folder, f"mesh{suffix}")).write_bytes(content)
        yield path
