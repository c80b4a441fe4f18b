"""`fraclap resume`."""

from contextlib import chdir
from pathlib import Path

from fraclap.cli.arguments import command_parser
from fraclap.cli.outcomes import finish_run, finish_sweep
from fraclap.cli.status import Status
from fraclap.experiment.folders.run_folder import SWEEP_FILE, RunFolder, project_of
from fraclap.experiment.sweeps.sweep import Sweep


def main(words: list[str]) -> Status:
    parser = command_parser("resume", "Like train, this runs any Python file that the config names.")
    parser.add_argument("folder", type=Path, help="the folder of a run or of a sweep")
    path = parser.parse_args(words).folder.resolve()
    if (path / SWEEP_FILE).is_file():
        sweep = Sweep.read(path)
        sweep.directory = project_of(path, sweep.directory)
        with chdir(sweep.directory):
            return finish_sweep(sweep, path)
    folder = RunFolder(path)
    folder.state.directory = project_of(path, folder.state.directory)
    return finish_run(folder)
