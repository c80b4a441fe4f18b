"""Runs sorted into groups, within which they differ only in α, M, P and seed."""

import math
import statistics
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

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
_ALWAYS_NAMED = ("problem", "domain", "d")
# These leave the result as it is, but not the time.
_TIMING_TAGS = ("fraclap.sampler.threads", "fraclap.sampler.cluster")
_STATUS_WORDS = {"FAILED": "failed", "KILLED": "interrupted"}


class Place(NamedTuple):
    alpha: str
    M: str
    P: str


@dataclass
class Cell:
    by_seed: dict[str, "Run"] = field(default_factory=dict)

    def add(self, run: "Run") -> None:
        """A repeated seed is no new evidence: its latest finished run stands."""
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
        """Which runs the mean leaves out, and which ones' times do not cover all the work."""
        counts = Counter(note for run in self.by_seed.values() if (note := _note(run, metric)))
        total = len(self.by_seed)
        return [note if count == total else f"{count} of {total} {note}" for note, count in counts.items()]


@dataclass
class Group:
    label: str
    cells: dict[Place, Cell]

    def levels(self, axis: str) -> list[str]:
        """The values of "alpha", "M" or "P" in rising order, with "auto" last."""
        return sorted(
            {getattr(place, axis) for place in self.cells}, key=lambda text: (as_number(text), text)
        )

    def metrics(self) -> list[str]:
        errors = [name for name in METRICS if any(cell.values(name) for cell in self.cells.values())]
        left_out = (TIME, "rel_l2_estimated") if "rel_l2" in errors else (TIME,)
        return [TIME] + [name for name in errors if name not in left_out]


def group_runs(runs: list["Run"]) -> list[Group]:
    sorted_runs: dict[frozenset[tuple[str, str]], dict[Place, Cell]] = defaultdict(lambda: defaultdict(Cell))
    for run in runs:
        place = Place(*(_level(run.data.params.get(axis, "unknown")) for axis in Place._fields))
        sorted_runs[frozenset(settings(run).items())][place].add(run)
    shared = frozenset.intersection(*sorted_runs)
    groups = []
    for own, cells in sorted_runs.items():
        values = dict(own)
        keys = [key for key in _ALWAYS_NAMED if key in values]
        keys += sorted(key for key, _ in own - shared if key not in keys)
        groups.append(Group(", ".join(f"{key}={values[key]}" for key in keys), dict(cells)))
    return sorted(groups, key=lambda group: (len(group.label), group.label))


def settings(run: "Run") -> dict[str, str]:
    tags = {tag.removeprefix("fraclap."): run.data.tags[tag] for tag in _TIMING_TAGS if tag in run.data.tags}
    return tags | {key: text for key, text in run.data.params.items() if key not in (*Place._fields, "seed")}


def as_number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.inf


def _level(text: str) -> str:
    """1 and 1.0 are one level."""
    return f"{as_number(text):.15g}" if math.isfinite(as_number(text)) else text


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
