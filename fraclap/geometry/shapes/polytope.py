"""The convex polytope, and what it shares with the box."""

import math
from abc import abstractmethod
from functools import cached_property, partial, reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fraclap.checks import MAX_DIMENSION, Array, finite_array
from fraclap.errors import InputError
from fraclap.geometry import kernels
from fraclap.geometry.arrays import kernel_array, soft_minimum, soft_minimum_slopes
from fraclap.geometry.domain import Domain
from fraclap.geometry.levels import r_conjunction
from fraclap.geometry.sampling import accepted_share, rejection_sample, uniform_in_box
from fraclap.geometry.shapes.polygon import Polygon
from fraclap.geometry.triangles import sharp_edges

# The inscribed ball keeps a table of the angles between all faces.
MAX_FACES = 5000
# Below this share of the bounding box, Markov chains replace rejection sampling.
_LEAST_SHARE_FOR_REJECTION = 0.01
# A chain's least sweeps, and the most multiplications that it may spend on further ones.
_LEAST_SWEEPS, _WORK_A_CHAIN = 20, 4 * 10**6
# A tight bounding box takes 2d linear programmes.
_TIGHT_BOX_DIMENSION = 20


class Polyhedron(Domain):
    """An intersection of half-spaces. It holds `_centre`, and `_peak` is the scale of its boundary factor."""

    _centre: Array
    _peak: float
    _depth_has_kinks = False

    @abstractmethod
    def _half_spaces(self) -> tuple[Array, Array]:
        """Returns unit normals and bounds: the domain is where normals @ (x − midpoint) < bounds."""

    def _smooth_depth(self, points: Array) -> Array:
        return self._peak * self.boundary_factor(points)

    def _ray_crossings(self, origins: Array, directions: Array) -> Array:
        normals, bounds = self._half_spaces()
        rates = normals @ directions
        times = (bounds[:, None] - normals @ (origins - self.midpoint[:, None])) / rates
        entry, leave = np.where(rates < 0, times, -np.inf).max(0), np.where(rates > 0, times, np.inf).min(0)
        return np.where(entry < leave, [entry, leave], np.inf).T

    def _convex_hull(self) -> Any:
        """Returns SciPy's hull of the vertices, measured from the midpoint."""
        from scipy.spatial import ConvexHull, HalfspaceIntersection

        normals, bounds = self._half_spaces()
        vertices = HalfspaceIntersection(np.column_stack([normals, -bounds]), self._centre - self.midpoint)
        return ConvexHull(vertices.intersections)

    @cached_property
    def _crease_segments(self) -> Array:
        hull = self._convex_hull()
        return sharp_edges(hull.points, hull.simplices, hull.equations[:, :3])

    @cached_property
    def _exact_polygon(self) -> Polygon | None:
        # A user's subclass of Box or Polytope may have changed the shape.
        if self.d != 2 or Polyhedron not in type(self).__bases__:
            return None
        hull = self._convex_hull()
        return Polygon(self.midpoint + hull.points[hull.vertices])


class Polytope(Polyhedron):
    """The convex polytope Ax < b, which must be bounded and not empty.

    Args:
        A: The faces' outward normals, of shape (faces, d) and of any length.
        b: One bound for each face.
    """

    def __init__(self, A: ArrayLike, b: ArrayLike) -> None:
        self.A, self.b = finite_array("A", A).copy(), finite_array("b", b).copy()
        self._normals, offsets = _unit_faces(self.A, self.b)
        self._centre = _analytic_centre(self._normals, offsets)
        self._heights = offsets - self._normals @ self._centre
        low, high = _extent(self._normals, self._heights)
        super().__init__(self._centre + low, self._centre + high)
        self.require_width(2 * self._heights.min())
        self._cosines = self._normals @ self._normals.T
        self._peak = soft_minimum(self._heights[None])[0]
        self.query_cost = 1.5 * len(offsets) + self.A.size / 50
        self._is_simplex = self._has_exact_volume = len(offsets) == self.d + 1

    def signed_distance(self, points: Array) -> Array:
        return kernels.convex.polytope_distance(kernel_array(points.T), self._faces)

    def inscribed_ball(self, points: Array) -> tuple[Array, Array]:
        centres, radii = kernels.convex.polytope_ball(kernel_array(points.T), self._faces, self.resolution)
        return centres.T, radii

    def boundary_factor(self, points: Array) -> Array:
        return soft_minimum(self._slacks(points)) / self._peak

    def boundary_factor_gradient(self, points: Array) -> Array:
        return -soft_minimum_slopes(self._slacks(points)) @ self._normals / self._peak

    def sample_interior(self, n: int, rng: np.random.Generator) -> Array:
        """Draws exactly in a simplex and where rejection is efficient, and else by n hit-and-run chains."""
        if self._is_simplex:
            # The distances to the faces, over those of the centre, are barycentric coordinates.
            slacks = (self.d + 1) * rng.dirichlet(np.ones(self.d + 1), n) * self._heights
            return self._centre + np.linalg.solve(self._normals[1:], (self._heights - slacks)[:, 1:].T).T
        if self._share_of_box > _LEAST_SHARE_FOR_REJECTION:
            return rejection_sample(partial(uniform_in_box, self.lower, self.upper), self.contains, n, rng)

        rates = kernel_array((self._normals @ self._axes).T)
        # A simplex, the slowest shape tried, takes about 3d sweeps to mix.
        sweeps = _LEAST_SWEEPS + min(3 * self.d, _WORK_A_CHAIN // rates.size)
        return self._centre + kernels.convex.chain_ends(rates, self._heights, n, sweeps, rng) @ self._axes.T

    def sample_boundary(self, n: int, rng: np.random.Generator) -> Array:
        """Draws uniform points and projects them from the centre: a face counts by area times distance."""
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

    def _half_spaces(self) -> tuple[Array, Array]:
        return self._normals, self._heights - self._normals @ (self.midpoint - self._centre)

    def _smooth_level(self, points: Array) -> Array:
        normals, bounds = self._half_spaces()
        return reduce(r_conjunction, bounds[:, None] - normals @ (points - self.midpoint).T)

    def _slacks(self, points: Array) -> Array:
        return self._heights - (points - self._centre) @ self._normals.T

    @property
    def _faces(self) -> Any:
        return kernels.convex.Faces(self._centre, self._normals, self._heights, self._cosines)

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


def _analytic_centre(normals: Array, offsets: Array) -> Array:
    """Returns the point with the largest product of distances to the faces, by Newton's method."""
    centre = _inner_point(normals, offsets)
    slacks, (m, d) = offsets - normals @ centre, normals.shape
    if m > d and np.linalg.matrix_rank(normals) == d:
        for _ in range(100):
            scaled = normals / slacks[:, None]
            try:
                orthonormal, triangular = np.linalg.qr(scaled)
                step = -np.linalg.solve(triangular, orthonormal.sum(axis=0))
            except np.linalg.LinAlgError:
                break
            shrinkage = scaled @ step
            if np.linalg.norm(orthonormal.sum(axis=0)) < 1e-5:
                return centre + step
            if not shrinkage.max() > 1e-14 * np.abs(shrinkage).max():
                break
            lengths = np.append(0.95 / shrinkage.max() * 0.5 ** np.arange(30), min(1, 0.5 / shrinkage.max()))
            length = lengths[np.argmax(np.log1p(-lengths[:, None] * shrinkage).sum(axis=1))]
            centre, slacks = centre + length * step, slacks * (1 - length * shrinkage)
    raise InputError("the polytope Ax < b is unbounded: add faces that close it on every side")


def _extent(normals: Array, slacks: Array) -> tuple[Array, Array]:
    """Returns a bounding box about the analytic centre, at which the faces are `slacks` away."""
    d = normals.shape[1]
    # In y = triangular @ x the polytope is round, which keeps a thin one accurate.
    faces, triangular = np.linalg.qr(normals / slacks[:, None])
    axes = np.linalg.inv(triangular)
    axes = np.concatenate([axes, -axes])
    # The faces sum to zero, so each axis is a combination of them with weights ≥ 0, whose sum bounds that
    # coordinate. The bound is tight for a simplex. The last term covers what the centre is off by.
    weights = axes @ faces.T
    reach = (weights - weights.min(axis=1, keepdims=True)).sum(axis=1)
    reach *= 1 + 2 * len(faces) * np.linalg.norm(faces.sum(axis=0))
    for face, axis in np.argwhere((normals != 0) & (np.count_nonzero(normals, axis=1) == 1)[:, None]):
        side = axis if normals[face, axis] > 0 else d + axis
        reach[side] = min(reach[side], slacks[face])
    if d <= _TIGHT_BOX_DIMENSION and len(faces) > d + 1:
        from scipy.optimize import linprog

        for side, length in enumerate(np.linalg.norm(axes, axis=1)):
            result = linprog(-axes[side] / length, faces, np.ones(len(faces)), bounds=(None, None))
            if result.success:
                reach[side] = min(reach[side], -result.fun * length * (1 + 1e-6))
    return -reach[d:], reach[:d]


def _inner_point(normals: Array, offsets: Array) -> Array:
    """Returns a point inside, found by linear programming with iterative refinement.

    The solver's tolerances are absolute, so each round is scaled to what the last one left wrong.
    """
    from scipy.optimize import linprog

    m, d = normals.shape
    point = np.zeros(d)
    if offsets.min() > 1e-3 * np.abs(offsets).max():
        return point
    scale, bounds = np.abs(offsets).max() or 1.0, [(None, None)] * d + [(None, 1)]
    costs, faces = np.append(np.zeros(d), -1), np.column_stack([normals, np.ones(m)])
    for _ in range(12):
        slacks = offsets - normals @ point
        # Maximise the depth t ≤ 1, subject to normals @ step + t ≤ slacks.
        result = linprog(costs, faces, np.minimum(slacks / scale, 1e9), bounds=bounds)
        if not result.success:
            break
        point = point + scale * result.x[:d]
        depth = (offsets - normals @ point).min()
        if depth > 1e-5 * scale:
            return point
        if result.x[d] < -1e-3:
            break
        scale = max(abs(depth), 1e-4 * scale)
    raise InputError("the polytope is empty: no point satisfies Ax < b in every row")
