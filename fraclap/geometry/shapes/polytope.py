"""The convex polytope."""

import math
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fraclap.checks import MAX_DIMENSION, Array, finite_array
from fraclap.errors import InputError
from fraclap.geometry.arrays import kernel_array
from fraclap.geometry.boundaries.halfspaces import analytic_centre, extent
from fraclap.geometry.domain import Domain
from fraclap.geometry.inscribed_balls import better_balls
from fraclap.geometry.sampling import accepted_share, rejection_sample, uniform_in_box
from fraclap.geometry.soft_minimum import soft_minimum, soft_minimum_slopes

# The inscribed ball keeps a table of the angles between all faces.
MAX_FACES = 5000
_LEAST_SHARE_FOR_REJECTION = 0.01
_LEAST_SWEEPS = 20
_WORK_A_CHAIN = 4 * 10**6


class Polytope(Domain):
    """The convex polytope Ax < b, which must be bounded and not empty.

    Args:
        A: The faces' outward normals, of shape (faces, d) and of any length.
        b: One bound for each face.
    """

    def __init__(self, A: ArrayLike, b: ArrayLike) -> None:
        self.A, self.b = finite_array("A", A).copy(), finite_array("b", b).copy()
        self._normals, offsets = _unit_faces(self.A, self.b)
        self._centre = analytic_centre(self._normals, offsets)
        self._heights = offsets - self._normals @ self._centre
        low, high = extent(self._normals, self._heights)
        super().__init__(self._centre + low, self._centre + high)
        self.require_width(2 * self._heights.min())
        self._cosines = self._normals @ self._normals.T
        self._peak = soft_minimum(self._heights[None])[0]
        self.query_cost = 5 * len(offsets) + self.A.size / 50
        self._is_simplex = len(offsets) == self.d + 1

    def signed_distance(self, points: Array) -> Array:
        # Faces along the first axis, so that the maximum runs over long rows.
        excess = self._normals @ (points - self._centre).T
        excess -= self._heights[:, None]
        return excess.max(axis=0)

    def inscribed_ball(self, points: Array) -> tuple[Array, Array]:
        from fraclap.geometry.kernels.polytope import centre_shifts

        centres = points + centre_shifts(kernel_array(self._slacks(points)), self._normals, self._cosines)
        grown = centres, -self.signed_distance(centres)
        return better_balls(points, super().inscribed_ball(points), grown, self.resolution)

    def boundary_factor(self, points: Array) -> Array:
        return soft_minimum(self._slacks(points)) / self._peak

    def boundary_factor_gradient(self, points: Array) -> Array:
        return -soft_minimum_slopes(self._slacks(points)) @ self._normals / self._peak

    def sample_interior(self, n: int, rng: np.random.Generator) -> Array:
        """Draws exactly in a simplex and where rejection is efficient; else the ends of n chains."""
        if self._is_simplex:
            # The distances to the faces, over those of the centre, are barycentric coordinates.
            slacks = (self.d + 1) * rng.dirichlet(np.ones(self.d + 1), n) * self._heights
            return self._centre + np.linalg.solve(self._normals[1:], (self._heights - slacks)[:, 1:].T).T
        if self._share_of_box > _LEAST_SHARE_FOR_REJECTION:
            return rejection_sample(partial(uniform_in_box, self.lower, self.upper), self.contains, n, rng)
        from fraclap.geometry.kernels.hit_and_run import chain_ends

        rates = kernel_array((self._normals @ self._axes).T)
        # A simplex, the slowest shape tried, takes about 3d sweeps to mix.
        sweeps = _LEAST_SWEEPS + min(3 * self.d, _WORK_A_CHAIN // rates.size)
        return self._centre + chain_ends(rates, self._heights, n, sweeps, rng) @ self._axes.T

    def sample_boundary(self, n: int, rng: np.random.Generator) -> Array:
        """Pushes uniform points away from the centre: a face is drawn by its area times its distance."""
        rays = self.sample_interior(n, rng) - self._centre
        return self._centre + rays / (rays @ self._normals.T / self._heights).max(axis=1, keepdims=True)

    @cached_property
    def log_volume(self) -> float:
        if not self._is_simplex:
            return super().log_volume
        altitudes = np.log((self.d + 1) * self._heights[1:]).sum()
        return float(altitudes - np.linalg.slogdet(self._normals[1:])[1] - math.lgamma(self.d + 1))

    def arguments(self) -> dict[str, Any]:
        return {"A": self.A, "b": self.b}

    def _slacks(self, points: Array) -> Array:
        return self._heights - (points - self._centre) @ self._normals.T

    @cached_property
    def _share_of_box(self) -> float:
        return accepted_share(partial(uniform_in_box, self.lower, self.upper), self.contains, trials=4096)

    @cached_property
    def _axes(self) -> Array:
        """Columns along which the polytope is about equally wide, so that chains mix in a thin one too."""
        _, stiffness, directions = np.linalg.svd(self._normals / self._heights[:, None], full_matrices=False)
        return directions.T / stiffness @ directions


def _unit_faces(A: Array, b: Array) -> tuple[Array, Array]:
    if A.ndim != 2 or b.shape != A.shape[:1]:
        raise InputError(f"A must have shape (faces, d) and b shape (faces,), got {A.shape} and {b.shape}")
    if not (1 <= A.shape[0] <= MAX_FACES and 1 <= A.shape[1] <= MAX_DIMENSION):
        raise InputError(
            f"A must have 1 to {MAX_FACES} rows and 1 to {MAX_DIMENSION} columns, got shape {A.shape}"
        )
    lengths = np.hypot.reduce(np.abs(A), axis=1)
    if not lengths.all():
        raise InputError(f"row {np.argmin(lengths)} of A is zero, so it describes no face: remove it")
    return kernel_array(A / lengths[:, None]), b / lengths
