"""Distances to a closed, oriented triangle surface."""

import weakref
from typing import Any

import numpy as np

from fraclap.checks import Array
from fraclap.files.grids.grid import Indices
from fraclap.geometry.arrays import kernel_array, squared_norms
from fraclap.geometry.boundaries.triangles import directed_edges


class Surface:
    """Measures signed distances to a closed surface.

    libigl's tree finds the nearest triangle. The side is that of the normal there, which on an edge or a
    vertex is the mean of the faces' normals, weighted by their angles.

    Queries change nothing, so threads can share one.
    """

    def __init__(self, vertices: Array, faces: Indices) -> None:
        import igl

        self._vertices, self._all_faces = vertices, faces
        # Extended precision, where there is any, keeps the normals of slivers accurate.
        sides = np.roll(vertices[faces], -1, axis=1).astype(np.longdouble) - vertices[faces]
        products = np.cross(sides[:, 0], sides[:, 1])
        doubled_areas = np.linalg.norm(products, axis=1)
        proper = doubled_areas > 1e-12 * (sides**2).sum(axis=(1, 2))
        # Beside a triangle with no area the mean normals lack a term.
        self._doubtful = np.isin(faces[proper], faces[~proper]).max(axis=1)
        self._faces, self.corners = faces[proper], vertices[faces[proper]]
        self.areas = (doubled_areas[proper] / 2).astype(float)
        self.normals = (products[proper] / doubled_areas[proper, None]).astype(float)
        tangents = (sides[proper] / np.linalg.norm(sides[proper], axis=2, keepdims=True)).astype(float)
        self._inward = np.cross(self.normals[:, None], tangents)
        angles = np.arccos(np.clip(-(tangents * np.roll(tangents, 1, axis=1)).sum(axis=2), -1, 1))
        self._corner_normals = _summed_by(self._faces, angles[:, :, None] * self.normals[:, None])
        _, edges = np.unique(np.sort(directed_edges(self._faces), axis=1), axis=0, return_inverse=True)
        self._edge_normals = _summed_by(edges.reshape(-1, 3), self.normals[:, None])
        self._rounding = 8 * np.finfo(float).eps * np.abs(vertices).max()
        self._trees = [igl.AABB()]
        self._trees[0].init(vertices, self._faces)
        # nanobind reports a tree as leaked if it is still held when Python ends.
        weakref.finalize(self, self._trees.clear)

    def __reduce__(self) -> tuple[Any, ...]:
        return Surface, (self._vertices, self._all_faces)

    def distance(self, points: Array) -> Array:
        return np.sqrt(self._nearest(points)[0])

    def signed_distance(self, points: Array) -> Array:
        return self.distance_and_direction(points)[0]

    def distance_and_direction(self, points: Array) -> tuple[Array, Array]:
        """Returns the signed distance, and a vector along which its size grows."""
        squared, face, feet = self._nearest(points)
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

    def winding_number(self, points: Array) -> Array:
        import igl

        return igl.winding_number(self._vertices, self._all_faces, kernel_array(points))

    def sample(self, n: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Points uniform in area, and the normals there."""
        face = rng.choice(len(self.areas), n, p=self.areas / self.areas.sum())
        return np.einsum("ik,ikj->ij", rng.dirichlet(np.ones(3), n), self.corners[face]), self.normals[face]

    def _nearest(self, points: Array) -> tuple[Array, Indices, Array]:
        return self._trees[0].squared_distance(self._vertices, self._faces, kernel_array(points))

    def _rim_normals(self, face: Indices, feet: Array) -> Array:
        offsets = feet[:, None] - self.corners[face]
        to_corners = squared_norms(offsets.reshape(-1, 3)).reshape(-1, 3)
        edge = np.einsum("ikj,ikj->ik", offsets, self._inward[face]).argmin(axis=1)
        at_corner = to_corners.min(axis=1, keepdims=True) <= self._rounding**2
        corner_normals = self._corner_normals[face, to_corners.argmin(axis=1)]
        return np.where(at_corner, corner_normals, self._edge_normals[face, edge])


def _summed_by(labels: Indices, vectors: Array) -> Array:
    """Returns, for each of the (faces, 3) labels, the sum of all vectors that have it."""
    sums = np.zeros((labels.max(initial=0) + 1, 3))
    np.add.at(sums, labels, vectors)
    return sums[labels]
