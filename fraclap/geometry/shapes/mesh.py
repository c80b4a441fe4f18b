"""The inside of a closed triangle mesh."""

import math
import os
import threading
from copy import copy
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fraclap.checks import Array, describe_point
from fraclap.errors import InputError
from fraclap.files.grids.selection import Choice
from fraclap.geometry import kernels
from fraclap.geometry.arrays import kernel_array
from fraclap.geometry.domain import Domain
from fraclap.geometry.flat_faces import MOST_TRIANGLES, FlatFaces
from fraclap.geometry.inscribed_balls import balls_from_distance, grown_balls, unit_vectors
from fraclap.geometry.sampling import rejection_sample
from fraclap.geometry.shapes.box import Box
from fraclap.geometry.triangles import Surface, closed_surface, read_triangles, require_mesh_extra

# The grid of `_smooth_depth`: the number of cells, which sets accuracy and cost; its margin and ε, in cells.
_CELLS, _MARGIN, _SOFTENING = 600_000, 3, 1.5
_GRID_LOCK = threading.Lock()


class Mesh(Domain):
    """The inside of a closed triangle mesh. Needs the `mesh` extra.

    It may have several shells. Those that overlap are merged, and one inside another is a cavity.

    Args:
        path: A closed surface, in either orientation, or a mesh of the volume. See docs/files.md.
        group: The part of the mesh to take: a physical group, element set or zone, by its number or name, or
            a list of them. By default, the whole mesh.
    """

    _depth_has_kinks = False

    def __init__(self, path: str | os.PathLike[str], *, group: Choice = None) -> None:
        require_mesh_extra()
        self._build(*read_triangles(path, group), merges=True)

    @classmethod
    def from_arguments(cls, arguments: dict[str, Any]) -> Self:
        require_mesh_extra()
        mesh = cls.__new__(cls)
        mesh._build(**arguments)
        return mesh

    def arguments(self) -> dict[str, Any]:
        return {"vertices": self.vertices, "faces": self.faces}

    def constituents(self) -> list[Domain]:
        """Returns the bounding box of each shell, if there are several."""
        from scipy.sparse import coo_array, csgraph

        ends = self.faces.ravel(), np.roll(self.faces, 1, axis=1).ravel()
        count, labels = csgraph.connected_components(coo_array((np.ones(self.faces.size), ends)))
        shells, margin = (self.vertices[labels == k] for k in range(count)), 1e4 * self.resolution
        return [Box(each.min(axis=0) - margin, each.max(axis=0) + margin) for each in shells if count > 1]

    def signed_distance(self, points: Array) -> Array:
        if self._has_few_faces:
            return self._roomy_box.extend_distance(
                lambda x: self._flat.signed_distance(x - self.midpoint), points
            )
        return self._box.extend_distance(lambda x: self._surface.query(x - self.midpoint)[0], points)

    def contains(self, points: Array) -> NDArray[np.bool_]:
        """Tells which points lie inside. Many jumps land beyond the bounding box, and need no search."""
        inside = self._box.contains(points)
        inside[inside] = super().contains(points[inside])
        return inside

    def inscribed_ball(self, points: Array) -> tuple[Array, Array]:
        if self._has_few_faces:
            return balls_from_distance(self, points)
        distances, inward = self._surface.query(points - self.midpoint)
        centres, radii = np.array(points), -distances
        rows = np.flatnonzero(radii < self._longest_shift / 2)
        # A ball that holds a point of D and no boundary is inside, so its centre's side need not be asked.
        start = points[rows], radii[rows], unit_vectors(inward[rows])
        centres[rows], radii[rows] = grown_balls(*start, self._distance, self._longest_shift, trials=3)
        return centres, radii

    def boundary_factor(self, points: Array) -> Array:
        inside, factor = self.contains(points), np.zeros(len(points))
        factor[inside] = self._smooth_distance(points[inside]) / self._peak
        return factor

    def sample_interior(self, n: int, rng: np.random.Generator) -> Array:
        return rejection_sample(self._box.sample_interior, self.contains, n, rng)

    def sample_boundary(self, n: int, rng: np.random.Generator) -> Array:
        return self.midpoint + self._surface.sample(n, rng)[0]

    @cached_property
    def log_volume(self) -> float:
        return math.log(self._volume)

    def _build(self, vertices: ArrayLike, faces: ArrayLike, merges: bool = False) -> None:
        self.vertices, self.faces = closed_surface(vertices, faces, merges)
        if not np.ptp(self.vertices, axis=0).all():
            raise InputError("the mesh has no volume: its vertices lie in one plane")
        self._box = Box(self.vertices.min(axis=0), self.vertices.max(axis=0))
        super().__init__(self._box.lower, self._box.upper)
        self._surface = Surface(self.vertices - self.midpoint, self.faces)
        self._volume = float(np.linalg.det(self._surface.corners).sum() / 6)
        # A query costs more the more triangles its ball grazes, so on a fine mesh large balls do not pay.
        self._longest_shift = min(self.size, 6 * math.sqrt(self._surface.areas.mean()))
        # Far points are moved onto a box, and at its own faces `FlatFaces` would take them for near ones.
        self._roomy_box = Box(self.lower - self.size / 8, self.upper + self.size / 8)
        self._flat = FlatFaces.of(self._surface, self.size, self.resolution)
        # With many faces, the facets limit the accuracy long before unsplit rays or a tabulated depth do.
        self._splits_rays = self._has_few_faces = len(self._flat) <= MOST_TRIANGLES
        self.query_cost = 2 * len(self._flat) if self._has_few_faces else 600 * len(self.faces) ** 0.2
        self._refuse_crossings()
        self.require_width(6 * self._volume / self._surface.areas.sum())

    def _refuse_crossings(self) -> None:
        """Checks that each piece of the surface has the domain once behind it, and not before it."""
        points, normals = self._surface.sample(2048, np.random.default_rng(0))
        step = 1e-9 * self.size * normals
        before, behind = (self._surface.winding_number(points + side * step) for side in (1, -1))
        wrong = (np.abs(before) > 0.5) | (np.abs(behind - 1) > 0.5)
        if wrong.any():
            raise InputError(
                f"the mesh crosses or overlaps itself at {describe_point(self.midpoint + points[wrong][0])}: "
                "repair it. Whole shells that overlap are merged if manifold3d is installed"
            )

    def _ray_crossings(self, origins: Array, directions: Array) -> Array:
        return self._flat.crossings(origins - self.midpoint[:, None], directions)

    def _distance(self, points: Array) -> Array:
        return np.sqrt(self._surface.nearest(points - self.midpoint)[0])

    def _smooth_distance(self, points: Array) -> Array:
        surface, local = self._surface, kernel_array((points - self.midpoint).T)
        return kernels.mesh.smooth_distance(local, surface.corners, surface.normals, surface.areas)

    def _smooth_depth(self, points: Array) -> Array:
        if self._depth_is_interpolated:
            return self._interpolated_depth(points)
        return self._flat.smooth_distance(points - self.midpoint)

    @property
    def _depth_is_interpolated(self) -> bool:
        return not self._has_few_faces

    def _with_depth(self, is_exact: bool) -> Self:
        if is_exact == self._has_few_faces:
            return self
        mesh = copy(self)
        mesh._has_few_faces = is_exact
        return mesh

    def _interpolated_depth(self, points: Array) -> Array:
        """Returns about `_smooth_distance`, at a cost that does not grow with the number of triangles.

        With ε² added to |x − y|², the integral is smooth enough to be interpolated on a grid. What ε takes
        away is put back as for a plane, from the true distance.
        """
        from scipy import ndimage

        with _GRID_LOCK:
            cell, spline = self._surface.depth_grid = self._surface.depth_grid or _depth_grid(self)
        places = ((points - self.lower) / cell + _MARGIN).T
        soft = ndimage.map_coordinates(spline, places, prefilter=False, mode="nearest") ** -2.0
        squares = (self._distance(points) / cell) ** 2
        return cell * np.sqrt(squares / (soft * squares + _SOFTENING**2 / (squares + _SOFTENING**2)))

    def _smooth_level(self, points: Array) -> Array:
        return np.copysign(self._smooth_depth(points), -self.signed_distance(points))

    @property
    def _crease_segments(self) -> Array:
        return (self._surface if self._depth_is_interpolated else self._flat.coarse).sharp_edges

    @cached_property
    def _peak(self) -> float:
        return float(self._smooth_distance(self.sample_interior(1024, np.random.default_rng(0))).max())


def _depth_grid(mesh: Mesh) -> tuple[float, Array]:
    """Returns a cell's side, and a cubic spline of (∬ (|x − y|² + ε²)⁻² dS / π)^(−1/2), in units of cells."""
    from scipy import ndimage, signal

    cell = max(float(np.prod(mesh.upper - mesh.lower) / _CELLS) ** (1 / 3), mesh.size / 400)
    shape = np.ceil((mesh.upper - mesh.lower) / cell).astype(int) + 2 * _MARGIN + 1
    corners = (mesh._surface.corners + (mesh.midpoint - mesh.lower)) / cell + _MARGIN
    areas, sides = mesh._surface.areas / cell**2, corners[:, 1:] - corners[:, :1]
    counts = np.ceil(16 * areas + 4 * np.linalg.norm(sides, axis=2).max(axis=1)).astype(int)
    faces = np.repeat(np.arange(len(counts)), counts)
    # A Kronecker sequence, which fills the unit square evenly.
    shares = np.arange(len(faces))[:, None] * np.array([0.7548776662466927, 0.5698402909980532]) % 1
    shares = np.where(shares.sum(axis=1, keepdims=True) > 1, 1 - shares, shares)
    whole, part = np.divmod(corners[faces, 0] + np.einsum("ik,ikj->ij", shares, sides[faces]), 1)
    area = np.zeros(shape.prod())
    for offset in np.ndindex(2, 2, 2):
        nodes = np.ravel_multi_index(tuple((whole.astype(int) + offset).T), shape)
        weights = (areas / counts)[faces] * np.abs(1 - part - offset).prod(axis=1)
        area += np.bincount(nodes, weights, len(area))
    x, y, z = np.meshgrid(*(np.arange(1 - n, n) ** 2 for n in shape), indexing="ij", sparse=True)
    integral = signal.fftconvolve(area.reshape(shape), (x + y + z + _SOFTENING**2) ** -2 / np.pi, "same")
    # Sharing the area among eight nodes has blurred it by this much.
    integral -= ndimage.laplace(integral) / 12
    return cell, ndimage.spline_filter(integral**-0.5, mode="nearest")
