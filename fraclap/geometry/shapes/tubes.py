"""A network of tubes, such as vessels or fractures."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import logsumexp

from fraclap.checks import MAX_DIMENSION, Array, finite_array
from fraclap.errors import InputError
from fraclap.geometry import kernels
from fraclap.geometry.arrays import kernel_array, squared_norms
from fraclap.geometry.domain import MOST_CROSSINGS, Domain
from fraclap.geometry.inscribed_balls import unit_vectors
from fraclap.geometry.sampling import log_unit_ball_volume, random_directions, rejection_sample

_VOLUME_POINTS = 2**15  # Enough for a fraction of a per cent.
_MOST_CONSTITUENTS = 64
# The search for junctions: its points, the most that it finds, and the least excess of the smooth power.
_JUNCTION_POINTS, _MOST_JUNCTIONS, _LEAST_EXCESS = 2**15, 256, 0.05
_JUNCTION_RADIUS, _JUNCTION_SPACING = 4.0, 2.0  # In radii of the tube.


class Tubes(Domain):
    """The points within `radius` of any of some segments. Each tube has round ends, and they may overlap.

    A query takes time in proportion to the number of segments.

    Args:
        segments: The two ends of each centre line, of shape (n, 2, d) with d ≥ 2.
        radius: One radius for all, or one for each segment.
    """

    # Its rule for integrals needs no volume.
    _has_exact_volume = True
    _shape_variables = 5

    def __init__(self, segments: ArrayLike, radius: ArrayLike) -> None:
        self.segments, self.radius = _checked(segments, radius)
        reach = self.radius[:, None]
        lower, upper = self.segments.min(axis=1) - reach, self.segments.max(axis=1) + reach
        super().__init__(lower.min(axis=0), upper.max(axis=0))
        self.require_width(2 * self.radius.min())
        self._starts = kernel_array(self.segments[:, 0])
        steps = self.segments[:, 1] - self._starts
        self._lengths, self._tangents = np.linalg.norm(steps, axis=1), kernel_array(unit_vectors(steps))
        self.query_cost = 0.5 * self.d * len(steps)
        # This refuses tubes that touch along a face, as parallel ones can in the plane.
        self.just_outside(self.sample_boundary(min(1024, 2**15 // self.d), np.random.default_rng(0)))

    def signed_distance(self, points: Array) -> Array:
        return kernels.tubes.signed_distance(kernel_array(points.T), self._axes)

    def inscribed_ball(self, points: Array) -> tuple[Array, Array]:
        tubes, _ = kernels.tubes.deepest_tubes(kernel_array(points.T), self._axes)
        starts, tangents = self._starts[tubes], self._tangents[tubes]
        along = np.einsum("ij,ij->i", points - starts, tangents).clip(0, self._lengths[tubes])
        return starts + along[:, None] * tangents, self.radius[tubes]

    def boundary_factor(self, points: Array) -> Array:
        return np.where(self.contains(points), self._powers(points)[0] / self._peak, 0)

    def sample_interior(self, n: int, rng: np.random.Generator) -> Array:
        """Draws a tube by its volume, and keeps a point with chance 1 / the number of tubes that hold it."""

        def is_kept(points: Array) -> NDArray[np.bool_]:
            return self.contains(points) & (rng.random(len(points)) * self._cover(points) < 1)

        return rejection_sample(self._in_tubes, is_kept, n, rng)

    def sample_boundary(self, n: int, rng: np.random.Generator) -> Array:
        def on_tubes(count: int, rng: np.random.Generator) -> Array:
            return self._in_tubes(count, rng, on_surface=True)

        return rejection_sample(on_tubes, lambda points: ~self.contains(points), n, rng)

    @cached_property
    def log_volume(self) -> float:
        _, weights, log_unit = self._interior_rule(_VOLUME_POINTS, np.random.default_rng(0))
        return log_unit + math.log(weights.sum())

    def constituents(self) -> list[Domain]:
        """Returns the smallest tubes."""
        smallest = np.argsort(logsumexp(self._log_volumes, axis=1))[:_MOST_CONSTITUENTS]
        return [Tubes(self.segments[[k]], self.radius[k]) for k in smallest if len(self.radius) > 1]

    def arguments(self) -> dict[str, Any]:
        return {"segments": self.segments, "radius": self.radius}

    @property
    def _axes(self) -> Any:
        return kernels.tubes.Axes(self._starts, self._tangents, self._lengths, self.radius)

    @cached_property
    def _log_volumes(self) -> Array:
        """A row for each tube: of its cylinder, and of its two ends together."""
        d, log_radii = self.d, np.log(self.radius)
        with np.errstate(divide="ignore"):
            cylinders = log_unit_ball_volume(d - 1) + (d - 1) * log_radii + np.log(self._lengths)
        return np.column_stack([cylinders, log_unit_ball_volume(d) + d * log_radii])

    def _in_tubes(self, n: int, rng: np.random.Generator, on_surface: bool = False) -> Array:
        """Draws a tube by its volume, and a uniform point in it, which may be moved out to its surface."""
        chances = np.exp(self._log_volumes - logsumexp(self._log_volumes)).ravel()
        tubes, is_end = np.divmod(rng.choice(len(chances), n, p=chances / chances.sum()), 2)
        directions, tangents = random_directions(n, self.d, rng), self._tangents[tubes]
        slopes = np.einsum("ij,ij->i", directions, tangents)
        along = np.where(is_end, slopes > 0, rng.random(n)) * self._lengths[tubes]
        for _ in range(2):  # The second pass removes the rounding of the first.
            slopes = np.einsum("ij,ij->i", directions, tangents) * (1 - is_end)
            directions = unit_vectors(directions - slopes[:, None] * tangents)
        reach = self.radius[tubes] * (1 if on_surface else rng.random(n) ** (1 / (self.d - 1 + is_end)))
        return self._starts[tubes] + along[:, None] * tangents + reach[:, None] * directions

    def _cover(self, points: Array) -> Array:
        """Counts the tubes that hold each point."""
        return kernels.tubes.deepest_tubes(kernel_array(points.T), self._axes)[1]

    def _interior_rule(self, n: int, rng: np.random.Generator) -> tuple[Array, Array, float]:
        points = self._in_tubes(n, rng)
        points = points[self.contains(points)]
        return points, 1 / (n * self._cover(points)), float(logsumexp(self._log_volumes))

    def _smooth_depth(self, points: Array) -> Array:
        return self._powers(points)[0] / (2 * self.radius.max())

    def _depth_and_shape(self, points: Array) -> Array:
        smooth, convolution, relative = self._powers(points)
        densities = kernels.tube_shape.line_densities(kernel_array(points.T), self._axes)
        # Each is of order 1 in a plain tube.
        ratios = np.vstack([2 * relative, (convolution / np.maximum(smooth, 1e-300)) ** 2, densities])
        return np.vstack([smooth / (2 * self.radius.max()), (ratios - 1) / (ratios + 1)])

    @cached_property
    def _junctions(self) -> list[tuple[Array, float]]:
        points = self.sample_interior(_JUNCTION_POINTS, np.random.default_rng(0))
        centres, radii = self.inscribed_ball(points)
        # The smooth power exceeds that in the deepest tube only where others are near.
        excess = (self._powers(points)[0] + squared_norms(points - centres)) / radii**2 - 1
        found: list[tuple[Array, float]] = []
        while excess[best := excess.argmax()] > _LEAST_EXCESS and len(found) < _MOST_JUNCTIONS:
            found.append((points[best], _JUNCTION_RADIUS * float(radii[best])))
            excess[squared_norms(points - points[best]) < (_JUNCTION_SPACING * radii[best]) ** 2] = 0
        return found

    @cached_property
    def _peak(self) -> float:
        return float(self._powers(self.sample_interior(2048, np.random.default_rng(0)))[0].max())

    def _powers(self, points: Array) -> Array:
        return kernels.tube_shape.smooth_powers(kernel_array(points.T), self._axes)

    def _smooth_level(self, points: Array) -> Array:
        distances = self.signed_distance(points)
        return np.where(distances < 0, self._smooth_depth(points), -distances)

    def _ray_crossings(self, origins: Array, directions: Array) -> Array:
        rays = kernel_array(origins), kernel_array(directions)
        return kernels.tubes.crossings(*rays, self._axes, MOST_CROSSINGS)


def _checked(segments: ArrayLike, radius: ArrayLike) -> tuple[Array, Array]:
    ends, radii = finite_array("segments", segments).copy(), finite_array("radius", radius)
    if ends.ndim != 3 or not len(ends) or ends.shape[1] != 2 or not 2 <= ends.shape[2] <= MAX_DIMENSION:
        raise InputError(
            f"segments must have shape (n, 2, d), the two ends of each, with d from 2 to {MAX_DIMENSION}. "
            f"Got shape {ends.shape}"
        )
    if radii.shape not in ((), (len(ends),)):
        raise InputError(
            f"radius must be a number, or one for each of {len(ends)} segments, got {radii.shape}"
        )
    if radii.min() <= 0:
        raise InputError(f"radius must be positive, got {radii.min():g}")
    return ends, np.full(len(ends), radii)
