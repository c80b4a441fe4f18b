"""The inside of a closed triangle mesh."""

import math
import os
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fraclap.checks import Array, describe_point
from fraclap.errors import InputError
from fraclap.geometry.arrays import kernel_array
from fraclap.geometry.boundaries.surface import Surface
from fraclap.geometry.boundaries.triangles import closed_surface, read_triangles, require_mesh_extra
from fraclap.geometry.domain import Domain
from fraclap.geometry.inscribed_balls import grown_balls, unit_vectors
from fraclap.geometry.sampling import rejection_sample
from fraclap.geometry.shapes.box import Box

_CROSSING_PROBES = 2048
_TRIALS = 3


class Mesh(Domain):
    """The inside of a closed triangle mesh. Needs the `mesh` extra.

    It may have several shells. Those that overlap are merged, and one inside another is a cavity.

    Args:
        path: A closed surface, in either orientation, or a mesh of the volume. See docs/files.md.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        require_mesh_extra()
        self._build(*read_triangles(path), merges=True)

    @classmethod
    def from_arguments(cls, arguments: dict[str, Any]) -> Self:
        require_mesh_extra()
        mesh = cls.__new__(cls)
        mesh._build(**arguments)
        return mesh

    def arguments(self) -> dict[str, Any]:
        return {"vertices": self.vertices, "faces": self.faces}

    def signed_distance(self, points: Array) -> Array:
        return self._box.extend_distance(lambda x: self._surface.signed_distance(x - self.midpoint), points)

    def contains(self, points: Array) -> NDArray[np.bool_]:
        """Spares the tree the points beyond the bounding box, where many jumps land."""
        inside = self._box.contains(points)
        inside[inside] = super().contains(points[inside])
        return inside

    def inscribed_ball(self, points: Array) -> tuple[Array, Array]:
        distances, inward = self._surface.distance_and_direction(points - self.midpoint)
        centres, radii = np.array(points), -distances
        rows = np.flatnonzero(radii < self._longest_shift / 2)
        # A ball that holds a point of D and no boundary is inside, so its centre's side need not be asked.
        centres[rows], radii[rows] = grown_balls(
            points[rows],
            radii[rows],
            unit_vectors(inward[rows]),
            self._distance,
            self._longest_shift,
            _TRIALS,
        )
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
        self.query_cost = 600 * len(self.faces) ** 0.2
        self._refuse_crossings()
        self.require_width(6 * self._volume / self._surface.areas.sum())

    def _refuse_crossings(self) -> None:
        """Checks that each piece of the surface has the domain once behind it, and not before it."""
        points, normals = self._surface.sample(_CROSSING_PROBES, np.random.default_rng(0))
        step = 1e-9 * self.size * normals
        before, behind = (self._surface.winding_number(points + side * step) for side in (1, -1))
        wrong = (np.abs(before) > 0.5) | (np.abs(behind - 1) > 0.5)
        if wrong.any():
            raise InputError(
                f"the mesh crosses or overlaps itself at {describe_point(self.midpoint + points[wrong][0])}: "
                "repair it. Whole shells that overlap are merged if manifold3d is installed"
            )

    def _distance(self, points: Array) -> Array:
        return self._surface.distance(points - self.midpoint)

    def _smooth_distance(self, points: Array) -> Array:
        from fraclap.geometry.kernels.mesh import smooth_distance

        surface, local = self._surface, kernel_array((points - self.midpoint).T)
        return smooth_distance(local, surface.corners, surface.normals, surface.areas)

    @cached_property
    def _peak(self) -> float:
        return float(self._smooth_distance(self.sample_interior(1024, np.random.default_rng(0))).max())
