import json
import re
from pathlib import Path

import numpy as np
import pytest
import yaml

import fraclap as fl
from fraclap.experiment.tracking import store

OWN_MODULE = """
import numpy as np

def g(x):
    return np.where(np.sum(x**2, axis=1) >= 1, x[:, 0], np.nan)

def fails_on_many(x):
    return np.full(len(x), 1.0 if len(x) <= 32 else np.nan)
"""


def test_a_run_fills_its_folder_and_mlflow(project):
    result = project.train("alpha=1.5", "d=3", "figures=true", "sampler.threads=1")
    assert result.status == 0, result.err
    folder, (run,) = project.folder(), project.runs()
    metrics = json.loads((folder / "metrics.json").read_text())

    points = fl.Ball(3).sample_evaluation(5000, np.random.default_rng(1))
    exact = (1 - np.sum(points**2, axis=1)) ** 1.75
    assert metrics["mse"] == pytest.approx(np.mean((fl.load(folder)(points) - exact) ** 2), rel=0.3)
    for name in ("mse", "mre", "rel_l2", "rel_l2_estimated", "rel_l2_high", "seconds_total", "shards_reused"):
        assert run.data.metrics[name] == metrics[name]
    assert f"relative L2 {metrics['rel_l2']:.2e}" in result.out
    assert "M = 16 walks at P = 64 points" in result.out and "Reduction  the radius alone" in result.out

    assert run.info.status == "FINISHED"
    expected = {"problem": "ex2", "domain": "ball", "alpha": "1.5", "d": "3", "domain.radius": "1.0"}
    assert expected.items() <= run.data.params.items()
    assert "sampler.threads" not in run.data.params
    assert yaml.safe_load((folder / "config.yaml").read_text())["domain"]["radius"] == 1

    client = store.connect()
    artifacts = {file.path for file in client.list_artifacts(run.info.run_id)}
    assert artifacts == {"config.yaml", "metrics.json", "solution.npz", "figures"}
    curves = [json.loads(line) for line in (folder / "curves.jsonl").read_text().splitlines()]
    logged = client.get_metric_history(run.info.run_id, curves[0][0])
    assert len(logged) == sum(point[0] == curves[0][0] for point in curves)
    assert [path.name for path in project.path.iterdir()] == ["outputs"]


def test_own_problem_in_yaml_and_python_then_predict(project):
    Path("mine.py").write_text(OWN_MODULE)
    Path("mine.yaml").write_text("problem: custom\nalpha: 0.5\nproblem.f: sin(pi*x1)\nproblem.g: mine.py:g\n")
    assert project.train("mine.yaml", "alpha=1.2").status == 0
    params = project.runs()[0].data.params
    assert (params["alpha"], params["problem.f"], params["problem.g"]) == ("1.2", "sin(pi*x1)", "mine.py:g")

    np.save("p.npy", [[0.2, 0.1], [3.0, 0.0]])
    predict = ("predict", project.folder(), "p.npy", "-o", "u.npy")
    refused = project.call(*predict)
    assert refused.status == 2
    assert "--g FILE.py:NAME" in refused.err
    assert not Path("u.npy").exists()
    inside = fl.load(project.folder())([[0.2, 0.1]])[0]
    for way in (["--g", "mine.py:g"], ["--run-code"]):
        assert project.call(*predict, *way).status == 0
        assert np.load("u.npy")[:, 2] == pytest.approx([inside, 3.0])
        Path("u.npy").unlink()
    assert "would overwrite" in project.call(*predict[:-1], "p.npy").err


def test_a_late_failure_is_marked(project):
    Path("mine.py").write_text(OWN_MODULE)
    result = project.train("problem=custom", "problem.f=mine.py:fails_on_many")
    assert result.status == 2
    (run,) = project.runs()
    assert run.info.status == "FAILED"
    assert "f must be finite" in run.data.tags["fraclap.error"]


def test_a_warning_is_one_line_and_is_kept(project):
    result = project.train("d=3", "sampler=paper", "sampler.directions=angles")
    (line,) = [line for line in result.err.splitlines() if "biased" in line]
    assert line.removeprefix("Warning: ") in project.runs()[0].data.tags["fraclap.warnings"]


def test_shared_targets_are_reused_only_when_they_match(project):
    outputs = [
        project.train("targets=shared", change).out for change in ("seed=0", "network.width=7", "alpha=1.1")
    ]
    assert ["Reused" in out for out in outputs] == [False, True, False]


def test_the_summary_says_how_a_tolerance_run_stopped(project):
    assert "NOT met" in project.train("problem=plane_wave", "tolerance=1e-9", "time_limit=0.1").out


def test_a_used_folder_is_refused(project):
    assert project.train("hydra.run.dir=mine").status == 0
    before = Path("mine/solution.npz").read_bytes()
    assert "already holds a run" in project.train("hydra.run.dir=mine", "alpha=0.5").err
    assert Path("mine/solution.npz").read_bytes() == before
    assert "holds other runs" in project.train("-m", "hydra.sweep.dir=.").err
    Path("checkpoints").mkdir()
    assert "would overwrite" in project.train("hydra.run.dir=.").err


def test_an_option_of_ones_own(project):
    Path("mine/problem").mkdir(parents=True)
    Path("mine/problem/wave.yaml").write_text("_target_: fraclap.problems.examples:plane_wave\nphase: null\n")
    assert project.train("-m", "--config-dir", "mine", "problem=wave", "problem.phase=1").status == 0
    assert {"problem": "wave", "problem.phase": "1"}.items() <= project.runs()[-1].data.params.items()


def test_a_terminal_gets_progress_bars(project, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    assert re.search(r"Training.*━.*100%", project.train().err)
