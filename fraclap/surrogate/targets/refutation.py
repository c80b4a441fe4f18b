"""Tests a symmetry against the walks, which see far more of f and g than the probes that proposed it."""

import numpy as np
from scipy.spatial import KDTree

from fraclap.checks import Array
from fraclap.features.sides import Side
from fraclap.surrogate.targets.shards import ShardStore, Targets
from fraclap.surrogate.targets.symmetry import Directions, turned
from fraclap.walk.runner import Walks
from fraclap.walk.uniforms import Purpose, stream_key

_SUSPECTS, _MOST_COMPARED = 16, 4096
_REPLICATES = 32
# Student's t with 31 degrees of freedom passes this once in a million times.
_REFUTING = 6.0


def extremes_refute(basis: Array, walks: Walks, seed: int) -> bool:
    """Turns the points where f and g were most extreme."""
    problem, rng = walks.steady, np.random.default_rng(stream_key(seed, Purpose.PLANNING, 9))
    midpoint, tail = problem.domain.midpoint, walks.tail
    for side, points in (
        (Side.of_f(problem), tail.sources.points),
        (Side.of_g(problem), tail.location[None]),
    ):
        # Far away, the rounding of a turn moves a point by more than the scale of g.
        if points.size and len(
            points := points[np.abs(points - midpoint).max(axis=1) < 1e4 * problem.domain.size]
        ):
            typical = np.nansum(np.abs(side.read(side.typical_points(64, rng)))) / 64
            before, after = side.values(points), side.values(turned(points, midpoint, basis, rng))
            if (np.abs(after - before) > 1e-2 * (np.abs(before) + typical)).any():
                return True
    return False


def is_refuted(
    directions: Directions, walked: Targets, M: int, store: ShardStore, judge: ShardStore, seed: int
) -> bool:
    """Asks the extremes, and turns the points whose targets least suit their like."""
    problem, rng = store.walks.problem, np.random.default_rng(stream_key(seed, Purpose.PLANNING, 4))
    midpoint = problem.domain.midpoint
    if extremes_refute(directions.basis, store.walks, seed):
        return True
    if len(walked.mean) < 8 * _SUSPECTS:
        return False
    suspects = _suspects(directions, walked, midpoint)
    twins, d = suspects.copy(), problem.d
    twins[:, :d] = turned(suspects[:, :d], midpoint, directions.basis, rng)
    is_pair = problem.domain.contains(twins[:, :d])
    replication = judge.walks.replication(
        int(np.clip(len(walked.mean) * M / 1024, 1024, 4 * max(M, 256))), _REPLICATES
    )
    key = stream_key(seed, Purpose.PLANNING, 5, M)
    fresh = judge.targets(np.vstack([suspects[is_pair], twins[is_pair]]), replication, key)
    (own, other), variance = fresh.mean.reshape(2, -1), fresh.variance.reshape(2, -1).sum(axis=0)
    # Rare scores may be missing from both variances.
    allowance = np.abs(walked.mean).max() * (1e-7 + 1 / replication.walks)
    return bool((np.abs(own - other) > _REFUTING * np.sqrt(variance) + allowance).any())


def _suspects(directions: Directions, walked: Targets, midpoint: np.ndarray) -> np.ndarray:
    offsets, times = walked.points[:, : len(midpoint)] - midpoint, walked.points[:, len(midpoint) :]
    radii = np.linalg.norm(offsets, axis=1)
    reduced = np.column_stack(
        [offsets @ directions.basis, radii, times * radii.max() / times.max(initial=1e-300)]
    )
    count = len(reduced) if reduced.shape[1] <= 6 else _MOST_COMPARED
    neighbours = KDTree(reduced[:count]).query(reduced[:count], 9)[1]
    misfits = np.abs(walked.mean[:count] - np.median(walked.mean[neighbours], axis=1))
    return walked.points[np.argsort(-misfits, kind="stable")[:_SUSPECTS]]
