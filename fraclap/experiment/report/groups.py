"""Arranges a sweep's runs by the keys that vary: up to three within a table, and a group for the rest."""

import json
import math
import statistics
from collections import Counter, defaultdict
from contextlib import suppress
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from fraclap.problems.eigenproblem import MOST_MODES

if TYPE_CHECKING:
    from mlflow.entities import Run

MAIN_KEYS = ("problem", "domain", "operator", "d", "alpha", "M", "P")

# These leave the result as it is, but not the time.
_TIMING_TAGS = ("fraclap.sampler.threads", "fraclap.sampler.cluster")
_PAPERS = {"sampler.walk": "centred", "network.boundary_aware": "false", "trainer.lm_steps": "0"}
_ABSENT = "none"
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
Place = tuple[str, ...]


class Settings(dict[str, str]):
    """A run's values as text, by key. 1 and 1.0 are one value."""

    def __init__(self, run: "Run") -> None:
        tags = run.data.tags
        self.swept: dict[str, str] = {}
        # The first release wrote no such tag, and a very long one is cut.
        with suppress(ValueError):
            self.swept = {
                key.lstrip("+"): text for key, text in json.loads(tags.get("fraclap.swept", "")).items()
            }
        timing = {tag.removeprefix("fraclap."): tags[tag] for tag in _TIMING_TAGS if tag in tags}
        super().__init__({key: _level(text) for key, text in (self.swept | timing | run.data.params).items()})
        self.pop("seed", None)
        self.setdefault("operator", "riesz")
        self._used_rules = tags.get("fraclap.method") == "rules"

    def __missing__(self, key: str) -> str:
        return _ABSENT

    def place(self, axes: list[str]) -> tuple[str, ...]:
        return tuple(self[axis] for axis in axes)

    @property
    def method(self) -> str:
        if self._used_rules:
            return "rules of high order, spectral network"
        if _PAPERS.items() <= self.items() and self["network._target_"] == _ABSENT:
            return "the paper's method"
        network = "plain" if self["network.boundary_aware"] == "false" else "boundary-aware"
        network = self.get("network._target_", network)
        walk = self.get("sampler.walk", "inscribed")
        return f"{walk} walk, {network} network{', Adam alone' * (self['trainer.lm_steps'] == '0')}"


def varied_keys(runs: list[Settings]) -> list[str]:
    """Lists the keys that were swept, and any others needed so that unlike runs are never averaged."""

    def places(axes: list[str]) -> int:
        return len({run.place(axes) for run in runs})

    axes = [key for key in dict.fromkeys(key for run in runs for key in run.swept) if places([key]) > 1]
    for key in [*MAIN_KEYS, *sorted({key for run in runs for key in run})]:
        if places([*axes, key]) > places(axes):
            axes.append(key)
    return axes


def as_number(text: str) -> float:
    """Returns the number in a text, or infinity for a word, so that words sort last."""
    with suppress(ValueError):
        if math.isfinite(number := float(text)):
            return number
    return math.inf


def shown(key: str) -> str:
    return "α" if key == "alpha" else key


def _level(text: str) -> str:
    if text.startswith("fraclap"):
        # A built-in's module may differ between releases.
        return text.rpartition(":")[2]
    return f"{as_number(text):.15g}" if math.isfinite(as_number(text)) else text


@dataclass
class Cell:
    """The runs that differ only in their seeds, and so share a cell of a table."""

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
        """Returns notes on the runs that the mean leaves out, or whose times do not cover all the work."""
        counts = Counter(note for run in self.by_seed.values() if (note := _note(run, metric)))
        total = len(self.by_seed)
        return [note if count == total else f"{count} of {total} {note}" for note, count in counts.items()]


def _finished(run: "Run") -> bool:
    return bool(run.info.status == "FINISHED")


def _note(run: "Run", metric: str) -> str | None:
    if not _finished(run):
        return {"FAILED": "failed", "KILLED": "interrupted"}.get(run.info.status, "unfinished")
    if not math.isfinite(run.data.metrics.get(metric, math.nan)):
        return "undefined"
    if metric == TIME and run.data.tags.get("fraclap.attempts", "1") != "1":
        return "resumed"
    return "reused targets" if metric == TIME and run.data.metrics.get("shards_reused") else None


class Group:
    """Runs that share tables and plots.

    `axes` are the keys of its tables' rows, their columns, and their layers, as far as there are any.

    Where the runs are `scattered`, as by a search, there may be more, and the table lists the cells.
    """

    def __init__(self, runs: list["Run"], axes: list[str], named: list[str], scattered: bool) -> None:
        self.axes, self.scattered = axes, scattered
        self._runs = [(Settings(run), run) for run in runs]
        self.cells = self.cells_by(axes)
        first = self._runs[0][0]
        numbers = [key for key in first if key.startswith(("operator.", "problem.parameters."))]
        keys = [*MAIN_KEYS, *sorted(numbers)]
        constant = [
            key
            for key in keys
            if len(self.levels(key)) == 1 and first.get(key, "auto") not in ("auto", "riesz")
        ]
        self.label = ", ".join(f"{key}={first[key]}" for key in dict.fromkeys([*constant, *named]))
        self.method = "; ".join(dict.fromkeys(settings.method for settings, _ in self._runs))

    def cells_by(self, axes: list[str]) -> dict[Place, Cell]:
        cells: dict[Place, Cell] = defaultdict(Cell)
        for settings, run in self._runs:
            cells[settings.place(axes)].add(run)
        return {place: cells[place] for place in sorted(cells, key=lambda place: list(map(_order, place)))}

    def levels(self, key: str) -> list[str]:
        """Lists the key's values: numbers in rising order, then words."""
        return sorted({settings[key] for settings, _ in self._runs}, key=_order)

    def metrics(self) -> list[str]:
        errors = [name for name in METRICS if any(cell.values(name) for cell in self.cells.values())]
        all_exact = all(
            cell.values("rel_l2") for cell in self.cells.values() if cell.values("rel_l2_estimated")
        )
        left_out = (TIME, "rel_l2_estimated") if all_exact else (TIME,)
        return [TIME] + [name for name in errors if name not in left_out]


def group_runs(runs: list["Run"]) -> list[Group]:
    settings = [Settings(run) for run in runs]
    keys = varied_keys(settings)
    levels = {key: {each[key] for each in settings} for key in keys}
    if 2 * len({each.place(keys) for each in settings}) <= math.prod(map(len, levels.values())):
        return [Group(runs, keys, [], scattered=True)]
    axes = _axes(levels)
    others = [key for key in keys if key not in axes]
    members: dict[Place, list[Run]] = defaultdict(list)
    for each, run in zip(settings, runs, strict=True):
        members[each.place(others)].append(run)
    places = sorted(members, key=lambda place: list(map(_order, place)))
    return [Group(members[place], axes, others, scattered=False) for place in places]


def _axes(levels: dict[str, set[str]]) -> list[str]:
    """Chooses the keys of the rows, the columns and the layers.

    M×P tables come one for each α, as in the paper. Else the rows, and so the plots' x, prefer numbers.
    """
    if "M" in levels and "P" in levels:
        return [key for key in ("M", "P", "alpha") if key in levels]

    def rank(key: str) -> tuple[bool, bool, int]:
        return key not in ("M", "P"), math.inf in map(as_number, levels[key]), -len(levels[key])

    return sorted(levels, key=rank)[:3]


def _order(text: str) -> tuple[float, str]:
    return as_number(text), text
