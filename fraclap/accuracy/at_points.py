"""Values at points with their standard errors, from each kind of walk."""

from collections.abc import Iterator
from dataclasses import replace
from functools import singledispatch
from typing import NamedTuple

import numpy as np

from fraclap.accuracy.standard_errors import (
    Doubts,
    confined_error,
    doubts_of,
    sampling_error,
    unmet_error,
    unseen_error,
)
from fraclap.checks import Array, Indices
from fraclap.monitor import Progress
from fraclap.numerics.streams import Purpose, stream_key
from fraclap.problems.fields import Constant, is_zero
from fraclap.problems.problem import Problem, has_reaction
from fraclap.sampling.step_plan import COARSER
from fraclap.sampling.tasks import Replication
from fraclap.sampling.timed_walks import SteppedWalks, TimedWalks
from fraclap.sampling.walks import Walks
from fraclap.variables import is_timed

# With so many replicates, Student's 95% factor is about 4% above the normal one.
FEWEST_REPLICATES = 32
# The most times that share a walk, and their widest ratio in t^β: f is sampled to suit the latest.
_MOST_TIMES, _WIDEST_RATIO = 1024, 16
# A bias above this many standard errors gets smaller steps, so many times at most. Less would not pay.
_TOO_BIASED, _MOST_REFINEMENTS = 2, 2


class Values(NamedTuple):
    """Estimates from `walks` walks a point, which took `steps` in all."""

    mean: Array
    stderr: Array
    walks: int
    steps: int
    doubts: Doubts | None = None


@singledispatch
def walked_values(
    walks: Walks, points: Array, M: int, seed: int, indices: Indices, progress: Progress
) -> Values:
    """Returns the means of about M walks. A point's walks depend on the seed and its entry of `indices`."""
    key, other_key = (stream_key(seed, Purpose.ESTIMATE, M, *path) for path in ((), (1,)))
    replication = walks.replication(M, FEWEST_REPLICATES)
    tally, M = walks.run(points, replication, key, indices, progress), replication.walks
    unseen = unseen_error(walks, points, tally.mean, M, other_key, indices)
    doubts = doubts_of(walks, points, tally, M, other_key ^ 2)
    # Forced long jumps may have shown the size of what the walks never met.
    is_unmet = doubts.silent & ~(unseen > 1e-14 * np.abs(tally.mean))
    unmet = np.where(is_unmet, unmet_error(walks.problem, tally, M), 0)
    return Values(
        tally.mean,
        np.hypot(
            np.hypot(sampling_error(tally, replication), unseen), unmet + confined_error(walks, points, M)
        ),
        M,
        tally.steps,
        doubts,
    )


@walked_values.register
def _(walks: TimedWalks, points: Array, M: int, seed: int, indices: Indices, progress: Progress) -> Values:
    replication, key = walks.replication(M, FEWEST_REPLICATES), stream_key(seed, Purpose.ESTIMATE, M)
    return timed_values(walks, points, replication, key, indices, progress)


@walked_values.register
def _(walks: SteppedWalks, points: Array, M: int, seed: int, indices: Indices, progress: Progress) -> Values:
    """Adds the steps' bias to the error: at first order or better, a third of the change from 4ε to ε.

    Where that exceeds the noise, the walks start again with ε / 4.
    """
    replication, rows = walks.replication(M, FEWEST_REPLICATES), np.arange(len(points))

    def level(k: int, report: Progress) -> Values:
        sized = replace(replication, step_size=replication.step_size / COARSER**k)
        key = stream_key(seed, Purpose.ESTIMATE, M, k + 2)
        return timed_values(walks, points[rows], sized, key, indices[rows], report)

    fine = level(0, lambda share: progress(0.75 * share))
    mean, stderr, _, steps, _ = level(-1, lambda share: progress(0.75 + share / 4))
    for k in range(_MOST_REFINEMENTS + 1):
        fine = level(k, progress) if k else fine
        bias, steps = np.abs(fine.mean - mean[rows]) / (COARSER - 1), steps + fine.steps
        mean[rows], stderr[rows] = fine.mean, np.hypot(fine.stderr, bias)
        if not len(rows := rows[bias > _TOO_BIASED * fine.stderr]):
            break
    return Values(mean, stderr, replication.walks, steps)


def timed_values(
    walks: TimedWalks, points: Array, replication: Replication, key: int, indices: Indices, progress: Progress
) -> Values:
    """Returns the means of timed walks. The times that are asked at one point share its walks."""
    problem, d = walks.problem, walks.problem.d
    tables = list(_sharing_rows(problem, points))
    groups = [
        (
            np.hstack([points[table[:, 0], :d], points[table, d:].reshape(len(table), -1)]),
            indices[table[:, 0]],
        )
        for table in tables
    ]
    (mean, stderr), steps = np.empty((2, len(points))), 0
    tallies = walks.run_each(groups, replication, key, progress)
    for table, tally in zip(tables, tallies, strict=True):
        rows, steps = table.ravel(), steps + tally.steps
        unseen = walks.unseen_error(np.inf if problem.T is None else points[rows, d], replication.walks)
        mean[rows], stderr[rows] = tally.mean, np.hypot(sampling_error(tally, replication), unseen)
    return Values(mean, stderr, replication.walks, steps)


def _sharing_rows(problem: Problem, points: Array) -> Iterator[Indices]:
    """Yields tables of row numbers. Those in one line share their walks, and ascend in time.

    A point and time that is asked again gets walks of its own, as it does in a steady problem.
    """
    if problem.T is None or is_timed(problem.c) or (problem.drift and is_timed(problem.drift)):
        yield np.arange(len(points))[:, None]
        return
    d, times = problem.d, points[:, problem.d]
    places = np.unique(points[:, :d], axis=0, return_inverse=True)[1].ravel()
    bands = np.zeros(len(points))
    if not isinstance(problem.f, Constant) or (has_reaction(problem) and not is_zero(problem.f)):
        latest = np.zeros(len(points))
        np.maximum.at(latest, places, times)
        bands = np.floor(problem.beta * (np.log(latest[places]) - np.log(times)) / np.log(_WIDEST_RATIO))
    order, repeats = np.lexsort((times, places)), np.empty(len(points))
    repeats[order] = _ranks(np.column_stack([places, times])[order])
    order = np.lexsort((times, bands, repeats, places))
    starts = np.flatnonzero(_ranks(np.column_stack([places, repeats, bands])[order]) % _MOST_TIMES == 0)
    lengths = np.diff(starts, append=len(order))
    for length in np.unique(lengths):
        yield order[starts[lengths == length, None] + np.arange(length)]


def _ranks(keys: np.ndarray) -> Indices:
    """Numbers the rows within each run of equal ones."""
    rows, is_new = np.arange(len(keys)), np.append(True, (keys[1:] != keys[:-1]).any(axis=1))
    return rows - np.maximum.accumulate(rows * is_new)
