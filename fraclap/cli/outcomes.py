"""Sees a run or a sweep through, for `train` and `resume`, and prints how it went."""

from pathlib import Path

from fraclap.cli.status import Status
from fraclap.experiment.configs.plan import Plan
from fraclap.experiment.console import progress_display, shown_path
from fraclap.experiment.folders.run_folder import RunFolder
from fraclap.experiment.runs.completion import complete_run
from fraclap.experiment.runs.summary import cell_summary, run_summary, table
from fraclap.experiment.sweeps.sweep import Sweep, complete_sweep


def finish_run(folder: RunFolder, plan: Plan | None = None) -> Status:
    with folder.surroundings():
        try:
            if not folder.is_complete:
                with progress_display() as display:
                    complete_run(folder, display, plan)
        except (KeyboardInterrupt, OSError) as error:
            error.add_note(f"To continue: fraclap resume {shown_path(folder.path)}")
            raise
        print(run_summary(folder))
    return Status.DONE if folder.state.logged else Status.NOT_LOGGED


def finish_sweep(sweep: Sweep, folder: Path | None = None) -> Status:
    outcome = complete_sweep(sweep, folder)
    for cell in outcome.started:
        if cell.state.status != "FINISHED":
            print(table({"Failed": f"{cell.state.name}: {cell.state.error or 'its process died'}"}))
    again = f"fraclap resume {shown_path(outcome.folder)}"
    complete = outcome.finished == outcome.cells
    rows = {"Sweep": f"{outcome.finished} of {outcome.cells} cells finished"}
    if not complete:
        rows["Sweep"] += f"; to try the rest again: {again}"
    if best := outcome.best:
        rows["Best"] = f"{best.state.name}: {cell_summary(best)}"
    rows["Folder"] = shown_path(outcome.folder)
    if outcome.report:
        rows["Report"] = shown_path(outcome.report)
    rows["MLflow"] = outcome.store if outcome.logged else f"NOT all logged; later: {again}"
    print(table(rows))
    if not complete:
        return Status.FAILED
    return Status.DONE if outcome.logged else Status.NOT_LOGGED
