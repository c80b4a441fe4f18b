"""The files of `estimate` and `predict`: how a command line names them, and their points and times."""

import argparse
import warnings
from collections.abc import Callable, Iterator, Sequence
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

_MEANINGS = {
    "points": ("FILE", "a table, a .npy file or a mesh"),
    "output": ("FILE", ".csv, .tsv, .txt, .dat, .npy, or for ParaView .vtu, or .pvd in time"),
    "t": ("T1,T2,...", "times for every point, if the file has no column t"),
    "snap": ("DISTANCE", "points this near the boundary count as on it"),
    "solution": ("PATH", "a run's folder, or a saved solution"),
    "guide": ("PATH", "a solution that guides the walks"),
    "gradient": ("true", "also write the gradient, and its standard errors"),
}
SHARED_KEYS = ("points", "output", "t", "snap")


def add_file_arguments(parser: argparse.ArgumentParser, keys: Sequence[str]) -> None:
    for key in keys:
        metavar, meaning = _MEANINGS[key]
        flags = ["-o"] * (key == "output") + [f"--{key}"]
        parser.add_argument(*flags, action="append", metavar=metavar, help=f"{meaning}; or {key}={metavar}")


def take_file_arguments(arguments: argparse.Namespace, words: list[str], keys: Sequence[str]) -> list[str]:
    """Sets each key of `arguments` to its one value or None, and returns the other words.

    A key is given as key=value or as --key value. Hydra never sees it, so a path needs none of its quoting.
    """
    for key in keys:
        given = [word.partition("=")[2] for word in words if word.startswith(f"{key}=")]
        given = [text[1:-1] if text[:1] == text[-1:] in ("'", '"') else text for text in given]
        given += getattr(arguments, key) or []
        if (len(given) > 1 and key != "t") or "" in given:
            raise InputError(
                f"give one {key}={_MEANINGS[key][0]}, not {len(given) if all(given) else 'an empty one'}"
            )
        setattr(arguments, key, given[-1] if given else None)
    return [word for word in words if not word.startswith(tuple(f"{key}=" for key in keys))]


def refuse_overwriting(output: Path, *inputs: Path) -> None:
    for source in inputs:
        if output.exists() and source.exists() and output.samefile(source):
            raise InputError(f"the output would overwrite the input {source}: choose another name")


def fill_by_place(arguments: argparse.Namespace, bare: list[str], keys: Sequence[str]) -> None:
    """Sets the `keys` that are unset from the `bare` words, in order, and makes all their values paths."""
    waiting = list(bare)
    for key in keys:
        given = getattr(arguments, key)
        # A stray word must not be overwritten for want of a name.
        if given is None and waiting and (key != "output" or not Path(waiting[0]).exists()):
            given = waiting.pop(0)
        if given is None:
            wanted = " and one ".join(f"{each}={_MEANINGS[each][0]}" for each in keys)
            verb = "are" if key == "points" else "is"
            raise InputError(f"the {key} {verb} missing: the command needs one {wanted}")
        setattr(arguments, key, Path(given).expanduser())
    if waiting:
        raise InputError(f"expected key=value, got {waiting[0]!r}, and all the files are named already")


@dataclass(frozen=True)
class Places:
    """The points of a file, with their times if the problem has any. `listed` is t= and `snap` is snap=."""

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
        """Yields points and their times. With a list of times, each point is repeated for each of them."""
        d, times = self.domain.d, self._times
        if self.T is None:
            yield from ((points, None) for points in read_points(self.path, d))
            return
        size = max(2**17 // (d * max(len(times), 1)), 1)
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
