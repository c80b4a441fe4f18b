"""The points of a file, and for a problem in time their times: from a column, or from a list."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fraclap.checks import Array, finite_array
from fraclap.errors import InputError
from fraclap.files.points import read_points
from fraclap.problems.times import checked_times, refuse_mismatch

_ROWS_AT_ONCE = 2**17


@dataclass(frozen=True)
class Places:
    """`listed` is what the user gave to `option`."""

    path: Path
    d: int
    T: float | None
    listed: str | None
    option: str

    @property
    def time_names(self) -> list[str]:
        return [] if self.T is None else ["t"]

    def __iter__(self) -> Iterator[tuple[Array, Array | None]]:
        """Yields chunks of points and their times. With a list, each point is repeated for each time."""
        if self.T is None:
            refuse_mismatch(self.listed, None)
            yield from ((points, None) for points in read_points(self.path, self.d))
            return
        times = np.zeros(0) if self.listed is None else checked_times(self._numbers(self.listed), self.T)
        size = max(_ROWS_AT_ONCE // (self.d * max(len(times), 1)), 1)
        for rows in read_points(self.path, self.d, size, may_have_times=True):
            if rows.shape[1] > self.d and len(times):
                raise InputError(f"{self.path} has a column of times already: drop that, or {self.option}")
            if len(times):
                yield np.repeat(rows, len(times), axis=0), np.tile(times, len(rows))
            elif rows.shape[1] > self.d:
                yield rows[:, : self.d], checked_times(rows[:, self.d], self.T)
            else:
                raise InputError(
                    f"the problem depends on time: give {self.path} a column t, or list times from 0 to "
                    f"T = {self.T:g}, as in {self.option}{self.T / 2:g},{self.T:g}"
                )

    def _numbers(self, text: str) -> Array:
        try:
            return finite_array("t", [float(word) for word in text.strip("[]'\" ").split(",")])
        except ValueError:
            raise InputError(f"the times must be numbers, as in {self.option}0.1,0.5, got {text!r}") from None
