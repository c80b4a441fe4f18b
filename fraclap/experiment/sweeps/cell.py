"""One cell of a sweep, in whichever process Hydra's launcher gives it."""

from contextlib import chdir, nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig, OmegaConf

from fraclap.experiment.configs.composition import group_choices
from fraclap.experiment.console import describe_error, progress_display, tell
from fraclap.experiment.folders.run_folder import RUN_FILE, RunFolder, RunState
from fraclap.experiment.runs.completion import complete_run
from fraclap.experiment.runs.summary import cell_summary
from fraclap.monitor import Monitor


@dataclass
class CellTask:
    """`threads` is None where cells do not share this machine's cores. `shared` are the unswept overrides."""

    sweep: str
    parent_run_id: str
    directory: str
    cells: int
    shared: set[str]
    threads: int | None
    skipped: set[Path] = field(default_factory=set)

    def __call__(self, config: DictConfig) -> None:
        hydra = HydraConfig.get()
        name = " ".join(word for word in hydra.overrides.task if word not in self.shared) or "cell"
        try:
            # A worker may be left over from a sweep in another directory.
            with chdir(self.directory):
                folder = self._folder(Path(hydra.runtime.output_dir), config, name, group_choices(hydra))
                if folder.is_complete or folder.path in self.skipped:
                    return
                with nullcontext(Monitor()) if self.threads else progress_display(brief=True) as display:
                    complete_run(folder, display, threads=self.threads)
                outcome = cell_summary(folder)
        except Exception as error:
            # Hydra would end the sweep at the first exception.
            outcome = f"FAILED: {describe_error(error)}"
        tell(f"[{hydra.job.num + 1}/{self.cells}] {name}: {outcome}")

    def _folder(self, path: Path, config: DictConfig, name: str, choices: dict[str, str]) -> RunFolder:
        if (path / RUN_FILE).exists():
            folder = RunFolder(path)
            folder.state.parent_run_id = self.parent_run_id
            return folder
        unresolved: Any = OmegaConf.to_container(config)
        state = RunState(name, choices, sweep=self.sweep, parent_run_id=self.parent_run_id)
        return RunFolder.create(path, unresolved, state)
