"""What the benchmarks share: timing, peak memory, and printing a table."""

import gc
import resource
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from fraclap.timing import clock

# A process inherits its parent's peak memory, so a small one stands between this one and the one measured.
_LAUNCHER = """
import resource, subprocess, sys
status = subprocess.call([sys.executable, *sys.argv[1:]])
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
sys.exit(status)
"""


def run_process(arguments: Sequence[str], **options: Any) -> tuple[float, float, str]:
    """The wall time in seconds, the peak memory in MB, and the output, of Python with these arguments."""
    start = time.perf_counter()
    command = [sys.executable, "-c", _LAUNCHER, *arguments]
    process = subprocess.run(command, stdout=subprocess.PIPE, text=True, **options)
    if process.returncode:
        raise SystemExit(f"{' '.join(arguments)} failed:\n{process.stdout}")
    output, _, peak = process.stdout.rstrip().rpartition("\n")
    return time.perf_counter() - start, int(peak) / (2**20 if sys.platform == "darwin" else 2**10), output


def _forget_peak_memory() -> None:
    """Only Linux can. Elsewhere `_peak_megabytes` is that of the whole process so far."""
    gc.collect()
    with suppress(OSError):
        Path("/proc/self/clear_refs").write_text("5")


def _peak_megabytes() -> float:
    with suppress(OSError):
        return int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]) / 2**10
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def print_header(*columns: str) -> None:
    print()
    print_row(*columns)
    print("|" + "---|" * len(columns), flush=True)


def print_row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def short(number: float) -> str:
    """As 1.2e-4."""
    return f"{number:.1e}".replace("e-0", "e-").replace("e+0", "e") if number else "0"


def timed(work: Callable[[], Any]) -> tuple[Any, float]:
    """The result, and its seconds without those of compiling."""
    start = clock()
    return work(), clock() - start


def best_seconds(*works: Callable[[], object], repeats: int = 5) -> list[float]:
    """The least time of each, taken in turns, so that a slow spell of the machine hits them alike."""
    rounds = [[timed(work)[1] for work in works] for _ in range(repeats)]
    return [min(seconds) for seconds in zip(*rounds, strict=True)]


def over_seeds(work: Callable[[int], Any], seeds: Iterable[int]) -> tuple[list[Any], float, float]:
    """The result for each seed, the longest time in seconds, and the peak memory in MB."""
    _forget_peak_memory()
    runs = [timed(partial(work, seed)) for seed in seeds]
    return [result for result, _ in runs], max(seconds for _, seconds in runs), _peak_megabytes()


def with_bound(error: float, at_most: float) -> str:
    """As 1.2e-4, or as 1.2e-4 (≤ 2.0e-4) for an error that was itself measured with noise."""
    return short(error) + f" (≤ {short(at_most)})" * (at_most > error)


def interval(error: Any) -> str:
    return f"{short(error.low)} to {short(error.high)}"


def verdict(estimate: Any, error: float) -> str:
    """Says whether the interval covers a known error, and ends within ten times of it or below 1e-9."""
    if not estimate.low <= error <= estimate.high:
        return "misses"
    return "good" if estimate.high <= max(10 * error, 1e-9) else "loose"
