"""The cells that a sweep's command line asks for, listed and checked before any of them starts."""

import math
import secrets
from itertools import product
from pathlib import Path
from typing import Any

from hydra.core.override_parser.types import IntervalSweep, Override, RangeSweep
from hydra.core.utils import env_override
from omegaconf import DictConfig, OmegaConf

from fraclap.cores import available_cores
from fraclap.errors import InputError
from fraclap.experiment.configs.composition import (
    Composer,
    Invocation,
    job_variables,
    shared_variables,
    without_hydra,
)
from fraclap.experiment.configs.explanations import explained_config_errors, key_of
from fraclap.experiment.configs.plan import make_plan
from fraclap.experiment.tracking.planned import cell_name

_BY_NUMBER = "${hydra.job.num}"


class Grid:
    """A sweep's keys and cells.

    `swept` holds the text of each key that takes several values. With Hydra's basic sweeper, `samples` are
    the overrides of all cells. Another sweeper `searches`: then they are those at the ends of its ranges,
    and `count` is its number of trials, if it tells. `choices` holds the values of each swept key.
    """

    def __init__(self, invocation: Invocation) -> None:
        self._composer = Composer(invocation)
        self._hydra = hydra = self._composer.master.hydra
        with explained_config_errors():
            self.folder = Path(hydra.sweep.dir).absolute()
            raw = OmegaConf.to_container(hydra.overrides)
        assert isinstance(raw, dict)
        self._hydra_overrides = raw["hydra"]
        by_key = sweep_overrides(self._composer)
        self.searches = not hydra.sweeper._target_.endswith("BasicSweeper")
        self.is_optuna = is_optuna(hydra.sweeper)
        values = {key: self._values(override) for key, override in by_key.items()}
        typed = {key: str(override.input_line).partition("=")[2] for key, override in by_key.items()}
        self.swept = {key: typed[key] for key in values if len(set(values[key])) > 1}
        if self.searches:
            self.samples = [[texts[end] for texts in values.values()] for end in (0, -1)]
        else:
            self.samples = [list(cell) for cell in product(*values.values())]
        self.count: int | None = hydra.sweeper.get("n_trials") if self.searches else len(self.samples)
        if self.count and uses_grid_sampler(hydra.sweeper):
            self.count = min(self.count, math.prod(map(len, values.values())))
        self.choices = {key: [word.partition("=")[2] for word in values[key]] for key in self.swept}
        self._listed = [word for key in values if by_key[key].is_choice_sweep() for word in values[key][1:]]
        self.fixed = set(values) - set(self.swept)
        self.environment = shared_variables(hydra)

    @property
    def threads(self) -> int | None:
        """A cell's share of the cores, or None if the launcher gives each its own."""
        n_jobs = self._hydra.launcher.get("n_jobs")
        if n_jobs is None:
            return None
        if n_jobs == 0:
            raise InputError(
                "hydra.launcher.n_jobs must be a number of processes, or -1 for one a core, got 0"
            )
        processes = n_jobs if n_jobs > 0 else max(available_cores() + 1 + n_jobs, 1)
        at_once = self._hydra.sweeper.get("n_jobs") or self.count or processes
        return max(1, available_cores() // min(processes, at_once))

    def repeatable_search(self) -> list[str]:
        """Returns overrides that seed an unseeded search, so that its record says how to repeat it."""
        is_unseeded = OmegaConf.select(self._hydra, "sweeper.sampler.seed", default=0) is None
        return [f"hydra.sweeper.sampler.seed={secrets.randbelow(2**31)}"] * is_unseeded

    def name_of(self, cell: list[str]) -> str:
        return cell_name(own_values(cell, self.fixed) or own_values(cell, set()))

    def invocation_of(self, cell: list[str]) -> Invocation:
        return self._composer.invocation.only([*self._hydra_overrides, *cell])

    def refuse_mistakes(self) -> None:
        """Refuses a listed value that Hydra cannot compose, and cells that share a folder.

        It also refuses a mistake that the first and the last cell share, since that is the command's.
        """
        for word in self._listed:
            first_cell = [word if key_of(word) == key_of(other) else other for other in self.samples[0]]
            self._composer.cell(first_cell, 0)
        first, last = self._mistake(0), self._mistake(len(self.samples) - 1)
        if first and first == last:
            raise InputError(first)
        if OmegaConf.to_container(self._hydra.sweep)["subdir"] != _BY_NUMBER:  # type: ignore[call-overload, index]
            self._refuse_collisions()
        with explained_config_errors():
            url = self._hydra.sweeper.storage if self.is_optuna else None
        # A database in the sweep's folder has to wait for that.
        if isinstance(url, str) and self.folder.name not in url:
            from fraclap.experiment.sweeps.study import open_storage

            open_storage(url)

    def _values(self, override: Override) -> list[str]:
        key, value = override.get_key_element(), override.value()
        if isinstance(value, IntervalSweep):
            if not self.searches:
                raise InputError(
                    f"{override.input_line} needs a sweeper that searches: add hydra/sweeper=optuna"
                )
            return [f"{key}={value.start}", f"{key}={value.end}"]
        if isinstance(value, RangeSweep) and self.is_optuna:
            return [f"{key}={value.start}", f"{key}={value.stop}"]
        if not override.is_sweep_override():
            return [f"{key}={override.get_value_element_as_str()}"]
        return [f"{key}={text}" for text in override.sweep_string_iterator()]

    def _mistake(self, number: int) -> str | None:
        try:
            config = self._composer.cell(self.samples[number], number)
            with env_override(job_variables(config.hydra)):
                make_plan(without_hydra(config))
        except InputError as error:
            return str(error)
        return None

    def _refuse_collisions(self) -> None:
        owners: dict[Path, list[str]] = {}
        for number, cell in enumerate(self.samples):
            path = Path(self._composer.cell(cell, number).hydra.runtime.output_dir)
            if self.folder.resolve() not in path.resolve().parents:
                raise InputError(f"hydra.sweep.subdir must name a folder inside the sweep's, got {path}")
            if owners.setdefault(path, cell) is not cell and not (self.searches and owners[path] == cell):
                raise InputError(
                    f"the cells {self.name_of(owners[path])} and {self.name_of(cell)} would share the folder "
                    f"{path.name}: put {_BY_NUMBER}, or every swept key, in hydra.sweep.subdir"
                )


def sweep_overrides(composer: Composer) -> dict[str, Override]:
    """Returns a sweep's overrides by key: those of `hydra.sweeper.params`, and then the command line's."""
    hydra = composer.master.hydra
    with explained_config_errors():
        listed = [f"{key}={values}" for key, values in (hydra.sweeper.get("params") or {}).items()]
    typed: Any = OmegaConf.to_container(hydra.overrides.task)
    return {each.get_key_element(): each for each in composer.parse([*listed, *typed])}


def is_optuna(sweeper: DictConfig) -> bool:
    return str(sweeper._target_).endswith("OptunaSweeper")


def uses_grid_sampler(sweeper: DictConfig) -> bool:
    return is_optuna(sweeper) and str(sweeper.sampler._target_).endswith("GridSampler")


def own_values(overrides: list[str], fixed: set[str]) -> dict[str, str]:
    """Returns the values, by key, that set a cell apart."""
    return {key: value for key, _, value in (word.partition("=") for word in overrides) if key not in fixed}
