"""A sweep: a parent run in MLflow, its cells through Hydra's launcher, and its report."""

from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Self

from fraclap.errors import InputError
from fraclap.experiment.configs.composition import hydra_session, unique_time
from fraclap.experiment.console import shown_path, tell, warn
from fraclap.experiment.folders.records import read_record, write_record
from fraclap.experiment.folders.run_folder import RUN_FILE, SWEEP_FILE, RunFolder, refuse_used_folder, runs_in
from fraclap.experiment.sweeps.cell import CellTask
from fraclap.experiment.sweeps.grid import read_grid
from fraclap.experiment.sweeps.launch import launch_cells
from fraclap.experiment.tracking import store
from fraclap.experiment.tracking.mlflow_runs import reopen_run
from fraclap.experiment.tracking.parameters import fitted

if TYPE_CHECKING:
    from mlflow import MlflowClient


@dataclass
class Sweep:
    """The content of sweep.json: enough to launch the sweep again."""

    overrides: list[str]
    id: str = field(default_factory=unique_time)
    directory: str = field(default_factory=lambda: str(Path.cwd()))
    run_id: str | None = None

    @classmethod
    def read(cls, folder: Path) -> Self:
        try:
            return cls(**read_record(folder / SWEEP_FILE))
        except TypeError:
            raise InputError(f"{folder / SWEEP_FILE} is damaged") from None


@dataclass
class SweepOutcome:
    id: str
    folder: Path
    cells: int
    started: list[RunFolder]
    report: Path | None = None
    logged: bool = False

    @property
    def finished(self) -> int:
        return sum(cell.state.status == "FINISHED" for cell in self.started)


def complete_sweep(sweep: Sweep, folder: Path | None = None) -> SweepOutcome:
    """Runs the cells that `folder` lacks; all of them, in a new folder, if it is None."""
    with hydra_session() as hydra:
        grid = read_grid(hydra, sweep.overrides)
        if folder is None:
            refuse_used_folder(grid.folder)
            folder = grid.folder
            if any(folder.rglob(RUN_FILE)):
                raise InputError(f"{folder} holds other runs: give the sweep a folder of its own")
            if not any(word.startswith("hydra.sweep.dir=") for word in sweep.overrides):
                sweep.id = folder.name
        client = store.connect()
        with store.tracking_errors():
            tags = {"fraclap.sweep_parent": sweep.id, "fraclap.command": fitted(" ".join(sweep.overrides))}
            sweep.run_id = reopen_run(client, sweep.run_id, f"sweep {sweep.id}", {}, tags)
        try:
            folder.mkdir(parents=True, exist_ok=True)
            write_record(folder / SWEEP_FILE, asdict(sweep))
            tell(f"Sweep of {len(grid.cells)} cells in {shown_path(folder)}")
            task = CellTask(
                sweep.id, sweep.run_id, sweep.directory, len(grid.cells), grid.shared, grid.threads
            )
            launch_cells(hydra, sweep.overrides, task, folder)
        except BaseException as error:
            with suppress(store.TrackingError), store.tracking_errors():
                _mark_dead_cells(client, runs_in(folder))
                client.set_terminated(sweep.run_id, "FAILED" if isinstance(error, Exception) else "KILLED")
            if isinstance(error, KeyboardInterrupt):
                error.add_note(f"To continue: fraclap resume {shown_path(folder)}")
            raise
    outcome = SweepOutcome(sweep.id, folder, len(grid.cells), runs_in(folder))
    try:
        _conclude(client, sweep.run_id, outcome)
    except store.TrackingError as error:
        warn(str(error))
    return outcome


def _conclude(client: "MlflowClient", run_id: str, outcome: SweepOutcome) -> None:
    from fraclap.experiment.report import write_report

    with store.tracking_errors():
        _mark_dead_cells(client, outcome.started)
        client.set_terminated(run_id, "FINISHED" if outcome.finished == outcome.cells else "FAILED")
        if any(cell.is_complete for cell in outcome.started):
            outcome.report = write_report(client, outcome.id, outcome.folder / "report").folder
            client.log_artifacts(run_id, str(outcome.report), "report")
    outcome.logged = all(cell.state.logged for cell in outcome.started)


def _mark_dead_cells(client: "MlflowClient", cells: list[RunFolder]) -> None:
    for cell in cells:
        if cell.state.run_id and not cell.state.logged and cell.state.status in ("RUNNING", "KILLED"):
            # A cell that still holds its folder is alive.
            with suppress(InputError), cell.claimed():
                client.set_terminated(cell.state.run_id, "KILLED")
