"""What a sweep's command line asks for, known before any cell starts."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hydra._internal.core_plugins.basic_sweeper import BasicSweeper
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.types import RunMode

from fraclap.errors import InputError
from fraclap.experiment.configs.composition import compose_job
from fraclap.experiment.configs.plan import make_plan


@dataclass
class Grid:
    """`threads` is a cell's share of the cores, or None if the launcher gives each its own."""

    cells: list[list[str]]
    folder: Path
    threads: int | None

    @property
    def shared(self) -> set[str]:
        return set(self.cells[0]).intersection(*self.cells)


def read_grid(hydra: Any, overrides: list[str]) -> Grid:
    """Refuses a mistake that the first and the last cell share: it is the command's, not a cell's."""
    own = hydra.compose_config("config", overrides, RunMode.MULTIRUN).hydra
    swept = [f"{key}={values}" for key, values in (own.sweeper.get("params") or {}).items()]
    parsed = OverridesParser.create(hydra.config_loader).parse_overrides([*swept, *own.overrides.task])
    (cells,) = BasicSweeper.split_arguments(parsed, None)
    first, last = (_mistake([*own.overrides.hydra, *cell]) for cell in (cells[0], cells[-1]))
    if first and first == last:
        raise InputError(first)
    return Grid(cells, Path(own.sweep.dir).absolute(), _threads(own.launcher.get("n_jobs"), len(cells)))


def _mistake(overrides: list[str]) -> str | None:
    try:
        make_plan(compose_job(overrides)[0])
    except InputError as error:
        return str(error)
    return None


def _threads(n_jobs: int | None, cells: int) -> int | None:
    if n_jobs is None:
        return None
    if n_jobs == 0:
        raise InputError("hydra.launcher.n_jobs must be a number of processes, or -1 for one a core, got 0")
    from joblib import cpu_count, effective_n_jobs

    return max(1, int(cpu_count() // min(effective_n_jobs(n_jobs), cells)))
