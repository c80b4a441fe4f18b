import os
import re
import signal
import subprocess
import urllib.request
from pathlib import Path

import pytest

from fraclap.cores import available_cores
from fraclap.experiment.folders.run_folder import RunFolder
from fraclap.experiment.tracking import store

# Interrupts the cell at alpha = 1.5, for as long as the file `stop` exists.
STOPPING_PROBLEM = """
import pathlib
import fraclap as fl

def make(domain, alpha):
    if alpha == 1.5 and pathlib.Path("stop").exists():
        raise KeyboardInterrupt
    return fl.Problem(domain, alpha, f=1)
"""
# Notes how many threads its process gives torch. At alpha = 0.5 it kills its process.
NOTING_PROBLEM = """
import os, pathlib, sys
import fraclap as fl

def make(domain, alpha):
    if alpha == 0.5:
        os.kill(os.getpid(), 9)
    return fl.Problem(domain, alpha, f=f)

def f(x):
    if "torch" in sys.modules:
        pathlib.Path(f"threads-{os.getpid()}").write_text(str(sys.modules["torch"].get_num_threads()))
    return x[:, 0]
"""


def split(runs):
    (parent,) = [run for run in runs if "fraclap.sweep_parent" in run.data.tags]
    return parent, {run.info.run_name: run for run in runs if run is not parent}


def test_a_failing_cell_is_reported_and_costs_no_other(project):
    result = project.train("-m", "alpha=0.5,3,1.5")
    assert result.status == 1
    assert "alpha=3: alpha must be" in result.out
    assert "2 of 3 cells finished" in result.out
    parent, cells = split(project.runs())
    statuses = {name: run.info.status for name, run in cells.items()}
    assert statuses == {"alpha=0.5": "FINISHED", "alpha=3": "FAILED", "alpha=1.5": "FINISHED"}
    for run in cells.values():
        assert run.data.tags["fraclap.sweep"] == project.folder("sweeps").name
        assert run.data.tags["mlflow.parentRunId"] == parent.info.run_id
    assert store.connect().list_artifacts(parent.info.run_id, "report")

    assert project.call("report", project.folder("sweeps"), "-o", "again").status == 0
    assert os.listdir("again") == os.listdir(project.folder("sweeps") / "report")


def test_resume_runs_only_the_missing_cells(project, without_plots):
    Path("mine.py").write_text(STOPPING_PROBLEM)
    Path("stop").touch()
    stopped = project.train("-m", "problem=python", "problem._target_=mine.py:make", "alpha=0.5,1.5,1.9")
    assert stopped.status == 130
    folder = project.folder("sweeps")
    assert f"fraclap resume outputs/sweeps/{folder.name}" in stopped.err
    assert split(project.runs())[0].info.status == "KILLED"
    report = project.call("report").out
    assert "1 of 3 cells finished" in stopped.err and "1 of 3 runs finished" in report
    assert re.search(r"\| 1\.9 \| +not run \|", report)

    Path("stop").unlink()
    assert project.call("resume", folder).status == 0
    assert [RunFolder(folder / str(cell)).state.attempts for cell in range(3)] == [1, 2, 1]
    assert [run.info.status for run in project.runs()] == 4 * ["FINISHED"]


def test_joblib_runs_cells(project, without_plots):
    assert (
        project.train("-m", "hydra/launcher=joblib", "hydra.launcher.n_jobs=1", "sampler.threads=1").status
        == 0
    )
    assert [run.info.status for run in project.runs()] == 2 * ["FINISHED"]


@pytest.mark.slow
def test_joblib_on_a_fresh_store_outlives_a_dying_worker(empty_project):
    Path("mine.py").write_text(NOTING_PROBLEM)
    launcher = ("hydra/launcher=joblib", "hydra.launcher.n_jobs=2")
    problem = ("problem=python", "problem._target_=mine.py:make", "alpha=1,0.5,1.2")
    result = empty_project.spawn("train", "-m", *empty_project.TINY, *launcher, *problem)
    assert result.status == 1
    assert "alpha=0.5: its process died" in result.out
    assert "Traceback" not in result.err
    _, cells = split(empty_project.runs())
    statuses = {name: run.info.status for name, run in cells.items()}
    assert statuses == dict.fromkeys(["alpha=1", "alpha=1.2"], "FINISHED")
    threads = {int(path.read_text()) for path in Path().glob("threads-*")}
    assert threads == {max(1, available_cores() // 2)}


@pytest.mark.slow
def test_submitit_logs_to_the_server_behind_the_ui(project, monkeypatch, free_port, listening):
    pytest.importorskip("submitit")
    server = project.start("ui", "--port", free_port, stderr=subprocess.DEVNULL)
    project.wait_for(lambda: listening(free_port), server)
    assert "try another --port" in project.call("ui", "--port", free_port).err
    address = f"http://127.0.0.1:{free_port}"
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(address) as page:
        assert b"MLflow" in page.read()

    monkeypatch.setenv("MLFLOW_TRACKING_URI", address)
    result = project.train("-m", "hydra/launcher=submitit_local", "seed=0,1")
    assert result.status == 0, result
    _, cells = split(project.runs())
    assert [run.info.status for run in cells.values()] == 2 * ["FINISHED"]
    assert "solution.npz" in {
        file.path for file in store.connect().list_artifacts(cells["seed=1"].info.run_id)
    }

    # The server dies between the start of a run and its end.
    def kill_server_then_save(solution, path):
        os.killpg(server.pid, signal.SIGKILL)
        server.communicate()
        solution.save(path)

    monkeypatch.setattr("fraclap.experiment.runs.completion.save_somewhere", kill_server_then_save)
    assert project.train().status == 3
    monkeypatch.delenv("MLFLOW_TRACKING_URI")
    assert RunFolder(project.folder()).state.run_id == project.runs()[-1].info.run_id
    assert (project.folder() / "solution.npz").exists()
