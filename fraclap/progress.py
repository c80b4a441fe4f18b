"""Progress in a terminal or a notebook."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskID, TaskProgressColumn, TextColumn, TimeElapsedColumn

from fraclap.monitor import Monitor, Remarks
from fraclap.screen import duration, is_notebook

_SECONDS_BETWEEN_UPDATES, _BAR, _LINE = 0.25, 20, 64


class _Bars(Remarks):
    def __init__(self, bars: Progress) -> None:
        self._bars = bars
        self._tasks: dict[str, TaskID] = {}

    def progress(self, stage: str, done: float, total: float) -> None:
        if stage not in self._tasks:
            self._tasks[stage] = self._bars.add_task(stage)
        elif done < self._bars.tasks[self._tasks[stage]].completed:
            self._bars.reset(self._tasks[stage])
        self._bars.update(self._tasks[stage], completed=done, total=total)


class _OneLine(Remarks):
    """Rewrites a line of text, since rich's bars would need widgets in a notebook."""

    def __init__(self) -> None:
        self._start, self._shown = time.monotonic(), ("", 0.0)

    def progress(self, stage: str, done: float, total: float) -> None:
        now, share = time.monotonic(), min(done / max(total, 1e-300), 1)
        if stage != self._shown[0] or now > self._shown[1] + _SECONDS_BETWEEN_UPDATES:
            self._shown = stage, now
            self.write(
                f"{stage:<22} {'█' * round(_BAR * share):░<{_BAR}} {share:4.0%} {duration(now - self._start)}"
            )

    @staticmethod
    def write(text: str) -> None:
        sys.stderr.write(f"\r{text:<{_LINE}}\r")
        sys.stderr.flush()


@contextmanager
def progress_bars(vanishes: bool) -> Iterator[Monitor]:
    columns = TextColumn("{task.description:<22}"), BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    # What the user's own functions print must still reach a stdout that is piped.
    is_shared, console = bool(sys.stdout and sys.stdout.isatty()), Console(stderr=True)
    with Progress(
        *columns, console=console, refresh_per_second=4, transient=vanishes, redirect_stdout=is_shared
    ) as bars:
        yield _Bars(bars)


@contextmanager
def watched(monitor: Monitor | None) -> Iterator[Monitor | None]:
    """Gives the caller's monitor, or else one that shows progress if someone is looking."""
    if monitor is None and is_notebook():
        try:
            yield _OneLine()
        finally:
            _OneLine.write("")
    elif monitor is None and sys.stderr and sys.stderr.isatty():
        with progress_bars(vanishes=True) as bars:
            yield bars
    else:
        yield monitor
