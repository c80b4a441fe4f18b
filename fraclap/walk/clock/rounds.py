"""The rounds of an estimate by walks with a clock. The times that are asked at one point share its walks."""

from collections.abc import Callable, Iterator

import numpy as np

from fraclap.checks import Array
from fraclap.problems.problem import Constant, Problem, has_reaction, is_zero
from fraclap.variables import is_timed
from fraclap.walk.clock.runner import ClockWalks
from fraclap.walk.evidence import sampling_error
from fraclap.walk.records import Indices
from fraclap.walk.rounds import FEWEST_REPLICATES, Rounds
from fraclap.walk.uniforms import Purpose, stream_key

_MOST_TIMES = 1024
# f is read at moments that suit the latest time, which are too few for one that is far earlier.
_WIDEST_RATIO = 16


class ClockRounds(Rounds):
    walks: ClockWalks

    def _walk(self, rows: Indices, size: int, progress: Callable[[float], None]) -> None:
        walks, d = self.walks, self.walks.problem.d
        replication = walks.replication(size, FEWEST_REPLICATES)
        tables = [rows[table] for table in _sharing_rows(walks.problem, self._points[rows])]
        groups = [
            (
                np.hstack([self._points[table[:, 0], :d], self._points[table, d:].reshape(len(table), -1)]),
                self._first_index + table[:, 0],
            )
            for table in tables
        ]
        tallies = walks.run_each(
            groups, replication, stream_key(self._seed, Purpose.ESTIMATE, size), progress
        )
        for table, tally in zip(tables, tallies, strict=True):
            own = table.ravel()
            times = np.inf if walks.problem.T is None else self._points[own, d]
            unseen = walks.unseen_error(times, replication.walks)
            self._value[own], self._stderr[own] = (
                tally.mean,
                np.hypot(sampling_error(tally, replication), unseen),
            )
            self._counts[own] = replication.walks
            self._steps += tally.steps


def _sharing_rows(problem: Problem, points: Array) -> Iterator[Indices]:
    """Yields tables of row numbers. Those in one line share their walks, and ascend in time.

    A point and time that is asked again gets walks of its own, as it does in a steady problem.
    """
    if problem.T is None or is_timed(problem.c):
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
