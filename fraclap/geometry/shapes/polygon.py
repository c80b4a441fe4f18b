"""The polygon, convex or not, with holes."""

import math
import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cached_property, reduce
from itertools import compress
from operator import or_
from typing import Any

import numpy as np

from fraclap.checks import Array, describe_point, finite_array
from fraclap.errors import InputError
from fraclap.files.frames import column_labels, frame_points
from fraclap.files.grids.selection import Choice
from fraclap.geometry import kernels
from fraclap.geometry.arrays import kernel_array
from fraclap.geometry.domain import MOST_CROSSINGS, Domain

Vertices = Any
"""An (n, 2) array, a DataFrame, the path of a file, WKT, GeoJSON, or an object of shapely or GeoPandas."""


class Polygon(Domain):
    """A polygon, convex or not. A query takes time in proportion to the number of edges.

    Args:
        vertices: The outline, in either orientation: an (n, 2) array, a DataFrame, WKT, an object of shapely,
            or the path of a file, such as GeoJSON, an airfoil or a flat mesh. It may bring holes of its own.
            If it has several parts, you get their union.
        holes: A list of more such outlines, strictly inside the first.
        group: The part of a mesh to take: a physical group, element set or zone, by its number or name, or a
            list of them. By default, the whole mesh.
    """

    _depth_has_kinks = False

    def __init__(self, vertices: Vertices, holes: Sequence[Vertices] = (), *, group: Choice = None) -> None:
        parts = _read_parts("vertices", vertices, group)
        if len(parts) > 1:
            if type(self) is not Polygon:
                raise InputError(f"the outline has several parts, which a {type(self).__name__} cannot")
            # The object turns into the union, which spares pickle and subclasses a __new__ with arguments.
            union: Any = _union_of(parts, _read_holes(holes))
            self.__class__, self.__dict__ = type(union), vars(union)
            return
        self.vertices, *own_holes = parts[0]
        self.holes = own_holes + _read_holes(holes)
        if not np.ptp(self.vertices, axis=0).all():
            raise InputError("the polygon has no area: its vertices lie on one line")
        super().__init__(self.vertices.min(axis=0), self.vertices.max(axis=0))
        rings = [self.vertices, *self.holes]
        names = ["the polygon", *(f"holes[{k}]" for k in range(len(self.holes)))]
        _refuse_crossings(rings, names, self.resolution)
        self._refuse_stray_holes()
        # The domain lies to the left of every edge.
        oriented = [r if (_signed_area(r) > 0) == (k == 0) else r[::-1] for k, r in enumerate(rings)]
        self._edges = _edges_of(*oriented)
        self._lengths = np.linalg.norm(self._edges[:, 2:] - self._edges[:, :2], axis=1)
        self.query_cost = 0.4 * len(self._edges)
        self._area = sum(map(_signed_area, oriented))
        self.require_width(4 * self._area / self._lengths.sum())

    def signed_distance(self, points: Array) -> Array:
        return _signed_distance(points, self._edges)

    def inscribed_ball(self, points: Array) -> tuple[Array, Array]:
        margin = self.resolution / 3
        centres, radii = kernels.polygon.inscribed_ball(kernel_array(points.T), self._edges, margin)
        return centres.T, radii

    def boundary_factor(self, points: Array) -> Array:
        return np.where(self.signed_distance(points) < 0, self._smooth_distance(points) / self._peak, 0)

    def sample_interior(self, n: int, rng: np.random.Generator) -> Array:
        """Draws from trapezoids by their areas, so that a thin polygon costs no more than a fat one."""
        left, right, floors, heights = self._trapezoids
        areas = (right - left) * heights.sum(axis=1)
        chosen = rng.choice(len(areas), n, p=areas / areas.sum())
        first, last = heights[chosen].T
        # The density across is linear: a mixture of a rising and a falling triangle.
        across = np.sqrt(rng.random(n))
        across = np.where(rng.random(n) * (first + last) < last, across, 1 - across)
        ends = floors[chosen] + rng.random((n, 1)) * heights[chosen]
        x = left[chosen] + across * (right - left)[chosen]
        return np.column_stack([x, ends[:, 0] + across * (ends[:, 1] - ends[:, 0])])

    def sample_boundary(self, n: int, rng: np.random.Generator) -> Array:
        edges = self._edges[rng.choice(len(self._edges), n, p=self._lengths / self._lengths.sum())]
        return edges[:, :2] + rng.random((n, 1)) * (edges[:, 2:] - edges[:, :2])

    @cached_property
    def log_volume(self) -> float:
        return math.log(self._area)

    def constituents(self) -> list[Domain]:
        shapes: list[Domain] = []
        for hole in self.holes:
            # A hole may be narrower than a domain may.
            with suppress(InputError):
                shapes.append(Polygon(hole))
        return shapes

    def arguments(self) -> dict[str, Any]:
        return {"vertices": self.vertices, "holes": self.holes}

    def _smooth_distance(self, points: Array) -> Array:
        return kernels.polygon.smooth_distance(kernel_array(points.T), self._edges)

    def _ray_crossings(self, origins: Array, directions: Array) -> Array:
        rays = kernel_array(origins), kernel_array(directions)
        return kernels.polygon.crossings(*rays, self._edges, MOST_CROSSINGS)

    @property
    def _exact_polygon(self) -> "Polygon | None":
        # A user's subclass may have changed the shape.
        return self if type(self) is Polygon else None

    @cached_property
    def _peak(self) -> float:
        return float(self._smooth_distance(self.sample_interior(2048, np.random.default_rng(0))).max())

    @cached_property
    def _trapezoids(self) -> tuple[Array, Array, Array, Array]:
        """The trapezoids between vertical lines through the vertices: two x, and floor and height at both."""
        x0, y0, x1, y1 = self._edges.T
        cuts = np.unique(x0)
        first, last = np.searchsorted(cuts, np.minimum(x0, x1)), np.searchsorted(cuts, np.maximum(x0, x1))
        edge = np.repeat(np.arange(len(x0)), last - first)[:, None]
        strip = np.concatenate([np.arange(*span) for span in zip(first, last, strict=True)])
        x = np.column_stack([cuts[strip], cuts[strip + 1]])
        y = y0[edge] + (x - x0[edge]) / (x1 - x0)[edge] * (y1 - y0)[edge]
        # Upwards through a strip, edges are floors and ceilings in turn.
        order = np.lexsort((y.sum(axis=1), strip))
        floors, ceilings = order[::2], order[1::2]
        return x[floors, 0], x[floors, 1], y[floors], np.abs(y[ceilings] - y[floors])

    def _refuse_stray_holes(self) -> None:
        """Checks where each hole lies. No edges cross, so one vertex tells."""
        probes = np.array([hole[0] for hole in self.holes])
        for k, hole in enumerate(self.holes):
            if _signed_distance(probes[k : k + 1], _edges_of(self.vertices))[0] > 0:
                raise InputError(f"holes[{k}] lies outside the polygon: holes must be strictly inside it")
            nested = np.flatnonzero(_signed_distance(probes, _edges_of(hole)) < -self.resolution)
            if len(nested):
                raise InputError(f"holes[{nested[0]}] lies inside holes[{k}]: add an island with a | b")


def _read_holes(holes: Sequence[Vertices]) -> list[Array]:
    if _is_described(holes) or not hasattr(holes, "__len__"):
        raise InputError(f"holes must be a list, with vertices or a file for each hole, got {holes!r}")
    parts = [part for k, hole in enumerate(holes) for part in _read_parts(f"holes[{k}]", hole)]
    if any(len(part) > 1 for part in parts):
        raise InputError("a hole has a hole of its own: take it away with a - b instead")
    return [part[0] for part in parts]


def _union_of(parts: list[list[Array]], holes: list[Array]) -> Domain:
    """Returns the union of the parts, each with the holes that lie in it. Pairing keeps the tree shallow."""
    shapes: list[Domain] = []
    for outline, *own in parts:
        edges = _edges_of(outline, *own)
        is_held = [_signed_distance(hole[:1], edges)[0] < 0 for hole in holes]
        shapes.append(Polygon(outline, own + list(compress(holes, is_held))))
        holes = list(compress(holes, np.logical_not(is_held)))
    if holes:
        raise InputError("a hole lies in none of the outline's parts: holes must be strictly inside")
    while len(shapes) > 1:
        shapes = [reduce(or_, shapes[first : first + 2]) for first in range(0, len(shapes), 2)]
    return shapes[0]


def _signed_distance(points: Array, edges: Array) -> Array:
    return kernels.polygon.signed_distance(kernel_array(points.T), edges)


def _is_described(vertices: Vertices) -> bool:
    """Tells whether `vertices` is a file, text or object to be read, rather than plain numbers."""
    return isinstance(vertices, str | os.PathLike | Mapping) or hasattr(vertices, "__geo_interface__")


def _read_parts(name: str, vertices: Vertices, group: Choice = None) -> list[list[Array]]:
    """Returns for each part its outline, and then its holes."""
    if group is None and not _is_described(vertices):
        return [[_checked_ring(name, frame_points(vertices, 2)[0] if column_labels(vertices) else vertices)]]
    from fraclap.files.outlines import read_outline

    return [[_checked_ring(name, ring) for ring in part] for part in read_outline(vertices, group)]


def _checked_ring(name: str, vertices: Vertices) -> Array:
    """Returns the vertices without those that repeat the next one to within rounding."""
    ring = finite_array(name, vertices)
    if ring.ndim != 2 or ring.shape[1] != 2:
        raise InputError(f"{name} must have shape (n, 2), one row a vertex, got shape {ring.shape}")
    rounding = 32 * np.finfo(float).eps * np.abs(ring).max(initial=0)
    ring = ring[np.abs(np.roll(ring, -1, axis=0) - ring).max(axis=1) > rounding]
    if len(ring) < 3:
        raise InputError(f"{name} must have at least 3 different vertices, got {len(ring)}")
    return ring


def _edges_of(*rings: Array) -> Array:
    """Returns a row (x0, y0, x1, y1) for each edge of the rings."""
    return kernel_array(np.vstack([np.hstack([ring, np.roll(ring, -1, axis=0)]) for ring in rings]))


def _signed_area(ring: Array) -> float:
    """Returns the signed area, which is positive for an anticlockwise ring."""
    x, y = (ring - ring[0]).T
    return float((x * np.roll(y, -1) - y * np.roll(x, -1)).sum() / 2)


def _refuse_crossings(rings: list[Array], names: list[str], resolution: float) -> None:
    """Checks that each edge meets only its two neighbours, and those only at the shared vertex."""
    import shapely

    ends = _edges_of(*rings).reshape(-1, 2, 2)
    owners = np.repeat(np.arange(len(rings)), [len(ring) for ring in rings])
    following = np.concatenate([np.roll(np.flatnonzero(owners == k), -1) for k in range(len(rings))])
    edges, starts = shapely.linestrings(ends), ends[:, 0]
    near = shapely.STRtree(shapely.points(starts)).query(edges, "dwithin", resolution)
    touching = near[:, (near[1] != near[0]) & (near[1] != following[near[0]])]
    if pairs := np.hstack([touching, shapely.STRtree(edges).query(edges, "crosses")]).T.tolist():
        one, other = min(pairs)
        met = "itself" if owners[other] == owners[one] else names[owners[other]]
        raise InputError(
            f"{names[owners[one]]} crosses or touches {met}: the edge from {describe_point(starts[one])} "
            f"meets the edge from {describe_point(starts[other])}. List the vertices in order along the "
            "boundary, and keep holes apart and strictly inside"
        )
