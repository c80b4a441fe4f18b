"""Notes for whoever watches. They go to stderr, and the library writes none into a pipe."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

_logs_read = 0


def tell(text: str) -> None:
    # One write, so that the lines of parallel cells do not mix.
    sys.stderr.write(f"{text}\n")
    sys.stderr.flush()


def is_notebook() -> bool:
    return "ipykernel" in sys.modules


def is_watched() -> bool:
    """Tells whether stderr is a terminal, a notebook, or the log of a command."""
    return bool(_logs_read or is_notebook() or (sys.stderr and sys.stderr.isatty()))


@contextmanager
def notes_in_the_log() -> Iterator[None]:
    """Lets notes through wherever stderr leads."""
    global _logs_read
    _logs_read += 1
    try:
        yield
    finally:
        _logs_read -= 1


def duration(seconds: float) -> str:
    for unit, length in (("years", 31_557_600), ("days", 86_400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return (
                f"{seconds / length:.2g} {unit}"
                if seconds > 1e4 * length
                else f"{seconds / length:.0f} {unit}"
            )
    return f"{max(seconds, 1):.0f} s"
