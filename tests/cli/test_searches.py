"""An Optuna search keeps its study in a database, and resumes from it."""

import json
import math
from pathlib import Path

import pytest

from fraclap.experiment.folders.records import locked
from fraclap.experiment.folders.run_folder import runs_in

optuna = pytest.importorskip("optuna")
pytestmark = pytest.mark.usefixtures("without_plots")

SEARCH = ("-m", "hydra/sweeper=optuna", "hydra.sweeper.n_jobs=1")
STORED = (*SEARCH, "hydra.sweeper.storage=sqlite:///study.db")
OWN = ("problem=python", "problem._target_=mine.py:make")
# Does what the file `fault` says, once, in the sweep's cell 1.
FAULTY_PROBLEM = """
import os, pathlib
import fraclap as fl

def make(domain, alpha):
    fault = pathlib.Path("fault")
    if fault.exists() and any(pathlib.Path().glob("outputs/sweeps/*/1/run.json")):
        kind = fault.read_text()
        fault.unlink()
        if kind == "kill":
            os.kill(os.getpid(), 9)
        raise KeyboardInterrupt if kind == "stop" else fl.InputError("no licence")
    return fl.Problem(domain, alpha, f=1)
"""


def trials(path="study.db"):
    (summary,) = optuna.get_all_study_summaries(f"sqlite:///{path}")
    return optuna.load_study(summary.study_name, f"sqlite:///{path}").trials


def plant(fault):
    Path("mine.py").write_text(FAULTY_PROBLEM)
    Path("fault").write_text(fault)


def assert_one_trial_a_cell(found, folder):
    cells = runs_in(folder)
    assert [trial.params["alpha"] for trial in found] == [cell.read_config().alpha for cell in cells]
    errors = [json.loads(cell.metrics_file.read_text())["rel_l2_estimated"] for cell in cells]
    assert [trial.value for trial in found] == errors and len(set(errors)) == len(errors)


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["stop", "kill"])
def test_a_stored_search_resumes_and_takes_more_trials(project, fault):
    plant(fault)
    words = ("train", *project.TINY, *STORED, *OWN, "hydra.sweeper.n_trials=2", "alpha=interval(0.5,1.5)")
    assert (project.spawn if fault == "kill" else project.call)(*words).status in (130, -9)
    assert "1 of 2 runs finished" in project.call("report").out
    folder = project.folder("sweeps")
    assert "must be 2 or more" in project.call("resume", folder, "hydra.sweeper.n_trials=1").err
    assert "can change only" in project.call("resume", folder, "M=8").err
    with locked(folder, "sweep"):
        assert "is still going" in project.call("resume", folder).err

    result = project.call("resume", folder, "hydra.sweeper.n_trials=3")
    assert result.status == 0 and "3 of 3 cells finished" in result.out
    assert [cell.state.attempts for cell in runs_in(folder)] == [1, 2, 1]
    assert "3 of 3 cells finished" in project.call("resume", folder).out
    assert_one_trial_a_cell(trials(), folder)


@pytest.mark.slow
def test_a_failed_trial_is_tried_again_at_its_values(project):
    plant("fail")
    words = (*OWN, "hydra.sweeper.n_trials=3", "hydra.sweeper.sampler.n_startup_trials=1")
    assert project.train(*SEARCH, *words, "alpha=interval(0.5,1.5)").status == 1
    folder = project.folder("sweeps")
    assert project.call("resume", folder).status == 0
    first, failed, third, second = trials(folder / "study.db")
    assert failed.value == math.inf and failed.params == second.params
    assert_one_trial_a_cell([first, second, third], folder)


@pytest.mark.slow
def test_the_grid_sampler_resumes_in_batches(project):
    plant("stop")
    words = ("hydra/sweeper/sampler=grid", "hydra.sweeper.n_jobs=2", "alpha=range(0.5,1.6,0.5)")
    assert project.train(*STORED, *OWN, *words).status == 130
    assert "3 of 3 cells finished" in project.call("resume", project.folder("sweeps")).out
    assert sorted(trial.params["alpha"] for trial in trials()) == [0.5, 1, 1.5]
    assert_one_trial_a_cell(trials(), project.folder("sweeps"))


@pytest.mark.slow
def test_a_new_sweep_continues_a_named_study(project):
    named = ("hydra.sweeper.study_name=mine", "hydra.sweeper.sampler.seed=1", "hydra.sweeper.n_trials=1")
    for folder in ("first", "second"):
        words = (*STORED, *named, "alpha=interval(0.5,1.5)", f"hydra.sweep.dir={folder}")
        assert project.train(*words).status == 0
    optuna.load_study("mine", "sqlite:///study.db").enqueue_trial({"alpha": 1.25})
    assert project.call("resume", "second", "hydra.sweeper.n_trials=2").status == 0
    alphas = [cell.read_config().alpha for folder in ("first", "second") for cell in runs_in(Path(folder))]
    assert [trial.params["alpha"] for trial in trials()] == alphas
    assert alphas[0] != alphas[1] and alphas[2] == 1.25


@pytest.mark.slow
@pytest.mark.parametrize("storage", ["null", "'sqlite:///${hydra.sweep.dir}/study.db'"])
def test_a_study_in_the_sweeps_folder(project, storage):
    folder = Path("a b {0}?%" if storage == "null" else "plain")
    words = (f"hydra.sweeper.storage={storage}", f"hydra.sweep.dir='{folder}'", "hydra.sweeper.n_trials=1")
    assert project.train(*SEARCH, *words, "alpha=interval(0.5,1.5)").status == 0
    assert len(trials((folder / "study.db").rename("moved.db"))) == 1


@pytest.mark.parametrize(
    ("url", "cause"),
    [("sqlite:///none/study.db", "unable to open"), ("sqlite:///notes", "not a database"), ("a.db", "URL")],
)
def test_a_bad_storage_is_refused_before_anything_starts(empty_project, url, cause):
    Path("notes").write_text("Not a database, and not to be lost.")
    result = empty_project.train(*SEARCH, f"hydra.sweeper.storage={url}", "M=16,32")
    assert result.status == 2 and cause in result.err and "sqlite:///new.db" in result.err
    assert not Path("outputs").exists() and Path("notes").read_text().endswith("lost.")
