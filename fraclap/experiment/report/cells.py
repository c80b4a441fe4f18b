"""A cell of a report's table: the runs that differ only in their seeds, their mean and its error bars."""

import math
import statistics
from collections import Counter
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from fraclap.problems.eigenproblem import MOST_MODES

if TYPE_CHECKING:
    from mlflow.entities import Run

TIME, ESTIMATED = "seconds_total", "rel_l2_estimated"
ERRORS_AND_TIME = {
    TIME: "Time in seconds",
    "mse": "Mean squared error",
    "mre": "Mean relative error",
    "rel_l2": "Relative L2 error",
    ESTIMATED: "Estimated relative L2 error",
}
EIGENVALUES = {f"eigenvalue_{number}": f"Eigenvalue {number}" for number in range(1, MOST_MODES + 1)}
METRICS = ERRORS_AND_TIME | EIGENVALUES
_STATES = {"FAILED": "failed", "KILLED": "interrupted", "SCHEDULED": "not run"}


def bar_metrics(metric: str) -> list[str]:
    """Names the metrics that give a run's 95% interval: its ends, or its half-width."""
    return ["rel_l2_low", "rel_l2_high"] if metric == ESTIMATED else [f"{metric}_error"]


def is_finished(run: "Run") -> bool:
    return bool(run.info.status == "FINISHED")


@dataclass
class Cell:
    """The runs that differ only in their seeds, and so share a cell of a table."""

    by_seed: dict[str, "Run"] = field(default_factory=dict)

    def add(self, run: "Run") -> None:
        """Adds a run. A repeated seed is no new evidence: its latest finished run stands."""
        seed = run.data.params.get("seed", "")
        if seed not in self.by_seed or is_finished(run) or not is_finished(self.by_seed[seed]):
            self.by_seed[seed] = run

    def values(self, metric: str) -> list[float]:
        return [numbers[metric] for numbers in self._results(metric)]

    def mean(self, metric: str) -> float | None:
        values = self.values(metric)
        return statistics.fmean(values) if values else None

    def spread(self, metric: str) -> float | None:
        values = self.values(metric)
        return statistics.stdev(values) if len(values) > 1 else None

    def bars(self, metric: str) -> dict[str, float]:
        """Returns the means of the runs' `bar_metrics`, or nothing if a run has none."""
        names, results = bar_metrics(metric), self._results(metric)
        if not results or any(names[0] not in numbers for numbers in results):
            return {}
        # An upper end that is infinite is not logged.
        return {name: statistics.fmean(each.get(name, math.inf) for each in results) for name in names}

    def plus_minus(self, metric: str, over_seeds: bool) -> float | None:
        """Returns the bar that follows a ±. `over_seeds` says that the table averages some of its cells."""
        spread, half_width = self.spread(metric), self.bars(metric).get(f"{metric}_error")
        if metric in EIGENVALUES and half_width is not None:
            # Seeds share the error of the discretisation, so their spread alone would be too small.
            return max(half_width, spread or 0)
        return spread if over_seeds else half_width

    def interval(self, metric: str, over_seeds: bool) -> tuple[float, float] | None:
        """Returns the 95% interval, if it is not symmetric, or if the cell has no ± to give it."""
        bars, mean = list(self.bars(metric).values()), self.mean(metric)
        if len(bars) == 2:
            return bars[0], bars[1]
        if bars and mean is not None and self.plus_minus(metric, over_seeds) is None:
            return max(mean - bars[0], 0), mean + bars[0]
        return None

    def notes(self, metric: str) -> list[str]:
        """Returns notes on the runs that the mean leaves out, or whose times do not cover all the work."""
        counts = Counter(note for run in self.by_seed.values() if (note := _note(run, metric)))
        total = len(self.by_seed)
        return [note if count == total else f"{count} of {total} {note}" for note, count in counts.items()]

    def _results(self, metric: str) -> list[dict[str, float]]:
        results = (run.data.metrics for run in self.by_seed.values() if is_finished(run))
        return [numbers for numbers in results if math.isfinite(numbers.get(metric, math.nan))]


def _note(run: "Run", metric: str) -> str | None:
    if not is_finished(run):
        return _STATES.get(run.info.status, "unfinished")
    if not math.isfinite(run.data.metrics.get(metric, math.nan)):
        return "undefined"
    if metric == TIME and run.data.tags.get("fraclap.attempts", "1") != "1":
        return "resumed"
    return "reused targets" if metric == TIME and run.data.metrics.get("shards_reused") else None
