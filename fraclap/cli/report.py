"""`fraclap report`."""

from pathlib import Path

from fraclap.cli.arguments import command_parser, refuse_missing_store
from fraclap.cli.status import Status
from fraclap.experiment.console import shown_path
from fraclap.experiment.tracking import store


def main(words: list[str]) -> Status:
    parser = command_parser("report")
    parser.add_argument("sweep", nargs="?", help="a sweep's id or folder; the latest by default")
    parser.add_argument("-o", "--output", type=Path, help="a folder; outputs/reports/<id> by default")
    arguments = parser.parse_args(words)
    refuse_missing_store()
    client = store.connect()

    from fraclap.experiment.report import write_report

    sweep = _sweep_id(arguments.sweep)
    with store.tracking_errors():
        report = write_report(client, sweep, arguments.output)
    print(f"{report.markdown}\nWrote {len(report.files)} files to {shown_path(report.folder)}")
    return Status.DONE


def _sweep_id(given: str | None) -> str | None:
    from fraclap.experiment.folders.run_folder import SWEEP_FILE
    from fraclap.experiment.sweeps.sweep import Sweep

    return Sweep.read(Path(given)).id if given and Path(given, SWEEP_FILE).is_file() else given
