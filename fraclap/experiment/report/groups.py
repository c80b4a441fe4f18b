"""Lays a sweep's runs out: up to three keys within a group's tables, and a group for each of the rest."""

import math
from collections import defaultdict
from typing import TYPE_CHECKING

from fraclap.experiment.report.axes import MAIN_KEYS, Settings, as_number, varied_keys
from fraclap.experiment.report.cells import METRICS, TIME, Cell

if TYPE_CHECKING:
    from mlflow.entities import Run

Place = tuple[str, ...]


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
        constant = [
            key for key in MAIN_KEYS if len(self.levels(key)) == 1 and first.get(key, "auto") != "auto"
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
