"""Runs `@hydra.main`, so that launchers, sweepers, callbacks and flags behave as Hydra's docs say."""

import io
import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stderr
from typing import Any, TextIO

import hydra
from omegaconf import DictConfig

from fraclap.errors import InputError
from fraclap.experiment.configs.composition import VERSION_BASE, search_path
from fraclap.experiment.configs.invocation import Invocation
from fraclap.experiment.environment import environment


def run_hydra(invocation: Invocation, task: Callable[[DictConfig], Any], *flags: str) -> None:
    """Runs the task under Hydra, whose errors become an `InputError`. The task's own come through."""
    with (
        search_path(invocation) as primary,
        _command_line([*invocation.overrides, *flags]),
        # Else Hydra prints a traceback of its own, and exits.
        environment({"HYDRA_FULL_ERROR": "1"}),
        _logging_restored(),
    ):
        hydra.main(primary, invocation.config_name, VERSION_BASE)(task)()


def ask_hydra(invocation: Invocation, *flags: str) -> None:
    """Has Hydra answer flags such as --cfg, which run no job."""
    complaint = io.StringIO()
    try:
        with redirect_stderr(complaint):
            run_hydra(invocation, _no_job, *flags)
    except SystemExit as end:
        if end.code:
            raise InputError(" ".join(complaint.getvalue().split())) from None
    except InputError:
        raise
    except ValueError as error:
        raise InputError(" ".join(str(error).split())) from error


class WithoutHydrasComplaint:
    """Stands in for stderr after a job has failed, when Hydra would list its overrides before the cause."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def write(self, text: str) -> int:
        return 0 if text.startswith("Error executing job") else self._stream.write(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


def _no_job(config: DictConfig) -> None:
    raise AssertionError("these flags run no job")


@contextmanager
def _command_line(words: list[str]) -> Iterator[None]:
    before, sys.argv = sys.argv, [sys.argv[0], *words]
    try:
        yield
    finally:
        sys.argv = before


@contextmanager
def _logging_restored() -> Iterator[None]:
    root = logging.getLogger()
    handlers, level = list(root.handlers), root.level
    try:
        yield
    finally:
        root.handlers[:] = handlers
        root.setLevel(level)
