"""Runs a sweep: a parent run in MLflow, a cell for each combination of values, and the report."""

import math
from contextlib import ExitStack, chdir, nullcontext, suppress
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hydra.core.hydra_config import HydraConfig
from hydra.core.utils import env_override
from omegaconf import DictConfig, OmegaConf

from fraclap.errors import InputError
from fraclap.experiment.configs.composition import (
    Composer,
    Invocation,
    group_choices,
    is_unique_time,
    job_variables,
    run_hydra,
    unique_time,
)
from fraclap.experiment.configs.explanations import quoted
from fraclap.experiment.console import describe_error, progress_display, shown_path, warn
from fraclap.experiment.folders.records import RUN_FILE, SWEEP_FILE, locked, write_record
from fraclap.experiment.folders.run_folder import RunFolder, RunState, refuse_used_folder, runs_in
from fraclap.experiment.runs.completion import complete_run, delete_rows
from fraclap.experiment.runs.results import cell_summary, objective, table, where_to_look
from fraclap.experiment.sweeps.grid import Grid, own_values
from fraclap.experiment.tracking import store
from fraclap.experiment.tracking.planned import cell_name, log_cells
from fraclap.experiment.tracking.tracker import Tracker, fitted
from fraclap.monitor import Monitor
from fraclap.screen import notes_in_the_log, tell

if TYPE_CHECKING:
    from mlflow import MlflowClient


@dataclass
class Sweep(Invocation):
    """The content of sweep.json: enough to launch the sweep again."""

    id: str = field(default_factory=unique_time)
    directory: str = field(default_factory=lambda: str(Path.cwd()))
    run_id: str | None = None


def complete_sweep(sweep: Sweep, folder: Path | None = None) -> tuple[bool, bool]:
    """Runs the cells that `folder` lacks; all of them, in a new folder, if it is None.

    Returns whether all cells have finished, and whether all are logged to MLflow.
    """
    grid = Grid(sweep)
    grid.refuse_mistakes()
    threads = grid.threads
    if folder is None:
        folder = _new_folder(grid)
        sweep.overrides = [*sweep.overrides, *grid.repeatable_search()]
        if is_unique_time(folder.name):
            sweep.id = folder.name
    with env_override(grid.environment), ExitStack() as stack:
        client = store.connect()
        folder.mkdir(parents=True, exist_ok=True)
        stack.enter_context(locked(folder, "sweep"))
        with store.tracking_errors():
            tags = {"fraclap.sweep_parent": sweep.id, "fraclap.command": fitted(" ".join(sweep.overrides))}
            sweep.run_id = store.reopen_run(client, sweep.run_id, _name(grid, sweep.id), {}, tags)
            log_cells(client, sweep.run_id, grid.count, {} if grid.searches else grid.choices)
        try:
            write_record(folder / SWEEP_FILE, asdict(sweep))
            tell(f"Sweep{f' of {grid.count} cells' if grid.count else ''} in {shown_path(folder)}")
            task = CellTask(sweep.id, sweep.run_id, sweep.directory, grid.count, grid.fixed, threads)
            ended = _launch_cells(sweep, task, folder, grid.is_optuna)
        except BaseException as error:
            with suppress(store.TrackingError), store.tracking_errors():
                _mark_dead_cells(client, runs_in(folder))
                client.set_terminated(sweep.run_id, "FAILED" if isinstance(error, Exception) else "KILLED")
            if isinstance(error, KeyboardInterrupt):
                done = sum(cell.state.status == "FINISHED" for cell in runs_in(folder))
                error.add_note(f"{done} of {grid.count or '?'} cells finished.")
                error.add_note(f"To continue: fraclap resume {shown_path(folder)}")
            raise
        started = runs_in(folder)
        for cell in started:
            # It finished under another store, so the report would list it as not run.
            if cell.is_complete and cell.state.parent_run_id != sweep.run_id:
                cell.state.parent_run_id = sweep.run_id
                cell.state.logged = Tracker(cell, Monitor()).finish()
                cell.save_state()
        # A search decides for itself how many different cells it tries.
        cells = len(started) if grid.searches and ended else grid.count or len(started) + 1
        return _conclude(client, sweep, folder, started, cells, grid.searches)


def _new_folder(grid: Grid) -> Path:
    refuse_used_folder(grid.folder)
    if any(grid.folder.rglob(RUN_FILE)):
        raise InputError(f"{grid.folder} holds other runs: give the sweep a folder of its own")
    return grid.folder


def _name(grid: Grid, sweep_id: str) -> str:
    """Names the sweep by what it sweeps, as in `sweep M=10,100 P=100,1000`."""
    parts = [f"{key}={values[:40]}{'...' * (len(values) > 40)}" for key, values in grid.swept.items()]
    return f"sweep {' '.join(parts) or sweep_id}"


def _conclude(
    client: "MlflowClient", sweep: Sweep, folder: Path, started: list[RunFolder], cells: int, searches: bool
) -> tuple[bool, bool]:
    """Ends the parent run, writes the report, and prints how the sweep went."""
    from fraclap.experiment.report import write_report

    finished = [cell for cell in started if cell.state.status == "FINISHED"]
    has_finished, again = len(finished) == cells, f"fraclap resume {shown_path(folder)}"
    rows = {"Sweep": f"{len(finished)} of {cells} cells finished"}
    if has_finished:
        delete_rows(folder)
    else:
        rows["Sweep"] += f"; to try the rest again: {again}"
    if searches and finished:
        best = min(finished, key=objective)
        rows["Best"] = f"{best.state.name}: {cell_summary(best)}"
    rows["Folder"], is_logged = shown_path(folder), all(cell.state.logged for cell in started)
    assert sweep.run_id
    try:
        with store.tracking_errors():
            _mark_dead_cells(client, started)
            client.set_terminated(sweep.run_id, "FINISHED" if has_finished else "FAILED")
            if any(cell.is_complete for cell in started):
                rows["Report"] = shown_path(write_report(client, sweep.id, folder / "report").folder)
                client.log_artifacts(sweep.run_id, str(folder / "report"), "report")
    except store.TrackingError as error:
        warn(str(error))
        is_logged = False
    rows["MLflow"] = where_to_look() if is_logged else f"NOT all logged; later: {again}"
    for cell in started:
        if cell not in finished:
            print(table({"Failed": f"{cell.state.name}: {cell.state.error or 'its process died'}"}))
    print(table(rows))
    return has_finished, is_logged


def _mark_dead_cells(client: "MlflowClient", cells: list[RunFolder]) -> None:
    for cell in cells:
        if cell.state.run_id and not cell.state.logged and cell.state.status in ("RUNNING", "KILLED"):
            # A cell that still holds its folder is alive.
            with suppress(InputError), locked(cell.path, "run"):
                client.set_terminated(cell.state.run_id, "KILLED")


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


def _launch_cells(invocation: Invocation, task: CellTask, folder: Path, is_optuna: bool) -> bool:
    """Runs the cells, also after the death of a worker. Returns whether the sweeper came to its end."""
    invocation = invocation.plus(f"hydra.sweep.dir={quoted(str(folder))}")

    def launch(skipped: set[Path]) -> bool:
        overrides = []
        if is_optuna:
            from fraclap.experiment.sweeps.study import study_overrides

            overrides = study_overrides(Composer(invocation).master.hydra.sweeper, task.sweep, folder)
        try:
            run_hydra(invocation.plus(*overrides), replace(task, skipped=skipped), "--multirun")
        except InputError:
            raise
        except Exception as error:
            warn(f"the launcher stopped: {describe_error(error).strip().splitlines()[0]}")
            return False
        return True

    # When one worker dies joblib kills the rest, so any cell that was running may be the cause.
    # The jobs of a batch system go on by themselves, and must not be submitted twice.
    suspects: set[Path] = set()
    while not launch(suspects):
        running = {cell.path for cell in runs_in(folder) if cell.state.status == "RUNNING"}
        if task.threads is None or running <= suspects:
            return False
        suspects |= running
    unfinished = {cell.path for cell in runs_in(folder) if not cell.is_complete}
    for suspect in sorted(suspects):
        launch(unfinished - {suspect})
    return True
