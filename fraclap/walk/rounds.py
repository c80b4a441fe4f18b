"""The rounds of an estimate, and the error bars that come of each."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fraclap.checks import Array, Field, describe_point
from fraclap.features.infinities import infinite_values
from fraclap.monitor import Monitor, Remarks
from fraclap.problems.times import given_values
from fraclap.walk.evidence import doubts_of, sampling_error, unmet_error
from fraclap.walk.forecast import Forecast
from fraclap.walk.rare_events import unseen_error
from fraclap.walk.rules.shortcut import Shortcut
from fraclap.walk.runner import Walks
from fraclap.walk.uniforms import Purpose, stream_key

FEWEST_REPLICATES = 32


@dataclass(frozen=True)
class Estimate:
    """Values of u at points.

    Attributes:
        value: The estimates, one a point, in the shape that the points have without their last axis.
        stderr: Their standard errors.
        walks: The walks made from each point.
        steps: The jumps of all the walks.
    """

    value: Array
    stderr: Array
    walks: NDArray[np.int64]
    steps: int


class Rounds(ABC):
    """Walks from the points that need walks, which are those of `rows`. A later round replaces an earlier."""

    def __init__(
        self,
        walks: Walks,
        points: Array,
        seed: int,
        first_index: int,
        monitor: Monitor | None,
    ) -> None:
        self.walks, self._points, self._seed, self._first_index = walks, points, seed, first_index
        self._monitor, problem, n = monitor or Remarks(), walks.problem, len(points)
        self._stderr, self._counts = np.zeros(n), np.zeros(n, np.int64)
        self._silent, self._few, self._steps = np.zeros(n, bool), np.zeros(n, bool), 0
        self._value, unknown = given_values(problem.domain, problem.g, problem.initial, points)
        self.rows = np.flatnonzero(unknown)

    def walk(self, wanted: NDArray[np.int64], forecast: Forecast | None, deadline: float) -> bool:
        """Makes that many walks from each of `rows`. Returns False if the deadline ended the round."""
        started, before, errors = time.perf_counter(), self._counts[self.rows], self._stderr[self.rows]

        def progress(share: float) -> None:
            self._monitor.progress("Sampling", share, 1)
            if share < 0.9 and time.monotonic() > deadline:
                raise _OutOfTime

        try:
            for size in np.unique(wanted[wanted > 0]):
                self._walk(self.rows[wanted == size], int(size), progress)
        except _OutOfTime:
            return False
        if forecast and wanted.any():
            growth = float(np.median(wanted[wanted > 0] / np.maximum(before[wanted > 0], 1)))
            with np.errstate(all="ignore"):
                fall = (errors / self._stderr[self.rows])[wanted > 0]
            forecast.learn(int(wanted.sum()), time.perf_counter() - started, growth, fall)
        return True

    def plan(self, forecast: Forecast) -> NDArray[np.int64]:
        rows = self.rows
        if not len(rows):
            return rows
        wanted = forecast.next_walks(
            self._stderr[rows], ~(self._silent | self._few)[rows], self._counts[rows]
        )
        if wanted.any():
            self._monitor.forecast(float(self._stderr.max()), forecast.seconds_needed)
        return wanted

    def lack_of_evidence(self) -> str | None:
        for flags, what in (
            (self._silent, "the walks met no variation of f or g, so a narrow feature may have been missed"),
            (self._few, "a few walks carry the whole value, so it and its error are rough"),
        ):
            if flags.any():
                first = describe_point(self._points[flags.argmax()])
                where = first if flags.sum() == 1 else f"{flags.sum():,} points, the first {first}"
                advice = "Raise M, name the feature in `spots`, or give constant data as numbers"
                return f"at {where}, {what}. {advice}"
        return None

    def result(self) -> Estimate:
        return Estimate(self._value, self._stderr, self._counts, self._steps)

    @abstractmethod
    def _walk(self, rows: NDArray[np.int64], size: int, progress: Callable[[float], None]) -> None:
        """Replaces the results of these rows by those of `size` walks each."""


class SteadyRounds(Rounds):
    def __init__(self, walks: Walks, points: Array, *others: Any, guide: Field | None) -> None:
        super().__init__(walks, points, *others)
        self._shortcut = Shortcut(walks, guide)
        if len(self.rows):
            self._value[self.rows] = infinite_values(walks.problem, walks.features, points[self.rows])
            self.rows = self.rows[self._value[self.rows] == 0]

    def _walk(self, rows: NDArray[np.int64], size: int, progress: Callable[[float], None]) -> None:
        walks, points, indices = self.walks, self._points[rows], self._first_index + rows
        key, other_key = (stream_key(self._seed, Purpose.ESTIMATE, size, *path) for path in ((), (1,)))
        if ruled := self._shortcut.run(points, size, key, indices, progress):
            self._value[rows], self._stderr[rows], self._counts[rows], steps = ruled
            self._silent[rows] = self._few[rows] = False
            self._steps += steps
            return
        replication = walks.replication(size, FEWEST_REPLICATES)
        tally = walks.run(points, replication, key, indices, progress)
        unseen = unseen_error(walks, points, tally.mean, replication.walks, other_key, indices)
        stderr = np.hypot(sampling_error(tally, replication), unseen)
        self._silent[rows], self._few[rows] = doubts_of(
            walks, points, tally, replication.walks, other_key ^ 2
        )
        # Forced long jumps may have shown the size of what the walks never met.
        unmet = np.where(
            unseen > 1e-14 * np.abs(tally.mean), 0, unmet_error(walks.problem, tally, replication.walks)
        )
        self._value[rows], self._stderr[rows] = (
            tally.mean,
            np.hypot(stderr, np.where(self._silent[rows], unmet, 0)),
        )
        self._counts[rows] = replication.walks
        self._steps += tally.steps


class _OutOfTime(Exception):
    pass
