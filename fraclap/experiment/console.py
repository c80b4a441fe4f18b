"""The warnings and the progress that a command shows while it runs. They go to stderr, results to stdout."""

import os
import shlex
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from rich.console import Console

from fraclap.errors import FraclapWarning, InputError
from fraclap.monitor import Monitor, Remarks
from fraclap.progress import progress_bars
from fraclap.screen import notes_in_the_log, tell


def warn(text: str) -> None:
    tell(f"Warning: {text}")


def shown_path(path: Path) -> str:
    """Returns a path as one would type it in a shell."""
    path, here = path.absolute(), Path.cwd()
    return shlex.quote(str(path.relative_to(here) if path.is_relative_to(here) else path))


def describe_error(error: BaseException) -> str:
    if isinstance(error, OSError) and error.errno:
        reason = os.strerror(error.errno)
        return f"{reason}: {error.filename}" if error.filename else reason
    if isinstance(error, MemoryError):
        return "out of memory: lower P, the network's size, or the number of parallel cells"
    return str(error) if isinstance(error, InputError | OSError) else f"{type(error).__name__}: {error}"


@contextmanager
def one_line_warnings(seen: list[str]) -> Iterator[None]:
    """Shows each of fraclap's warnings once and adds it to `seen`. Those of libraries are dropped."""

    def show(message: Warning | str, category: type[Warning], *where: Any, **more: Any) -> None:
        text = " ".join(str(message).split())
        if issubclass(category, FraclapWarning) and text not in seen:
            seen.append(text)
            warn(text)

    with warnings.catch_warnings():
        warnings.simplefilter("always", FraclapWarning)
        warnings.showwarning = show
        yield


class _Lines(Remarks):
    """Writes progress to a log file: a line when a stage first starts, and one every 30 s after that."""

    def __init__(self) -> None:
        self._stages: set[str] = set()
        self._last = time.monotonic()

    def progress(self, stage: str, done: float, total: float) -> None:
        if stage not in self._stages or time.monotonic() - self._last > 30:
            tell(f"{stage}: {done / max(total, 1e-300):.0%}" if stage in self._stages else f"{stage}...")
            self._stages.add(stage)
            self._last = time.monotonic()


@contextmanager
def progress_display(brief: bool = False) -> Iterator[Monitor]:
    """Shows progress. With `brief`, bars vanish at the end, and a log file gets only notes."""
    console = Console(stderr=True)
    if not console.is_interactive:
        with notes_in_the_log():
            yield Remarks() if brief else _Lines()
        return
    with progress_bars(vanishes=brief) as bars:
        yield bars
