"""The polygon, convex or not, with holes."""

import math
from collections.abc import Sequence
from functools import cached_property
from os import PathLike
from typing import Any

import numpy as np

from fraclap.checks import Array
from fraclap.errors import InputError
from fraclap.geometry.arrays import kernel_array
from fraclap.geometry.boundaries.rings import Vertices, read_ring, refuse_crossings, ring_edges, signed_area
from fraclap.geometry.domain import Domain


class Polygon(Domain):
    """A polygon, convex or not. A query takes time in proportion to the number of edges.

    Args:
        vertices: The outline, as an (n, 2) array or the path of a file of points, in either orientation.
        holes: A list of more such outlines, strictly inside the first.
    """

    def __init__(self, vertices: Vertices, holes: Sequence[Vertices] = ()) -> None:
        if isinstance(holes, str | PathLike) or not hasattr(holes, "__len__"):
            raise InputError(f"holes must be a list, with vertices or a file for each hole, got {holes!r}")
        self.vertices = read_ring("vertices", vertices)
        self.holes = [read_ring(f"holes[{k}]", hole) for k, hole in enumerate(holes)]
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


def _signed_distance(points: Array, edges: Array) -> Array:
    from fraclap.geometry.kernels import polygon

    return polygon.signed_distance(kernel_array(points.T), edges)
