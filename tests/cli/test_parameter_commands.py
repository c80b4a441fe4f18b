import numpy as np
import pytest

import fraclap as fl

pytestmark = pytest.mark.slow

# With alpha = 1, u = m + lam √(1 − x²).
LINE = ("problem=custom", "d=1", "problem.f=lam", "problem.g=mine.py:level", "problem.parameters.m=5")


@pytest.fixture(autouse=True)
def own_file(project):
    (project.path / "mine.py").write_text("def level(x, m):\n    return m + 0 * x[:, 0]\n")
    np.save("p.npy", [[0.0], [2.0]])


def test_a_sweep_over_a_parameter_is_recorded_reported_and_predicts(project, without_plots):
    result = project.call(
        "train", "-m", *LINE, "problem.parameters.lam=1,2", "M=256", "P=128", "figures=false"
    )
    assert result.status == 0 and "problem.parameters.lam=2" in result.err
    assert [run.data.params.get("problem.parameters.lam") for run in project.runs()] == [None, "1", "2"]
    report = project.call("report").out
    assert "problem.parameters.lam" in report and "problem.parameters.m=5" in report
    cell = project.folder("sweeps") / "1"
    assert "lam = 2, m = 5" in fl.load(cell).history.data
    assert "m = 5, lam = 2" in project.call("resume", cell).out
    assert project.call("predict", cell, "p.npy", "output=u.npy", "--g", "mine.py:level").status == 0
    assert np.load("u.npy")[:, 1] == pytest.approx([7, 5], rel=1e-5)


def test_estimate_and_eigen_take_parameters(project):
    assert project.call("estimate", *LINE, "problem.parameters.lam=3", "p.npy", "u.npy").status == 0
    assert np.load("u.npy")[:, 1] == pytest.approx([8, 5], rel=1e-4)
    result = project.call("eigen", "d=1", "c=(k^2)", "+parameters.k=2", "figures=false")
    assert result.status == 0 and "5.1577" in result.out  # 4 + 1.15777.
