"""The polygon, convex or not, with holes."""

import math
from collections.abc import Sequence
from functools import cached_property, reduce
from itertools import compress
from operator import or_
from typing import Any

import numpy as np

from fraclap.checks import Array
from fraclap.errors import InputError
from fraclap.geometry.arrays import kernel_array
from fraclap.geometry.boundaries.rings import (
    Vertices,
    is_described,
    read_parts,
    refuse_crossings,
    ring_edges,
    signed_area,
)
from fraclap.geometry.domain import Domain


class Polygon(Domain):
    """A polygon, convex or not. A query takes time in proportion to the number of edges.

    Args:
        vertices: The outline, in either orientation: an (n, 2) array, a DataFrame, WKT, an object of shapely,
            or the path of a file, such as GeoJSON, an airfoil or a flat mesh. It may bring holes of its own.
            If it has several parts, you get their union.
        holes: A list of more such outlines, strictly inside the first.
    """

    _read: list[Array] | None = None

    def __new__(cls, vertices: Vertices = None, holes: Sequence[Vertices] = (), *_: Any, **__: Any) -> Any:
        polygon = super().__new__(cls)
        if cls is Polygon and is_described(vertices):
            parts = read_parts("vertices", vertices)
            if len(parts) > 1:
                return _union_of(parts, _read_holes(holes))
            polygon._read = parts[0]
        return polygon

    def __init__(self, vertices: Vertices, holes: Sequence[Vertices] = ()) -> None:
        (self.vertices, *own_holes), *others = (
            [self._read] if self._read else read_parts("vertices", vertices)
        )
        if others:
            raise InputError(f"the outline has several parts, which a {type(self).__name__} cannot")
        self.holes = own_holes + _read_holes(holes)
        if not np.ptp(self.vertices, axis=0).all():
            raise InputError("the polygon has no area: its vertices lie on one line")
        super().__init__(self.vertices.min(axis=0), self.vertices.max(axis=0))
        rings = [self.vertices, *self.holes]
        names = ["the polygon", *(f"holes[{k}]" for k in range(len(self.holes)))]
        refuse_crossings(rings, names, self.resolution)
        self._refuse_stray_holes()
        oriented = [
            ring if (signed_area(ring) > 0) == (k == 0) else ring[::-1] for k, ring in enumerate(rings)
        ]
        self._edges = np.concatenate([ring_edges(ring) for ring in oriented])
        self._lengths = np.linalg.norm(self._edges[:, 2:] - self._edges[:, :2], axis=1)
        self.query_cost = 0.4 * len(self._edges)
        self._area = sum(map(signed_area, oriented))
        self.require_width(4 * self._area / self._lengths.sum())

    def signed_distance(self, points: Array) -> Array:
        return _signed_distance(points, self._edges)

    def inscribed_ball(self, points: Array) -> tuple[Array, Array]:
        from fraclap.geometry.kernels import polygon

        centres, radii = polygon.inscribed_ball(kernel_array(points.T), self._edges, self.resolution / 3)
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

    def arguments(self) -> dict[str, Any]:
        return {"vertices": self.vertices, "holes": self.holes}

    def _smooth_distance(self, points: Array) -> Array:
        from fraclap.geometry.kernels import polygon

        return polygon.smooth_distance(kernel_array(points.T), self._edges)

    @cached_property
    def _peak(self) -> float:
        return float(self._smooth_distance(self.sample_interior(2048, np.random.default_rng(0))).max())

    @cached_property
    def _trapezoids(self) -> tuple[Array, Array, Array, Array]:
        """Vertical cuts through every vertex: each piece's two x, and its floor and height at both."""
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
            if _signed_distance(probes[k : k + 1], ring_edges(self.vertices))[0] > 0:
                raise InputError(f"holes[{k}] lies outside the polygon: holes must be strictly inside it")
            nested = np.flatnonzero(_signed_distance(probes, ring_edges(hole)) < -self.resolution)
            if len(nested):
                raise InputError(f"holes[{nested[0]}] lies inside holes[{k}]: add an island with a | b")


# `inspect` would report the arguments of __new__, which pickle and subclasses need to be lenient.
Polygon.__new__.__wrapped__ = Polygon.__init__  # type: ignore[attr-defined]


def _read_holes(holes: Sequence[Vertices]) -> list[Array]:
    if is_described(holes) or not hasattr(holes, "__len__"):
        raise InputError(f"holes must be a list, with vertices or a file for each hole, got {holes!r}")
    parts = [part for k, hole in enumerate(holes) for part in read_parts(f"holes[{k}]", hole)]
    if any(len(part) > 1 for part in parts):
        raise InputError("a hole has a hole of its own: take it away with a - b instead")
    return [part[0] for part in parts]


def _union_of(parts: list[list[Array]], holes: list[Array]) -> Domain:
    """Gives each hole to the part that holds it, and joins in pairs, which keeps the tree shallow."""
    shapes: list[Domain] = []
    for outline, *own in parts:
        edges = np.concatenate([ring_edges(ring) for ring in (outline, *own)])
        is_held = [_signed_distance(hole[:1], edges)[0] < 0 for hole in holes]
        shapes.append(Polygon(outline, own + list(compress(holes, is_held))))
        holes = list(compress(holes, np.logical_not(is_held)))
    if holes:
        raise InputError("a hole lies in none of the outline's parts: holes must be strictly inside")
    while len(shapes) > 1:
        shapes = [reduce(or_, shapes[first : first + 2]) for first in range(0, len(shapes), 2)]
    return shapes[0]


def _signed_distance(points: Array, edges: Array) -> Array:
    from fraclap.geometry.kernels import polygon

    return polygon.signed_distance(kernel_array(points.T), edges)
