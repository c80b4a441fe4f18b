"""One cell of a sweep, in whichever process Hydra's launcher gives it."""

import math
from contextlib import chdir, nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig, OmegaConf

from fraclap.errors import InputError
from fraclap.experiment.configs.composition import group_choices, job_variables
from fraclap.experiment.console import describe_error, progress_display
from fraclap.experiment.folders.run_folder import RUN_FILE, RunFolder, RunState
from fraclap.experiment.runs.completion import complete_run
from fraclap.experiment.runs.metrics import objective
from fraclap.experiment.runs.summary import cell_summary
from fraclap.experiment.sweeps.grid import cell_name, own_values
from fraclap.monitor import Monitor
from fraclap.screen import notes_in_the_log, tell


@dataclass
class CellTask:
    """Hydra's task function. It returns the cell's error, which a sweeper may minimise.

    `threads` is None where cells do not share this machine's cores. `fixed` are the keys that are not swept.
    """

    sweep: str
    parent_run_id: str
    directory: str
    cells: int | None
    fixed: set[str]
    threads: int | None
    skipped: set[Path] = field(default_factory=set)

    def __call__(self, config: DictConfig) -> float:
        hydra = HydraConfig.get()
        overrides: Any = OmegaConf.to_container(hydra.overrides.task)
        values, error = own_values(overrides, self.fixed), math.inf
        try:
            # A worker may be left over from a sweep in another directory.
            with chdir(self.directory), notes_in_the_log():
                folder = self._folder(hydra, config, values)
                if folder.is_complete or folder.path in self.skipped:
                    return objective(folder)
                with nullcontext(Monitor()) if self.threads else progress_display(brief=True) as display:
                    complete_run(folder, display, threads=self.threads)
                outcome, error = cell_summary(folder), objective(folder)
        except Exception as failure:
            # Hydra would end the sweep at the first exception.
            outcome = f"FAILED: {describe_error(failure)}"
        tell(f"[{hydra.job.num + 1}/{self.cells or '?'}] {cell_name(values)}: {outcome}")
        return error

    def _folder(self, hydra: Any, config: DictConfig, values: dict[str, str]) -> RunFolder:
        path, name = Path(hydra.runtime.output_dir), cell_name(values)
        if (path / RUN_FILE).exists():
            folder = RunFolder(path)
            if folder.state.name != name:
                raise InputError(f"its folder {path} holds the cell {folder.state.name}")
            folder.state.parent_run_id, folder.state.directory = self.parent_run_id, self.directory
            return folder
        state = RunState(
            name,
            group_choices(hydra, config),
            sweep=self.sweep,
            parent_run_id=self.parent_run_id,
            environment=job_variables(hydra),
            chdir=bool(hydra.job.chdir),
            swept=values,
        )
        unresolved: Any = OmegaConf.to_container(config)
        return RunFolder.create(path, unresolved, state)
