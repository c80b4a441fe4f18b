"""Divides the excess of g into targets: small sets outside the domain, towards which walks are biased."""

import math
from dataclasses import dataclass

import numpy as np

from fraclap.analysis.cells import Cells
from fraclap.analysis.excess import Excess, Part
from fraclap.analysis.sides import Side
from fraclap.checks import Array
from fraclap.geometry.sampling import random_directions

NEAR = 0.3
"""In domain sizes, the distance within which a feature is next to the boundary."""

_SAMPLES = 2048  # Of each part of the density. More resolve lighter clusters.
_LINK = 0.04  # Points within _LINK × √d domain sizes of each other are in one cluster.
_MOST_TARGETS = 16  # The largest clusters become targets, and the others are pooled.
_SURROUNDED = 0.75  # About a target in a hole, more than this share of a sphere lies in the domain.


@dataclass(frozen=True)
class ExteriorTarget:
    """A part of the excess. One next to the boundary has a `thickness` there, a `centre` and a `radius`.

    One in a hole has the domain all around it, out to `clearance` radii.
    """

    excess: Excess
    centre: Array | None = None
    radius: float = 0.0
    thickness: float = 0.0
    clearance: float = 0.0


def cluster_labels(points: Array, size: float) -> np.ndarray:
    """Returns each point's label in a single-linkage clustering."""
    from scipy.cluster import hierarchy

    if len(points) < 2:
        return np.ones(len(points), int)
    return hierarchy.fclusterdata(points, _LINK * size * math.sqrt(points.shape[1]), "distance")


def targets_of(side: Side, excess: Excess) -> list[ExteriorTarget]:
    """Returns a target for each cluster next to the boundary, and one for all the rest."""
    targets: list[ExteriorTarget] = []
    rest: list[Part] = []
    for part in excess.parts:
        own = Excess(excess.band, [part])
        points = own.sample(side, _SAMPLES)[0]
        distances = side.domain.signed_distance(points)
        near = distances < NEAR * side.domain.size
        if not near.any():
            rest.append(part)
        elif not isinstance(part, Cells):
            targets.append(_target(side, own, points[near], distances[near]))
        else:
            labels = np.zeros(len(points), int)
            labels[near] = cluster_labels(points[near], side.domain.size)
            kept = np.argsort(-np.bincount(labels)[1:], kind="stable")[:_MOST_TARGETS] + 1
            labels[~np.isin(labels, kept)] = 0
            for label, cells in _divided(part, points, labels).items():
                if label:
                    rows = labels == label
                    targets.append(_target(side, Excess(excess.band, [cells]), points[rows], distances[rows]))
                else:
                    rest.append(cells)
    return targets + ([ExteriorTarget(Excess(excess.band, rest))] if rest else [])


def _target(side: Side, excess: Excess, points: Array, distances: Array) -> ExteriorTarget:
    centre, thickness = points.mean(axis=0), float(np.median(distances))
    radius, clearance = max(float(np.linalg.norm(points - centre, axis=1).max()), thickness), 0.0
    directions = random_directions(64, len(centre), np.random.default_rng(0))
    while side.domain.contains(centre + max(2 * clearance, 2) * radius * directions).mean() > _SURROUNDED:
        clearance = max(2 * clearance, 2)
    return ExteriorTarget(excess, centre, radius, thickness, clearance)


def _divided(cells: Cells, points: Array, labels: np.ndarray) -> dict[int, Cells]:
    """Returns a density for each label. A leaf takes the label of the nearest point."""
    from scipy.spatial import KDTree

    centres = cells.tree.corner[cells.leaves] + cells.tree.width[cells.leaves, None] / 2
    own = labels[KDTree(points).query(centres)[1]]
    return {int(label): cells.only(cells.leaves[own == label]) for label in np.unique(own)}
