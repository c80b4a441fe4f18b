"""Divides the excess of g into goals, each of which a walk can be drawn to."""

import math
from dataclasses import dataclass

import numpy as np

from fraclap.checks import Array
from fraclap.features.cells import Cells
from fraclap.features.excess import Excess
from fraclap.features.shells import Shells
from fraclap.features.sides import Side

NEAR = 0.3
"""In domain sizes, the distance within which a feature is next to the boundary."""

_SAMPLES = 2048
_LINK = 0.04
_MOST_GOALS = 16


@dataclass(frozen=True)
class Goal:
    """A part of the excess. One next to the boundary has a `thickness` there, a `centre` and a `radius`."""

    excess: Excess
    centre: Array | None = None
    radius: float = 0.0
    thickness: float = 0.0


def cluster_labels(points: Array, size: float) -> np.ndarray:
    """Labels points alike where short steps lead from one to the other."""
    from scipy.cluster import hierarchy

    if len(points) < 2:
        return np.ones(len(points), int)
    return hierarchy.fclusterdata(points, _LINK * size * math.sqrt(points.shape[1]), "distance")


def goals_of(side: Side, excess: Excess) -> list[Goal]:
    """Makes a goal of each cluster that is next to the boundary, and one of all the rest."""
    goals: list[Goal] = []
    rest: list[Cells | Shells] = []
    for part in excess.parts:
        own = Excess(excess.band, [part])
        points = own.sample(side, _SAMPLES)[0]
        distances = side.domain.signed_distance(points)
        near = distances < NEAR * side.domain.size
        if not near.any():
            rest.append(part)
        elif isinstance(part, Shells):
            goals.append(_goal(own, points[near], distances[near]))
        else:
            labels = np.zeros(len(points), int)
            labels[near] = cluster_labels(points[near], side.domain.size)
            kept = np.argsort(-np.bincount(labels)[1:], kind="stable")[:_MOST_GOALS] + 1
            labels[~np.isin(labels, kept)] = 0
            for label, cells in _divided(part, points, labels).items():
                if label:
                    rows = labels == label
                    goals.append(_goal(Excess(excess.band, [cells]), points[rows], distances[rows]))
                else:
                    rest.append(cells)
    return goals + ([Goal(Excess(excess.band, rest))] if rest else [])


def _goal(excess: Excess, points: Array, distances: Array) -> Goal:
    centre, thickness = points.mean(axis=0), float(np.median(distances))
    return Goal(
        excess, centre, max(float(np.linalg.norm(points - centre, axis=1).max()), thickness), thickness
    )


def _divided(cells: Cells, points: Array, labels: np.ndarray) -> dict[int, Cells]:
    """Gives each leaf the label of the nearest point."""
    from scipy.spatial import KDTree

    centres = cells.tree.corner[cells.leaves] + cells.tree.width[cells.leaves, None] / 2
    own = labels[KDTree(points).query(centres)[1]]
    return {int(label): cells.only(cells.leaves[own == label]) for label in np.unique(own)}
