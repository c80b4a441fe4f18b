"""Finds the corners of a flat domain."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from fraclap.checks import Array
from fraclap.geometry.domain import Domain
from fraclap.geometry.inscribed_balls import unit_vectors
from fraclap.geometry.outlines import as_polygon
from fraclap.geometry.shapes.annulus import Annulus
from fraclap.geometry.shapes.ball import Ball
from fraclap.geometry.shapes.combination import Combination
from fraclap.geometry.shapes.ellipsoid import Ellipsoid

_SAMPLES, _NEIGHBOURS, _NARROWINGS = 8192, 12, 5
# In radians: the least turn that the search sees, and that of a polygon which counts.
_SHARP, _STRAIGHT = 0.15, 1e-7
_DIRECTIONS = 720


@dataclass(frozen=True)
class Corner:
    """A point, the angle that the domain fills there, and the direction that halves that angle.

    The corner of a part is listed even inside a union, where the angle is 2π, as `smooth_depth` has a cusp.
    """

    location: Array
    opening: float
    heading: float


def corners_of(domain: Domain) -> list[Corner]:
    if polygon := as_polygon(domain):
        return _of_edges(polygon._edges)
    if domain.d != 2 or isinstance(domain, Ball | Ellipsoid | Annulus):
        return []
    parts = domain._shapes if isinstance(domain, Combination) else []
    places = [corner.location for part in parts for corner in corners_of(part)] + list(_searched(domain))
    distinct: list[Array] = []
    for place in places:
        if all(np.linalg.norm(place - other) > 1e-4 * domain.size for other in distinct):
            distinct.append(place)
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
    """Takes neighbours on the boundary whose normals differ, and moves them to where their tangents meet."""
    points = domain.sample_boundary(_SAMPLES, np.random.default_rng(0))
    normals, neighbours = _normals(domain, points), KDTree(points).query(points, _NEIGHBOURS)[1]
    partners = np.take_along_axis(
        neighbours, np.einsum("ik,ijk->ij", normals, normals[neighbours]).argmin(axis=1)[:, None], axis=1
    )[:, 0]
    pairs = np.stack([points, points[partners]])
    for _ in range(_NARROWINGS):
        normals = _normals(domain, pairs.reshape(-1, 2)).reshape(pairs.shape)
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
    rises = [
        domain.signed_distance(points + shift) - domain.signed_distance(points - shift)
        for shift in step * np.eye(2)
    ]
    return np.column_stack(rises) / (2 * step)


def _normals(domain: Domain, points: Array) -> Array:
    return unit_vectors(_slopes(domain, points))


def _measured(domain: Domain, place: Array) -> Corner | None:
    turns = np.exp(2j * math.pi * (np.arange(_DIRECTIONS) + 0.3) / _DIRECTIONS)
    inside = domain.contains(place + 1e-4 * domain.size * np.column_stack([turns.real, turns.imag]))
    if not inside.any():
        return None
    return Corner(place, 2 * math.pi * float(inside.mean()), float(np.angle(turns[inside].sum())))
