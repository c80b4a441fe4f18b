"""Hands a sweep's cells to Hydra's launcher, and outlives the death of a worker."""

from dataclasses import replace
from pathlib import Path

from fraclap.errors import InputError
from fraclap.experiment.configs.application import run_hydra
from fraclap.experiment.configs.explanations import quoted
from fraclap.experiment.configs.invocation import Invocation
from fraclap.experiment.console import describe_error, warn
from fraclap.experiment.folders.run_folder import runs_in
from fraclap.experiment.sweeps.cell import CellTask


def launch_cells(invocation: Invocation, task: CellTask, folder: Path) -> bool:
    """Returns whether the sweeper came to its end."""
    invocation = invocation.plus(f"hydra.sweep.dir={quoted(str(folder))}")

    def launch(skipped: set[Path]) -> bool:
        try:
            run_hydra(invocation, replace(task, skipped=skipped), "--multirun")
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
