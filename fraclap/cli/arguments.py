"""What the commands' arguments have in common."""

import argparse
from pathlib import Path

from fraclap.cli import COMMANDS
from fraclap.errors import InputError
from fraclap.experiment.tracking.store import database_file


def command_parser(name: str, epilog: str | None = None) -> argparse.ArgumentParser:
    return argparse.ArgumentParser(
        prog=f"fraclap {name}",
        description=COMMANDS[name],
        epilog=epilog,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )


def refuse_overwriting(output: Path, *inputs: Path) -> None:
    for source in inputs:
        if output.exists() and source.exists() and output.samefile(source):
            raise InputError(f"the output would overwrite the input {source}: choose another name")


def refuse_missing_store() -> None:
    database = database_file()
    if database and not database.exists():
        raise InputError(
            f"there are no runs in {database}: go to the directory where you ran `fraclap train`"
        )
