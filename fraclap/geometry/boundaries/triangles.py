"""Reading a triangle mesh, and making it a closed surface whose normals point out of the domain."""

import codecs
import io
import os
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fraclap.checks import Array, describe_point, finite_array
from fraclap.errors import InputError

Indices = NDArray[np.int64]

_SUFFIXES = (".stl", ".obj", ".ply")
_WELD_DISTANCE = 1e-9
"""As a fraction of the mesh's size."""


def require_mesh_extra() -> None:
    if not (find_spec("trimesh") and find_spec("igl")):
        raise InputError("meshes need trimesh and libigl: install the extra, as in pip install '.[mesh]'")


def read_triangles(path: str | os.PathLike[str]) -> tuple[Array, Indices]:
    import trimesh

    if not isinstance(path, str | os.PathLike) or Path(path).suffix.lower() not in _SUFFIXES:
        raise InputError(f"a mesh must be the path of a {', '.join(_SUFFIXES)} file, got {path!r}")
    try:
        content = io.BytesIO(Path(path).expanduser().read_bytes().removeprefix(codecs.BOM_UTF8))
        # Trimesh's own clean-up has absolute tolerances, which would collapse a small mesh.
        mesh = trimesh.load_mesh(content, Path(path).suffix[1:].lower(), process=False, skip_materials=True)
    except OSError as error:
        raise InputError(f"cannot read the mesh {path}: {error.strerror or error}") from None
    except Exception as error:
        raise InputError(f"{path} is damaged, or is not a mesh: {error}") from None
    if not len(mesh.faces):
        raise InputError(f"{path} holds no triangles: it is damaged, or is not a surface mesh")
    return np.array(mesh.vertices), np.array(mesh.faces)


def closed_surface(vertices: ArrayLike, faces: ArrayLike) -> tuple[Array, Indices]:
    """Welds repeated vertices and orients every shell. A shell inside another is a cavity."""
    import igl

    points, triangles = _welded(finite_array("the mesh's vertices", vertices), np.asarray(faces))
    _refuse_open(points, triangles)
    triangles, shells = igl.bfs_orient(triangles)
    if len(np.unique(directed_edges(triangles), axis=0)) < triangles.size:
        raise InputError("the mesh is one-sided, like a Klein bottle, so it has no inside")
    local = points - points.mean(axis=0)
    members = [np.flatnonzero(shells == shell) for shell in np.unique(shells)]
    probes = np.array([local[triangles[rows[0]]].mean(axis=0) for rows in members])
    enclosed = np.array(
        [np.abs(igl.winding_number(local, triangles[rows], probes)) > 0.5 for rows in members]
    )
    np.fill_diagonal(enclosed, False)
    for rows, depth, probe in zip(members, enclosed.sum(axis=0), probes, strict=True):
        if (np.linalg.det(local[triangles[rows]] - probe).sum() > 0) != (depth % 2 == 0):
            triangles[rows] = triangles[rows, ::-1]
    # Shells that touch in a vertex each get their own copy of it, and so their own normal there.
    used, renumbered = np.unique(triangles + len(points) * shells[:, None], return_inverse=True)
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
