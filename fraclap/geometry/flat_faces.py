"""A surface of a few flat faces, however finely it is meshed, as the few triangles that those faces need.

Plain loops over these are faster than a search tree, and make exact integrals affordable.
"""

from dataclasses import dataclass
from importlib.util import find_spec

import numpy as np

from fraclap.checks import Array
from fraclap.geometry import kernels
from fraclap.geometry.arrays import kernel_array
from fraclap.geometry.domain import MOST_CROSSINGS
from fraclap.geometry.triangles import Surface

MOST_TRIANGLES = 160
"""Beyond so many, a search tree and a tabulated depth are cheaper."""

# In sizes of the mesh. Coordinates with six digits bend a face by less.
_FLAT = 1e-5
# The mesh's own triangles are asked within so many deviations of the surface.
_NEAR = 64


@dataclass(frozen=True)
class FlatFaces:
    """The triangles of `coarse`, which lie within `deviation` of those of `surface`."""

    surface: Surface
    coarse: Surface
    deviation: float

    @classmethod
    def of(cls, surface: Surface, size: float, resolution: float) -> "FlatFaces":
        """Merges the triangles that share a plane, if manifold3d is installed."""
        if (coarse := _simplified(surface, _FLAT * size)) and len(coarse.faces) < len(surface.faces):
            midpoints = (surface.corners + np.roll(surface.corners, 1, axis=1)).reshape(-1, 3) / 2
            seen = np.sqrt(coarse.nearest(np.vstack([surface.vertices, midpoints]))[0].max())
            if seen < 4 * _FLAT * size:
                # The surfaces may part a little more between those points.
                return cls(surface, coarse, 4 * float(seen) * (seen > resolution / 4))
        return cls(surface, surface, 0.0)

    def __len__(self) -> int:
        return len(self.coarse.faces)

    def signed_distance(self, points: Array) -> Array:
        """Returns the distance from `surface`, which far from it falls short by up to two deviations."""
        distances = self._coarse_distance(points)
        # Within rounding of an edge, the parity of a ray's crossings may be wrong too.
        near = np.abs(distances) <= _NEAR * (self.deviation + self.surface.rounding)
        distances -= np.copysign(self.deviation, distances)
        if near.any():
            distances[near] = self.surface.query(points[near])[0]
        return distances

    def smooth_distance(self, points: Array) -> Array:
        """Returns (∬ |x − y|⁻⁴ dS / π)^(−1/2), which for a plane is the distance."""
        coarse = self.coarse
        lengths = kernels.flat_faces.smooth_distance(kernel_array(points.T), coarse.corners, coarse.normals)
        if self.deviation:
            # It must vanish on the true surface, and so follows the distance from that nearby.
            near = np.flatnonzero(lengths < _NEAR * self.deviation)
            own, distances = lengths[near], np.abs(self._coarse_distance(points[near]))
            shares = np.divide(own, distances, out=np.ones(len(near)), where=distances > 0).clip(0.1, 1)
            fade = (1 - (own / (_NEAR * self.deviation)) ** 2) ** 3
            lengths[near] += fade * (shares * np.abs(self.surface.query(points[near])[0]) - own)
        return lengths

    def crossings(self, origins: Array, directions: Array) -> Array:
        """Returns the distances to the surface along rays (3, n), padded with infinity."""
        rays = kernel_array(origins), kernel_array(directions)
        return kernels.flat_faces.crossings(*rays, self.coarse.corners, self.coarse.normals, MOST_CROSSINGS)

    def _coarse_distance(self, points: Array) -> Array:
        return kernels.flat_faces.signed_distance(
            kernel_array(points.T), self.coarse.corners, self.coarse.normals
        )


def _simplified(surface: Surface, tolerance: float) -> Surface | None:
    if not find_spec("manifold3d"):
        return None
    from manifold3d import Manifold, Mesh64

    solid = Manifold(Mesh64(surface.vertices.copy(), np.array(surface.all_faces, np.uint64, order="C")))
    mesh = solid.simplify(tolerance).to_mesh64()
    if not 0 < len(mesh.tri_verts) <= 4 * MOST_TRIANGLES:
        return None
    return Surface(np.array(mesh.vert_properties)[:, :3].copy(), np.array(mesh.tri_verts, np.int64))
