"""The points of a file, and for a problem in time their times: from a column, or from a list."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from fraclap.checks import Array, finite_array, positive_number
from fraclap.errors import FraclapWarning, InputError
from fraclap.files.points import read_points
from fraclap.files.results import result_writer
from fraclap.geometry.domain import Domain
from fraclap.geometry.snapping import note_on_rounding
from fraclap.problems.queries import all_lie_outside, all_outside
from fraclap.problems.times import checked_times, refuse_mismatch

_ROWS_AT_ONCE = 2**17


@dataclass(frozen=True)
class Places:
    """`listed` and `snap` are the user's words for the times and the distance."""

    path: Path
    domain: Domain
    T: float | None
    listed: str | None
    snap: str | None

    def writer(self, output: Path, *names: str) -> AbstractContextManager[Callable[..., None]]:
        return result_writer(
            output, self.domain.d, ["t"] * (self.T is not None) + list(names), self.path, self._times.tolist()
        )

    @cached_property
    def distance(self) -> float:
        try:
            distance = float(self.snap or 0)
        except ValueError:
            raise InputError(f"snap must be a distance such as 1e-5, got {self.snap!r}") from None
        return distance and positive_number("snap", distance)

    def __iter__(self) -> Iterator[tuple[Array, Array | None]]:
        """Yields chunks of points and their times, and then gives the notes on the whole file."""
        note, is_outside = None, True
        for points, t in self._chunks():
            note = note or (None if self.snap else note_on_rounding(self.domain, points))
            is_outside = is_outside and all_lie_outside(self.domain, points)
            yield points, t
        if note or is_outside:
            warnings.warn(note or all_outside(self.domain), FraclapWarning, stacklevel=2)

    @cached_property
    def _times(self) -> Array:
        if self.T is None:
            refuse_mismatch(self.listed, None)
        if self.T is None or self.listed is None:
            return np.zeros(0)
        return checked_times(self._numbers(self.listed), self.T)

    def _chunks(self) -> Iterator[tuple[Array, Array | None]]:
        """With a list, each point is repeated for each time."""
        d, times = self.domain.d, self._times
        if self.T is None:
            yield from ((points, None) for points in read_points(self.path, d))
            return
        size = max(_ROWS_AT_ONCE // (d * max(len(times), 1)), 1)
        for rows in read_points(self.path, d, size, may_have_times=True):
            if rows.shape[1] > d and len(times):
                raise InputError(f"{self.path} has a column of times already: drop that, or t=")
            if len(times):
                yield np.repeat(rows, len(times), axis=0), np.tile(times, len(rows))
            elif rows.shape[1] > d:
                yield rows[:, :d], checked_times(rows[:, d], self.T)
            else:
                raise InputError(
                    f"the problem depends on time: give {self.path} a column t, or list times from 0 to "
                    f"T = {self.T:g}, as in t={self.T / 2:g},{self.T:g}"
                )

    def _numbers(self, text: str) -> Array:
        try:
            return finite_array("t", [float(word) for word in text.strip("[]'\" ").split(",")])
        except ValueError:
            raise InputError(f"the times must be numbers, as in t=0.1,0.5, got {text!r}") from None
