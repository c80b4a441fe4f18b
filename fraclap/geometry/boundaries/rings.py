"""Reading and checking the closed chains of vertices that bound a polygon."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fraclap.checks import Array, describe_point, finite_array
from fraclap.errors import InputError
from fraclap.files.frames import column_labels, frame_points

Vertices = Any
"""An (n, 2) array, a DataFrame, the path of a file, WKT, GeoJSON, or an object of shapely or GeoPandas."""


def is_described(vertices: Vertices) -> bool:
    """Tells an outline that must be read, and may have several rings, from plain vertices."""
    return isinstance(vertices, str | os.PathLike | Mapping) or hasattr(vertices, "__geo_interface__")


def read_parts(name: str, vertices: Vertices) -> list[list[Array]]:
    """Returns for each part its outline, and then its holes."""
    if not is_described(vertices):
        return [[_checked_ring(name, frame_points(vertices, 2)[0] if column_labels(vertices) else vertices)]]
    from fraclap.files.outlines.reading import read_outline

    return [[_checked_ring(name, ring) for ring in part] for part in read_outline(vertices)]


def _checked_ring(name: str, vertices: Vertices) -> Array:
    """Drops repeats: a vertex within rounding of the one before it, or a last one equal to the first."""
    ring = finite_array(name, vertices)
    if ring.ndim != 2 or ring.shape[1] != 2:
        raise InputError(f"{name} must have shape (n, 2), one row a vertex, got shape {ring.shape}")
    rounding = 32 * np.finfo(float).eps * np.abs(ring).max(initial=0)
    ring = ring[np.abs(np.roll(ring, -1, axis=0) - ring).max(axis=1) > rounding]
    if len(ring) < 3:
        raise InputError(f"{name} must have at least 3 different vertices, got {len(ring)}")
    return ring


def ring_edges(ring: Array) -> Array:
    """Rows (x0, y0, x1, y1)."""
    return np.ascontiguousarray(np.hstack([ring, np.roll(ring, -1, axis=0)]))


def signed_area(ring: Array) -> float:
    """Returns the area, which is positive for an anticlockwise ring."""
    offsets = ring - ring[0]
    return float(_cross(offsets, np.roll(offsets, -1, axis=0)).sum() / 2)


def refuse_crossings(rings: list[Array], names: list[str], resolution: float) -> None:
    """Edges may meet only their two neighbours, and those only at the shared vertex."""
    edges = np.concatenate([ring_edges(ring) for ring in rings])
    starts, ends = edges[:, :2], edges[:, 2:]
    low, high = np.minimum(starts, ends) - resolution, np.maximum(starts, ends) + resolution
    owners = np.repeat(np.arange(len(rings)), [len(ring) for ring in rings])
    following = np.concatenate([np.roll(np.flatnonzero(owners == k), -1) for k in range(len(rings))])
    for i, (start, end) in enumerate(zip(starts, ends, strict=True)):
        near = np.flatnonzero(
            (low[:, 0] <= high[i, 0]) & (high[:, 0] >= low[i, 0])
            & (low[:, 1] <= high[i, 1]) & (high[:, 1] >= low[i, 1])
        )  # fmt: skip
        near = near[near != i]
        touches = (_distance(starts[near], start, end) <= resolution) & (near != following[i])
        crosses = _straddles(start, end, starts[near], ends[near], resolution)
        crosses &= _straddles(starts[near], ends[near], start, end, resolution)
        if (touches | crosses).any():
            other = near[np.argmax(touches | crosses)]
            met = "itself" if owners[other] == owners[i] else names[owners[other]]
            raise InputError(
                f"{names[owners[i]]} crosses or touches {met}: the edge from {describe_point(start)} meets "
                f"the edge from {describe_point(starts[other])}. List the vertices in order along the "
                "boundary, and keep holes apart and strictly inside"
            )


def _cross(u: Array, v: Array) -> Array:
    return u[..., 0] * v[..., 1] - u[..., 1] * v[..., 0]


def _straddles(start: Array, end: Array, p: Array, q: Array, resolution: float) -> NDArray[np.bool_]:
    """Tells whether p and q are clearly on opposite sides of the line."""
    tangent = (end - start) / np.linalg.norm(end - start, axis=-1, keepdims=True)
    first, second = _cross(tangent, p - start), _cross(tangent, q - start)
    return (np.minimum(first, second) < -resolution / 2) & (np.maximum(first, second) > resolution / 2)


def _distance(points: Array, start: Array, end: Array) -> Array:
    edge = end - start
    along = np.clip((points - start) @ edge / (edge @ edge), 0, 1)
    return np.linalg.norm(points - start - along[:, None] * edge, axis=1)
