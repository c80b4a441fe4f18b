"""Keeps an Optuna search in a database, from which it resumes. Only a search imports this module."""

import copy
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import quote

from omegaconf import DictConfig, OmegaConf
from optuna.storages import BaseStorage, RDBStorage, get_storage
from optuna.trial import FrozenTrial, TrialState

from fraclap.errors import InputError
from fraclap.experiment.configs.explanations import quoted
from fraclap.experiment.tracking.store import without_passwords

_CELL = "fraclap.cell"


def open_storage(url: str) -> BaseStorage:
    """Opens Optuna's database, and creates it if it is missing."""
    try:
        if not url.startswith("redis"):
            # Hydra 1.3's sweeper needs Optuna 2, which writes a new database's version and never commits it.
            RDBStorage(url, {"isolation_level": "AUTOCOMMIT"}).engine.dispose()
        return get_storage(url)
    except Exception as error:
        cause = str(error).partition("\n")[0].partition(" Please")[0]
        raise InputError(
            without_passwords(f"Optuna cannot use the storage {url}: {cause}")
            + "\nName a new file in a folder that exists, as in hydra.sweeper.storage=sqlite:///new.db"
        ) from error


def study_overrides(sweeper: DictConfig, sweep: str, folder: Path) -> list[str]:
    """Returns the overrides that put a sweep's study in its `storage`, or else in the sweep's folder."""
    url = sweeper.storage or f"sqlite:///{quote((folder / 'study.db').as_posix())}"
    if not isinstance(url, str):
        return []
    name, storage, trials = sweeper.study_name or sweep, open_storage(url), 0
    with suppress(KeyError):
        trials = storage.get_n_trials(storage.get_study_id_from_name(name))
    overrides = [
        f"hydra.sweeper.study_name={quoted(name)}",
        f"hydra.sweeper.storage={{_target_:{__name__}.SweepStorage,url:{quoted(url)},sweep:{quoted(sweep)}}}",
    ]
    if (seed := OmegaConf.select(sweeper, "sampler.seed")) is not None:
        # With the same seed, the sampler would draw the study's first trials again.
        overrides.append(f"hydra.sweeper.sampler.seed={(seed + trials) % 2**32}")
    return overrides


class SweepStorage:
    """Optuna's storage for one launch of a sweep, in which each cell gets the trial that it had before.

    Hydra's sweeper always asks for all its trials, from cell 0 on. A finished one stays as it is stored.
    """

    def __init__(self, url: str, sweep: str) -> None:
        self._storage, self._sweep = open_storage(url), sweep
        self._cells = self._study_id = 0
        self._reopened: dict[int, FrozenTrial] = {}

    def __getattr__(self, name: str) -> Callable[..., Any]:
        method: Callable[..., Any] = getattr(self._storage, name)
        if not name.startswith("set_trial_"):
            return method
        return lambda trial_id, *rest, **more: self._is_finished(trial_id) or method(trial_id, *rest, **more)

    def get_study_id_from_name(self, study_name: str) -> int:
        self._study_id = self._storage.get_study_id_from_name(study_name)
        return self._study_id

    def create_new_trial(self, study_id: int) -> int:
        if trial := self._earlier_trial():
            self._reopened[trial._trial_id] = trial
        return self._give_to_next_cell(trial._trial_id if trial else self._storage.create_new_trial(study_id))

    def get_trial(self, trial_id: int) -> FrozenTrial:
        trial = copy.copy(self._storage.get_trial(trial_id))
        # Optuna 3 and later take no result for a trial that is finished.
        if trial_id in self._reopened:
            trial.state = TrialState.RUNNING
        return trial

    def set_trial_state(self, trial_id: int, state: TrialState) -> bool:
        if state != TrialState.RUNNING:
            return self._is_finished(trial_id) or bool(self._storage.set_trial_state(trial_id, state))
        # A trial that the user has enqueued waits for a cell that has none.
        if starts := not self._earlier_trial() and bool(self._storage.set_trial_state(trial_id, state)):
            self._give_to_next_cell(trial_id)
        return starts

    def set_trial_system_attr(self, trial_id: int, key: str, value: Any) -> None:
        # The grid sampler would move a reopened trial to another place in its grid.
        is_set = trial_id in self._reopened and key in self._reopened[trial_id].system_attrs
        if not is_set and not self._is_finished(trial_id):
            self._storage.set_trial_system_attr(trial_id, key, value)

    def set_trial_values(self, trial_id: int, values: list[float]) -> None:
        if not self._is_finished(trial_id):
            self._storage.set_trial_values(trial_id, values)
        elif list(values) != self._reopened[trial_id].values:
            # A cell that had failed has now finished.
            retried = copy.deepcopy(self._reopened[trial_id])
            retried.state, retried.values = TrialState.COMPLETE, values
            self._storage.create_new_trial(self._study_id, retried)

    def _earlier_trial(self) -> FrozenTrial | None:
        trials = reversed(self._storage.get_all_trials(self._study_id, deepcopy=False))
        return next((each for each in trials if each.system_attrs.get(_CELL) == self._next_cell()), None)

    def _give_to_next_cell(self, trial_id: int) -> int:
        self.set_trial_system_attr(trial_id, _CELL, self._next_cell())
        self._cells += 1
        return trial_id

    def _next_cell(self) -> str:
        return f"{self._sweep}/{self._cells}"

    def _is_finished(self, trial_id: int) -> bool:
        return trial_id in self._reopened and bool(self._reopened[trial_id].state.is_finished())
