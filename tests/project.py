"""Fixtures for using the command in a working directory of its own."""

import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import pytest

import fraclap as fl
from fraclap.cli import main
from fraclap.experiment.tracking import store
from fraclap.experiment.tracking.store import experiment_id
from fraclap.files.grids import reading


@dataclass
class Result:
    status: int
    out: str
    err: str


class Project:
    """A working directory in which to use the command."""

    TINY = ("M=16", "P=64", "trainer.adam_steps=5", "trainer.lm_steps=2", "figures=false")

    def __init__(self, path, capture):
        self.path = path
        self._capture = capture
        self.processes = []

    def call(self, *words):
        self._capture.readouterr()
        status = main([str(word) for word in words])
        out, err = self._capture.readouterr()
        # Whether this note appears depends on the cache, and so on the order of the tests.
        return Result(status, out, re.sub(r"Compiling the kernels.*\n", "", err))

    def train(self, *words):
        return self.call("train", *self.TINY, *words)

    def start(self, *words, module=None, **options):
        program = (
            ["-m", module] if module else ["-c", "from fraclap.cli import main; raise SystemExit(main())"]
        )
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        # A shell has its background jobs ignore Ctrl-C.
        options.setdefault("preexec_fn", lambda: signal.signal(signal.SIGINT, signal.SIG_DFL))
        command = [sys.executable, *program, *map(str, words)]
        self.processes.append(subprocess.Popen(command, text=True, start_new_session=True, **pipes | options))
        return self.processes[-1]

    def spawn(self, *words, **options):
        process = self.start(*words, **options)
        out, err = process.communicate(timeout=600)
        return Result(process.returncode, out, err)

    def runs(self):
        """Oldest first."""
        client = store.connect()
        return client.search_runs([experiment_id(client)], order_by=["attributes.start_time ASC"])

    def folder(self, kind="runs"):
        (folder,) = (self.path / "outputs" / kind).iterdir()
        return folder

    @staticmethod
    def wait_for(condition, process):
        deadline = time.monotonic() + 300
        while not condition():
            assert process.poll() is None, process.communicate()
            assert time.monotonic() < deadline
            time.sleep(0.05)


@pytest.fixture
def empty_project(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("MLFLOW_TRACKING_URI", raising=False)
    project = Project(tmp_path, capfd)
    yield project
    for process in project.processes:
        if process.poll() is None:
            os.killpg(process.pid, 9)
            process.communicate()


@pytest.fixture(scope="session")
def empty_database(tmp_path_factory):
    path = tmp_path_factory.mktemp("store") / "mlflow.db"
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{path}")
        store.connect()
    return path


@pytest.fixture
def project(empty_project, empty_database):
    """A project that has its store already, which takes seconds to create."""
    Path("outputs").mkdir()
    shutil.copy(empty_database, "outputs")
    return empty_project


@pytest.fixture(scope="session")
def saved_solution(tmp_path_factory):
    """The file of the solution for f = 1 in the unit disc, with alpha = 1."""
    path = tmp_path_factory.mktemp("solution") / "u.npz"
    fl.solve(fl.Problem(fl.Ball(2), 1, f=1), M=256, P=128).save(path)
    return path


@pytest.fixture
def without_plots(monkeypatch):
    """Spares a sweep the plots of its report, which take a third of a tiny one's time."""
    monkeypatch.setattr("fraclap.experiment.report.error_figure", lambda group, metric: None)
    monkeypatch.setattr("fraclap.experiment.report.save", lambda figure, path: path)


@pytest.fixture
def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


@pytest.fixture
def listening():
    def check(port):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    return check


@pytest.fixture
def parsed(monkeypatch):
    """The names of the mesh files that have been parsed, once for each time."""
    names, parse = [], reading._parsed

    def counted(content, source, format_name):
        names.append(source.path.name)
        return parse(content, source, format_name)

    monkeypatch.setattr(reading, "_parsed", counted)
    return names
