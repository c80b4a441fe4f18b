"""The corners of a domain in the plane, at which u is singular."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from fraclap.checks import Array
from fraclap.geometry.domain import Domain, primitives
from fraclap.geometry.inscribed_balls import unit_vectors

# The search: boundary points, the neighbours compared with each, and rounds that each come 8 times nearer.
_SAMPLES, _NEIGHBOURS, _NARROWINGS = 8192, 12, 5
# In radians: the least turn that the search sees, and that of a polygon which counts.
_SHARP, _STRAIGHT = 0.15, 1e-7


@dataclass(frozen=True)
class Corner:
    """A point, the angle that the domain fills there, and the direction that halves that angle.

    The corner of a part is listed even inside a union, where the angle is 2π, as `smooth_depth` has a cusp.
    """

    location: Array
    opening: float
    heading: float


def corners_of(domain: Domain) -> list[Corner]:
    if polygon := domain._exact_polygon:
        return _of_edges(polygon._edges)
    if domain.d != 2 or domain.is_round:
        return []
    parts = primitives(domain) if domain._set_operands else []
    places = [corner.location for part in parts for corner in corners_of(part)] + list(_searched(domain))
    distinct = np.zeros((0, 2))
    for place in places:
        if (np.linalg.norm(distinct - place, axis=1) > 1e-4 * domain.size).all():
            distinct = np.vstack([distinct, place])
    return list(filter(None, (_measured(domain, place) for place in distinct)))


def _of_edges(edges: Array) -> list[Corner]:
    starts, ends = edges[:, 0] + 1j * edges[:, 1], edges[:, 2] + 1j * edges[:, 3]
    arriving = dict(zip(ends, ends - starts, strict=True))
    corners = []
    for vertex, leaving in zip(starts, ends - starts, strict=True):
        turn = float(np.angle(leaving / arriving[vertex]))
        if abs(turn) > _STRAIGHT:
            heading = float(np.angle(leaving)) + (math.pi - turn) / 2
            corners.append(Corner(np.array([vertex.real, vertex.imag]), math.pi - turn, heading))
    return corners


def _searched(domain: Domain) -> Array:
    """Returns the points where the tangents at neighbouring boundary points meet, if they differ."""
    points = domain.sample_boundary(_SAMPLES, np.random.default_rng(0))
    normals, neighbours = unit_vectors(_slopes(domain, points)), KDTree(points).query(points, _NEIGHBOURS)[1]
    cosines = np.einsum("ik,ijk->ij", normals, normals[neighbours])
    partners = neighbours[np.arange(len(points)), cosines.argmin(axis=1)]
    pairs = np.stack([points, points[partners]])
    for _ in range(_NARROWINGS):
        normals = unit_vectors(_slopes(domain, pairs.reshape(-1, 2))).reshape(pairs.shape)
        is_sharp = np.abs(np.sum(normals[0] * normals[1], axis=1)) < math.cos(_SHARP)
        pairs, normals = pairs[:, is_sharp], normals[:, is_sharp]
        heights = np.sum(normals * (pairs - pairs[0]), axis=2)
        meetings = pairs[0] + np.linalg.solve(normals.transpose(1, 0, 2), heights.T[:, :, None])[:, :, 0]
        # At equal distances, so that neither comes within the differences' step of the corner.
        offsets = pairs - meetings
        lengths = np.linalg.norm(offsets, axis=2, keepdims=True)
        nearer = np.maximum(lengths.max(axis=0) / 8, 1e-6 * domain.size) / np.maximum(lengths, 1e-300)
        moved = (meetings + nearer * offsets).reshape(-1, 2)
        for _ in range(2):
            slopes = _slopes(domain, moved)
            steps = domain.signed_distance(moved) / np.maximum(np.sum(slopes**2, axis=1), 1e-6)
            moved = moved - steps[:, None] * slopes
        pairs = moved.reshape(pairs.shape)
    return meetings[np.linalg.norm(pairs - meetings, axis=2).max(axis=0) < 1e-5 * domain.size]


def _slopes(domain: Domain, points: Array) -> Array:
    step = max(1e-8 * domain.size, 64 * domain.resolution)
    distance, shifts = domain.signed_distance, step * np.eye(2)
    return np.column_stack([distance(points + h) - distance(points - h) for h in shifts]) / (2 * step)


def _measured(domain: Domain, place: Array) -> Corner | None:
    """Returns the corner at `place`, with its angle measured on a small circle to half a degree."""
    turns = np.exp(2j * math.pi * (np.arange(720) + 0.3) / 720)
    inside = domain.contains(place + 1e-4 * domain.size * np.column_stack([turns.real, turns.imag]))
    if not inside.any():
        return None
    return Corner(place, 2 * math.pi * float(inside.mean()), float(np.angle(turns[inside].sum())))
