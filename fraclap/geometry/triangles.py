"""Closed triangle surfaces: reading, welding and orienting them, their distance and their sharp edges."""

import math
import os
import weakref
from functools import cached_property
from importlib.util import find_spec
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fraclap.checks import Array, describe_point, finite_array
from fraclap.errors import InputError
from fraclap.files.formats import format_of, opened
from fraclap.files.grids.grid import Indices
from fraclap.files.grids.reading import read_grid
from fraclap.files.grids.selection import Choice
from fraclap.files.grids.solid import surface_triangles
from fraclap.files.text import TableError
from fraclap.geometry.arrays import kernel_array, squared_norms

_FORMATS = "STL, OBJ, PLY, OFF, Gmsh, VTK, Abaqus or TetGen"
# Vertices nearer than this fraction of the mesh's size are one.
_WELD_DISTANCE = 1e-9
# In radians, the least turn at a sharp edge. The facets of a smooth surface turn by less.
_SHARP = 0.4


class Surface:
    """A closed, oriented triangle surface, whose signed distance several threads may query at once.

    libigl's tree finds the nearest triangle. The side is that of the pseudonormal there, which on an edge or
    a vertex is the mean of the faces' normals, weighted by their angles.
    """

    # Kept here, since a surface is pickled without what it has computed.
    depth_grid: tuple[float, Array] | None = None

    def __init__(self, vertices: Array, faces: Indices) -> None:
        import igl

        self.vertices, self.all_faces = vertices, faces
        # Extended precision, where there is any, keeps the normals of slivers accurate.
        sides = np.roll(vertices[faces], -1, axis=1).astype(np.longdouble) - vertices[faces]
        products = np.cross(sides[:, 0], sides[:, 1])
        doubled_areas = np.linalg.norm(products, axis=1)
        proper = doubled_areas > 1e-12 * (sides**2).sum(axis=(1, 2))
        # Beside a triangle with no area the mean normals lack a term.
        self._doubtful = np.isin(faces[proper], faces[~proper]).max(axis=1)
        self.faces, self.corners = faces[proper], vertices[faces[proper]]
        self.areas = (doubled_areas[proper] / 2).astype(float)
        self.normals = (products[proper] / doubled_areas[proper, None]).astype(float)
        tangents = (sides[proper] / np.linalg.norm(sides[proper], axis=2, keepdims=True)).astype(float)
        self._inward = np.cross(self.normals[:, None], tangents)
        angles = np.arccos(np.clip(-(tangents * np.roll(tangents, 1, axis=1)).sum(axis=2), -1, 1))
        self._corner_normals = _summed_by(self.faces, angles[:, :, None] * self.normals[:, None])
        _, edges = np.unique(_undirected_edges(self.faces), axis=0, return_inverse=True)
        self._edge_normals = _summed_by(edges.reshape(-1, 3), self.normals[:, None])
        self.rounding = 8 * np.finfo(float).eps * np.abs(vertices).max()
        self._trees = [igl.AABB()]
        self._trees[0].init(vertices, self.faces)
        # nanobind reports a tree as leaked if it is still held when Python ends.
        weakref.finalize(self, self._trees.clear)

    def __reduce__(self) -> tuple[Any, ...]:
        return Surface, (self.vertices, self.all_faces)

    def query(self, points: Array) -> tuple[Array, Array]:
        """Returns the signed distance, and a vector along which its size grows."""
        squared, face, feet = self.nearest(points)
        offsets, normals = points[:, None] - self.corners[face], self.normals[face]
        distances = np.einsum("ij,ij->i", offsets[:, 0], normals)
        away = np.copysign(1, distances)[:, None] * normals
        rim = np.flatnonzero(np.einsum("ikj,ikj->ik", offsets, self._inward[face]).min(axis=1) < 0)
        away[rim] = points[rim] - feet[rim]
        sides = np.einsum("ij,ij->i", away[rim], self._rim_normals(face[rim], feet[rim]))
        if (doubtful := self._doubtful[face[rim]]).any():
            sides[doubtful] = 0.5 - self.winding_number(points[rim[doubtful]])
        distances[rim] = np.copysign(np.sqrt(squared[rim]), sides)
        return distances, away

    @cached_property
    def sharp_edges(self) -> Array:
        return sharp_edges(self.vertices, self.faces, self.normals)

    def winding_number(self, points: Array) -> Array:
        import igl

        return igl.winding_number(self.vertices, self.all_faces, kernel_array(points))

    def sample(self, n: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Returns n points drawn uniformly in area, and the normals there."""
        face = rng.choice(len(self.areas), n, p=self.areas / self.areas.sum())
        return np.einsum("ik,ikj->ij", rng.dirichlet(np.ones(3), n), self.corners[face]), self.normals[face]

    def nearest(self, points: Array) -> tuple[Array, Indices, Array]:
        """Returns the squared distance, the nearest face, and the nearest point on it."""
        return self._trees[0].squared_distance(self.vertices, self.faces, kernel_array(points))

    def _rim_normals(self, face: Indices, feet: Array) -> Array:
        offsets = feet[:, None] - self.corners[face]
        to_corners = squared_norms(offsets.reshape(-1, 3)).reshape(-1, 3)
        edge = np.einsum("ikj,ikj->ik", offsets, self._inward[face]).argmin(axis=1)
        at_corner = to_corners.min(axis=1, keepdims=True) <= self.rounding**2
        corner_normals = self._corner_normals[face, to_corners.argmin(axis=1)]
        return np.where(at_corner, corner_normals, self._edge_normals[face, edge])


def require_mesh_extra() -> None:
    if not find_spec("igl"):
        raise InputError("meshes need libigl: install the extra, as in pip install '.[mesh]'")


def read_triangles(path: str | os.PathLike[str], group: Choice = None) -> tuple[Array, Indices]:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"a mesh must be the path of a file: {_FORMATS}. Got {path!r}")
    with opened(path, "the mesh") as file:
        if not (format_name := format_of(file)):
            raise TableError(f"this file is damaged, or is no mesh: expected {_FORMATS}")
        return surface_triangles(read_grid(file, format_name), group)


def closed_surface(vertices: ArrayLike, faces: ArrayLike, merges: bool = False) -> tuple[Array, Indices]:
    """Returns vertices and faces with repeated vertices welded, and every normal pointing out of the solid.

    A shell inside another is a cavity. If it `merges`, shells that overlap become one.
    """
    import igl

    points, triangles = _welded(finite_array("the mesh's vertices", vertices), np.asarray(faces))
    _refuse_open(points, triangles)
    triangles, labels = igl.bfs_orient(triangles)
    if len(np.unique(_directed_edges(triangles), axis=0)) < triangles.size:
        raise InputError("the mesh is one-sided, like a Klein bottle, so it has no inside")
    local = points - points.mean(axis=0)
    members = [np.flatnonzero(labels == label) for label in np.unique(labels)]
    shells = [_outward(local, triangles[rows]) for rows in members]
    depths = _depths_of(local, shells)
    if merges and (union := _merged(points, shells, depths)):
        return closed_surface(*union)
    for rows, shell, depth in zip(members, shells, depths, strict=True):
        triangles[rows] = shell[:, ::-1] if depth % 2 else shell
    # Shells that touch in a vertex each get their own copy of it, and so their own normal there.
    used, renumbered = np.unique(triangles + len(points) * labels[:, None], return_inverse=True)
    return points[used % len(points)], renumbered.reshape(-1, 3)


def _undirected_edges(faces: Indices) -> Indices:
    """Returns each edge's two vertices in ascending order. Row 3i + k is edge k of face i."""
    return np.sort(_directed_edges(faces), axis=1)


def sharp_edges(vertices: Array, faces: Indices, normals: Array) -> Array:
    """Returns the ends (n, 2, 3) of the edges across which the normal turns by more than `_SHARP`."""
    edges = _undirected_edges(faces)
    order = np.lexsort(edges.T)
    twins = np.flatnonzero((edges[order[1:]] == edges[order[:-1]]).all(axis=1))
    cosines = np.sum(normals[order[twins] // 3] * normals[order[twins + 1] // 3], axis=1)
    return vertices[_directed_edges(faces)[order[twins[cosines < math.cos(_SHARP)]]]]


def _directed_edges(faces: Indices) -> Indices:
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
    edges, counts = np.unique(_undirected_edges(faces), axis=0, return_counts=True)
    for wrong, cause in (
        (counts == 1, "is open: {} edges have only one triangle, one of them at {}. Fill its holes"),
        (counts > 2, "branches: {} edges have over two triangles, one of them at {}. Remove inner faces"),
    ):
        if wrong.any():
            where = describe_point(points[edges[wrong][0]].mean(axis=0))
            raise InputError("the mesh " + cause.format(wrong.sum(), where))


def _outward(points: Array, shell: Indices) -> Indices:
    corners = points[shell]
    return shell if np.linalg.det(corners - corners[0].mean(axis=0)).sum() > 0 else shell[:, ::-1]


def _depths_of(points: Array, shells: list[Indices]) -> Indices:
    """Returns for each shell the number of others that enclose all of it."""
    import igl

    lower, upper = _boxes(points, shells)
    depths = np.zeros(len(shells), np.int64)
    for own, shell in enumerate(shells):
        probes = points[shell[:: len(shell) // 256 + 1]].mean(axis=1)
        for other in np.flatnonzero((lower <= lower[own]).all(axis=1) & (upper >= upper[own]).all(axis=1)):
            if other != own:
                windings = igl.winding_number(points, np.ascontiguousarray(shells[other]), probes)
                depths[own] += (windings > 0.75).all()
    return depths


def _merged(points: Array, shells: list[Indices], depths: Indices) -> tuple[Array, Indices] | None:
    """Returns the surface of the solid that the shells make together, or None if it is just theirs."""
    lower, upper = _boxes(points, shells)
    meets = (((lower <= high) & (upper >= low)).all(axis=1) for low, high in zip(lower, upper, strict=True))
    if sum(map(np.sum, meets)) == len(shells) or not find_spec("manifold3d"):
        return None
    from manifold3d import Manifold, Mesh64, OpType

    solids, whole = [], Manifold()
    for shell in shells:
        used, faces = np.unique(shell, return_inverse=True)
        solids.append(Manifold(Mesh64(points[used], np.ascontiguousarray(faces.reshape(-1, 3), np.uint64))))
    if any(solid.is_empty() for solid in solids):
        return None
    for depth in range(depths.max() + 1):
        layer = Manifold.batch_boolean([solids[k] for k in np.flatnonzero(depths == depth)], OpType.Add)
        whole = whole - layer if depth % 2 else whole + layer
    if whole.surface_area() > (1 - 1e-10) * sum(solid.surface_area() for solid in solids):
        return None
    surface = whole.to_mesh64()
    return np.array(surface.vert_properties)[:, :3], np.array(surface.tri_verts, np.int64)


def _boxes(points: Array, shells: list[Indices]) -> tuple[Array, Array]:
    corners = [points[shell.ravel()] for shell in shells]
    return np.array([each.min(axis=0) for each in corners]), np.array([each.max(axis=0) for each in corners])


def _summed_by(labels: Indices, vectors: Array) -> Array:
    """Returns, for each of the (faces, 3) labels, the sum of all vectors that have it."""
    sums = np.zeros((labels.max(initial=0) + 1, 3))
    np.add.at(sums, labels, vectors)
    return sums[labels]
