"""What the benchmarks share: timing a process, and printing a table."""

import os
import subprocess
import sys
import time
from collections.abc import Sequence
from typing import Any


def run_process(arguments: Sequence[str], **options: Any) -> tuple[float, float, str]:
    """The wall time in seconds, the peak memory in MB, and the output, of Python with these arguments."""
    start = time.perf_counter()
    with subprocess.Popen(
        [sys.executable, *arguments], stdout=subprocess.PIPE, text=True, **options
    ) as process:
        assert process.stdout is not None
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"{' '.join(arguments)} failed:\n{output}")
    megabytes = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return time.perf_counter() - start, megabytes, output


def print_header(*columns: str) -> None:
    print()
    print_row(*columns)
    print("|" + "---|" * len(columns), flush=True)


def print_row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def short(number: float) -> str:
    """As 1.2e-4."""
    return f"{number:.1e}".replace("e-0", "e-").replace("e+0", "e") if number else "0"
