"""Reading a triangle mesh, and making it a closed surface whose normals point out of the domain."""

import os
from importlib.util import find_spec

import numpy as np
from numpy.typing import ArrayLike

from fraclap.checks import Array, describe_point, finite_array
from fraclap.errors import InputError
from fraclap.files.formats import format_of, opened
from fraclap.files.grids.faces import surface_triangles
from fraclap.files.grids.grid import Indices
from fraclap.files.grids.reading import read_grid
from fraclap.files.text import TableError
from fraclap.geometry.boundaries.shells import depths_of, merged, outward

_FORMATS = "STL, OBJ, PLY, OFF, Gmsh, VTK, Abaqus or TetGen"
_WELD_DISTANCE = 1e-9
"""As a fraction of the mesh's size."""


def require_mesh_extra() -> None:
    if not find_spec("igl"):
        raise InputError("meshes need libigl: install the extra, as in pip install '.[mesh]'")


def read_triangles(path: str | os.PathLike[str]) -> tuple[Array, Indices]:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"a mesh must be the path of a file: {_FORMATS}. Got {path!r}")
    with opened(path, "the mesh") as file:
        if not (format_name := format_of(file)):
            raise TableError(f"this file is damaged, or is no mesh: expected {_FORMATS}")
        grid = read_grid(file, format_name)
        if grid.points.shape[1] < 3 or not np.ptp(grid.points, axis=0).all():
            raise TableError("this mesh is damaged, or flat. For a flat one, use Polygon or domain=polygon")
        return grid.points, surface_triangles(grid)


def closed_surface(vertices: ArrayLike, faces: ArrayLike, merges: bool = False) -> tuple[Array, Indices]:
    """Welds repeated vertices and orients every shell. A shell inside another is a cavity.

    If it `merges`, shells that overlap become one.
    """
    import igl

    points, triangles = _welded(finite_array("the mesh's vertices", vertices), np.asarray(faces))
    _refuse_open(points, triangles)
    triangles, labels = igl.bfs_orient(triangles)
    if len(np.unique(directed_edges(triangles), axis=0)) < triangles.size:
        raise InputError("the mesh is one-sided, like a Klein bottle, so it has no inside")
    local = points - points.mean(axis=0)
    members = [np.flatnonzero(labels == label) for label in np.unique(labels)]
    shells = [outward(local, triangles[rows]) for rows in members]
    depths = depths_of(local, shells)
    if merges and (union := merged(points, shells, depths)):
        return closed_surface(*union)
    for rows, shell, depth in zip(members, shells, depths, strict=True):
        triangles[rows] = shell[:, ::-1] if depth % 2 else shell
    # Shells that touch in a vertex each get their own copy of it, and so their own normal there.
    used, renumbered = np.unique(triangles + len(points) * labels[:, None], return_inverse=True)
    return points[used % len(points)], renumbered.reshape(-1, 3)


def directed_edges(faces: Indices) -> Indices:
    """Lists the edges: row 3i + k runs from corner k of face i to the next corner."""
    return np.stack([faces, np.roll(faces, -1, axis=1)], axis=2).reshape(-1, 2)


def _welded(points: Array, faces: Indices) -> tuple[Array, Indices]:
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial import KDTree

    shaped = points.shape[1:] == faces.shape[1:] == (3,) and len(faces)
    if not (shaped and faces.min() >= 0 and faces.max() < len(points)):
        raise InputError("the mesh is damaged: each face must name three of its vertices, in 3 dimensions")
    points, corners = np.unique(points[faces.astype(np.int64).ravel()], axis=0, return_inverse=True)
    pairs = KDTree(points).query_pairs(_WELD_DISTANCE * np.ptp(points, axis=0).max(), output_type="ndarray")
    _, groups = connected_components(coo_array((np.ones(len(pairs)), pairs.T), shape=(len(points),) * 2))
    faces = groups[corners].reshape(-1, 3).astype(np.int64)
    faces = faces[(faces != np.roll(faces, 1, axis=1)).all(axis=1)]
    if len(faces) < 4:
        raise InputError(f"the mesh is open: a closed one has at least 4 triangles, got {len(faces)}")
    return points[np.unique(groups, return_index=True)[1]], faces


def _refuse_open(points: Array, faces: Indices) -> None:
    edges, counts = np.unique(np.sort(directed_edges(faces), axis=1), axis=0, return_counts=True)
    for wrong, cause in (
        (counts == 1, "is open: {} edges have only one triangle, one of them at {}. Fill its holes"),
        (counts > 2, "branches: {} edges have over two triangles, one of them at {}. Remove inner faces"),
    ):
        if wrong.any():
            where = describe_point(points[edges[wrong][0]].mean(axis=0))
            raise InputError("the mesh " + cause.format(wrong.sum(), where))
