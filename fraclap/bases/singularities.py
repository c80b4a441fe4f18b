"""Finds where the data make u singular: jumps across planes and quadrics, and growth at the boundary."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from fraclap.analysis.sides import Side
from fraclap.bases.basis import Basis, Interfaces
from fraclap.bases.enrichments import quadric_level
from fraclap.bases.points import spread_points
from fraclap.checks import Array
from fraclap.geometry.inscribed_balls import distance_gradient, unit_vectors
from fraclap.geometry.sampling import random_directions
from fraclap.operators.quadrature import PotentialPole

# The chords that are bisected, their length in domain sizes, and the least jump as a share of the range.
_CHORDS, _CHORD_LENGTH, _HALVINGS, _LEAST_JUMP = 2048, 0.25, 44, 1e-3
# With more interfaces than this, as when a jump moves, their enrichments would cost more than they gain.
_MOST_INTERFACES = 6
# A point's level if it lies on an interface; and what a fit must reach, which no arc of another curve does.
_ON_SURFACE, _EXACTLY = 1e-8, 3e-13
_DEPTHS = np.array([1e-6, 1e-7, 1e-8])  # At which growth towards the boundary is measured, in domain sizes.
_LEAST_ORDER = 0.01

Quadric = list[list[float]]


class Meeting(NamedTuple):
    """A point where `quadrics` meet. On the boundary, `heading` is the angle that leads into the domain."""

    centre: list[float]
    heading: float | None
    quadrics: list[Quadric]


@dataclass(frozen=True)
class Singularities:
    """The data jump across the `quadrics`, met by rays at `breaks`, and grow as depth^−`boundary_order`."""

    quadrics: Sequence[Quadric] = ()
    breaks: Interfaces | None = None
    junctions: Sequence[Meeting] = ()
    boundary_order: float = 0.0
    orders: Sequence[float] = ()
    """The operator's median order on each quadric."""
    poles: Sequence[PotentialPole] = ()

    @classmethod
    def of(cls, side: Side, frame: Basis, poles: Sequence[PotentialPole] = ()) -> "Singularities":
        rng = np.random.default_rng(0)
        pool = spread_points(frame, _CHORDS, rng)
        jumps = _jumps(side, pool, rng)
        quadrics = _quadrics(frame, jumps, pool)
        junctions = _junctions(frame, quadrics, jumps) if frame.dimensions == 2 else []
        breaks = Interfaces(frame, quadrics) if quadrics else None
        levels = (np.abs(quadric_level(each, frame.coordinates(jumps))) for each in quadrics)
        orders = [float(np.median(side.operator.orders(jumps[z <= z.min() + _ON_SURFACE]))) for z in levels]
        return cls(quadrics, breaks, junctions, _boundary_order(side, rng), orders, poles)


def _jumps(side: Side, starts: Array, rng: np.random.Generator) -> Array:
    """Returns points at jumps, found by bisecting chords towards the half with the larger change."""
    steps = _CHORD_LENGTH * side.domain.size * random_directions(len(starts), side.domain.d, rng)
    ends = np.array([starts, starts + steps])
    values = np.array([side.values(each) for each in ends])
    known = values[np.isfinite(values)]
    least = _LEAST_JUMP * (np.ptp(np.quantile(known, [0.002, 0.998])) if len(known) else 0)
    for _ in range(_HALVINGS):
        is_kept = np.abs(values[1] - values[0]) > least + 1e-12 * np.abs(values[0])
        ends, values = ends[:, is_kept], values[:, is_kept]
        middles = ends.mean(axis=0)
        between = side.values(middles)
        replaced = (
            (np.abs(between - values[0]) > np.abs(between - values[1])).astype(int),
            np.arange(len(between)),
        )
        ends[replaced], values[replaced] = middles, between
    # At a pole, the value in the middle would differ from both sides'.
    middles = ends.mean(axis=0)
    return middles[np.abs(side.values(middles) - values).min(axis=0) < 1e-3 * np.abs(values[1] - values[0])]


def _quadrics(frame: Basis, jumps: Array, pool: Array) -> list[Quadric]:
    """Returns planes, and then quadrics, through the jumps, scaled to a level of at most 1 in the domain."""
    k, found = frame.dimensions, []
    x = np.vstack([np.ones(len(jumps)), frame.coordinates(jumps)])
    # Under a symmetry the last coordinate is a square already.
    curved = k - (frame.subspace is not None)
    linear = [(0, j) for j in range(k + 1)]
    square = [(i, j) for j in range(1, curved + 1) for i in range(1, j + 1)]
    everywhere = frame.coordinates(
        np.vstack([pool, frame.domain.sample_boundary(1024, np.random.default_rng(0))])
    )
    for terms in (linear, linear + square)[: 1 + (k > 1)]:
        for _ in range(8 * _MOST_INTERFACES):
            if x.shape[1] < 2 * len(terms):
                break
            rows = np.array([x[i] * x[j] for i, j in terms]).T
            members = np.argsort(np.linalg.norm(x - x[:, :1], axis=0))[: 2 * len(terms)]
            # Fitted to a few neighbours, and then again to all the points that this comes near.
            for tolerance in (_ON_SURFACE, _ON_SURFACE, _EXACTLY):
                factors = np.linalg.svd(rows[members], full_matrices=False)[2][-1]
                if len(members := np.flatnonzero(np.abs(rows @ factors) < tolerance)) < 2 * len(terms):
                    x = np.roll(x, -1, axis=1)
                    break
            else:
                matrix = np.zeros((k + 1, k + 1))
                matrix[*np.transpose(terms)] = np.where(np.abs(factors) > 1e-12, factors, 0)
                found.append(
                    (matrix / np.abs(quadric_level(matrix.tolist(), everywhere)).max() / 1.01).tolist()
                )
                x = np.delete(x, members, axis=1)
    return found if len(found) <= _MOST_INTERFACES else []


def _junctions(frame: Basis, quadrics: list[Quadric], jumps: Array) -> list[Meeting]:
    """Returns the points near the jumps where an interface meets another, or the boundary."""
    domain, found = frame.domain, []

    def level(quadric: Quadric | None, points: Array) -> Array:
        if quadric is None:
            return domain.signed_distance(points) / domain.size
        return quadric_level(quadric, frame.coordinates(points))

    for pair in combinations([None, *quadrics], 2):
        levels = [partial(level, each) for each in pair]
        starts = jumps[np.abs(levels[1](jumps)) < 100 * _ON_SURFACE]
        points = _common_zeros(levels, starts, domain.size)
        is_near = np.linalg.norm(points - starts, axis=1) < _CHORD_LENGTH * domain.size
        points = points[is_near & (level(None, np.nan_to_num(points)) < _ON_SURFACE)]
        x = frame.coordinates(points).T
        for row, neighbours in enumerate(KDTree(x).query_ball_point(x, 1e-4)):
            if row == min(neighbours):
                heading, point = None, points[row : row + 1]
                if pair[0] is None:
                    inwards = point - 1e-6 * domain.size * distance_gradient(
                        domain, point, domain.signed_distance(point)
                    )
                    right, up = frame.coordinates(inwards)[:, 0] - x[row]
                    heading = float(np.arctan2(up, right))
                found.append(Meeting(x[row].tolist(), heading, [each for each in pair if each]))
    return found


def _common_zeros(levels: Sequence[Callable[[Array], Array]], points: Array, size: float) -> Array:
    """Returns where Newton's method leads from each point, or NaN if that is no zero of all the levels."""
    steps = 1e-6 * size * np.eye(points.shape[1])
    for _ in range(12):
        values = np.array([level(points) for level in levels])
        slopes = np.array([[level(points + step) for level in levels] for step in steps]) - values
        moves = np.linalg.pinv(slopes.transpose(2, 1, 0), 1e-4) @ values.T[:, :, None]
        points = points - np.clip(moves[:, :, 0] * 1e-6, -1, 1) * size
    return np.where(np.abs(values).max(axis=0)[:, None] < _ON_SURFACE, points, np.nan)


def _boundary_order(side: Side, rng: np.random.Generator) -> float:
    """Returns the γ with which the data grow like depth^−γ along some of the boundary, or else 0."""
    domain = side.domain
    edge = domain.sample_boundary(64, rng)
    inwards = -unit_vectors(distance_gradient(domain, edge, domain.signed_distance(edge)))
    # Differences, so that a bounded part drops out.
    with np.errstate(all="ignore"):
        values = np.array([side.values(edge + depth * domain.size * inwards) for depth in _DEPTHS])
        first, second = np.diff(values, axis=0)
        orders = np.log10(second / first)[np.abs(first) > 1e-4 * np.abs(values[0])]
    orders = orders[np.isfinite(orders) & (orders > _LEAST_ORDER)]
    order = float(np.median(orders)) if len(orders) > 3 else 0.0
    return rounded if abs((rounded := round(order, 3)) - order) < 1e-5 else order
