"""The runs that differ only in their seeds, and so share a cell of a table."""

import math
import statistics
from collections import Counter
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from fraclap.problems.eigenproblem import MOST_MODES

if TYPE_CHECKING:
    from mlflow.entities import Run

TIME = "seconds_total"
METRICS = {
    TIME: "Time in seconds",
    "mse": "Mean squared error",
    "mre": "Mean relative error",
    "rel_l2": "Relative L2 error",
    "rel_l2_estimated": "Estimated relative L2 error",
}
ERRORS_AND_TIME = tuple(METRICS)
METRICS |= {f"eigenvalue_{number}": f"Eigenvalue {number}" for number in range(1, MOST_MODES + 1)}
_STATUS_WORDS = {"FAILED": "failed", "KILLED": "interrupted"}


@dataclass
class Cell:
    by_seed: dict[str, "Run"] = field(default_factory=dict)

    def add(self, run: "Run") -> None:
        """Adds a run. A repeated seed is no new evidence: its latest finished run stands."""
        seed = run.data.params.get("seed", "")
        if seed not in self.by_seed or _finished(run) or not _finished(self.by_seed[seed]):
            self.by_seed[seed] = run

    def values(self, metric: str) -> list[float]:
        values = (run.data.metrics.get(metric, math.nan) for run in self.by_seed.values() if _finished(run))
        return [value for value in values if math.isfinite(value)]

    def mean(self, metric: str) -> float | None:
        values = self.values(metric)
        return statistics.fmean(values) if values else None

    def spread(self, metric: str) -> float | None:
        values = self.values(metric)
        return statistics.stdev(values) if len(values) > 1 else None

    def notes(self, metric: str) -> list[str]:
        """Says which runs the mean leaves out, and which ones' times do not cover all the work."""
        counts = Counter(note for run in self.by_seed.values() if (note := _note(run, metric)))
        total = len(self.by_seed)
        return [note if count == total else f"{count} of {total} {note}" for note, count in counts.items()]


def _finished(run: "Run") -> bool:
    return bool(run.info.status == "FINISHED")


def _note(run: "Run", metric: str) -> str | None:
    if not _finished(run):
        return _STATUS_WORDS.get(run.info.status, "unfinished")
    if not math.isfinite(run.data.metrics.get(metric, math.nan)):
        return "undefined"
    if metric == TIME and run.data.tags.get("fraclap.attempts", "1") != "1":
        return "resumed"
    return "reused targets" if metric == TIME and run.data.metrics.get("shards_reused") else None
