"""Arranges a sweep's runs by the keys that vary: up to three within a table, and a group for the rest."""

import json
import math
from collections import defaultdict
from contextlib import suppress
from typing import TYPE_CHECKING

from fraclap.experiment.report.cells import EIGENVALUES, ESTIMATED, METRICS, TIME, Cell, is_finished

if TYPE_CHECKING:
    from mlflow.entities import Run

MAIN_KEYS = ("problem", "domain", "operator", "d", "alpha", "M", "P")

# These leave the result as it is, but not the time.
_TIMING_TAGS = ("fraclap.sampler.threads", "fraclap.sampler.cluster")
_PAPERS = {"sampler.walk": "centred", "network.boundary_aware": "false", "trainer.lm_steps": "0"}
_ABSENT = "none"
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
        in_time = ["problem.beta", "problem.T"] * (first["problem.T"] != _ABSENT)
        keys = [*MAIN_KEYS, *in_time, *sorted(numbers)]
        constant = [
            key
            for key in keys
            if len(self.levels(key)) == 1 and first.get(key, "auto") not in ("auto", "riesz")
        ]
        self.label = ", ".join(f"{key}={first[key]}" for key in dict.fromkeys([*constant, *named]))
        methods = dict.fromkeys(settings.method for settings, run in self._runs if is_finished(run))
        self.method = "; ".join(methods) or "unknown"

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
        all_exact = all(cell.values("rel_l2") for cell in self.cells.values() if cell.values(ESTIMATED))
        left_out = (TIME, ESTIMATED) if all_exact else (TIME,)
        return [TIME] + [name for name in errors if name not in left_out]

    def heading(self, metric: str) -> str:
        is_of_mode = metric == ESTIMATED and any(cell.values("eigenvalue_1") for cell in self.cells.values())
        return METRICS[metric] + " of eigenfunction 1" * is_of_mode

    def over_seeds(self, metric: str) -> bool:
        return self._seeds(metric) > 1

    def bar_meaning(self, metric: str) -> str:
        """Says what the error bars of a metric are. It is empty if there are none."""
        cells, seeds, over_seeds = self.cells.values(), self._seeds(metric), self.over_seeds(metric)
        has_bars, parts = any(cell.bars(metric) for cell in cells), []
        if has_bars and metric in EIGENVALUES and over_seeds:
            bar = "the mean half-width of their 95% intervals, or their standard deviation if that is larger"
            return f"the mean over {seeds} seeds ± {bar}"
        if over_seeds:
            parts.append(f"the mean ± the standard deviation over {seeds} seeds")
        if any(cell.interval(metric, over_seeds) for cell in cells):
            parts.append(f"in parentheses, the 95% interval{', averaged over them' * over_seeds}")
        elif has_bars and not over_seeds:
            source = "" if metric in EIGENVALUES else ", from the sample of test points"
            parts.append(f"the value ± the half-width of its 95% interval{source}")
        return "; ".join(parts)

    def _seeds(self, metric: str) -> int:
        return max(len(cell.values(metric)) for cell in self.cells.values())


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
