import numpy as np
import pytest

import fraclap as fl

pytestmark = pytest.mark.slow

LINE = ("problem=custom", "d=1", "problem.f=1", "M=256", "P=128", "figures=false")


def test_a_run_states_its_equation_everywhere(project):
    terms = ("problem.drift=[-x1]", "problem.diffusion=0.25", "problem.intensity=0.5")
    result = project.call("train", *LINE, "alpha=1.5", *terms)
    assert result.status == 0 and "drift = ['-x1'], diffusion = 0.25, intensity = 0.5" in result.out
    (run,), u = project.runs(), fl.load(project.folder())
    assert run.data.params["problem.intensity"] == "0.5" and "-x1" in run.data.params["problem.drift"]
    assert (u.drift, u.diffusion, u.intensity) == ("-x1", 0.25, 0.5) and "drift='-x1'" in repr(u)
    assert "b = -x1, ν = 0.25, κ = 0.5" in u.history.data
    problem = fl.Problem(fl.Ball(1), 1.5, f=1, drift="-x", diffusion=0.25, intensity=0.5)
    assert u(0.3) == pytest.approx(fl.solve(problem, M=256, P=128)(0.3), rel=1e-6)


def test_a_sweep_may_end_at_the_laplacian(project):
    assert project.call("train", "-m", *LINE, "alpha=1,2", "problem.intensity=1,0.1").status == 0
    found = [fl.load(project.folder("sweeps") / cell)(0.0) for cell in "0123"]
    assert found == pytest.approx([1, 10, 0.5, 5], rel=1e-5)
    assert "intensity" in project.call("report").out


def test_estimate_and_eigen_take_the_new_keys(project):
    np.save("p.npy", [[0.0]])
    words = ("points=p.npy", "output=u.npy", "problem.intensity=0.1")
    assert project.call("estimate", *LINE[:3], *words).status == 0
    assert np.load("u.npy")[0, 1] == pytest.approx(10)
    result = project.call("eigen", "d=1", "alpha=1", "intensity=2", "figures=false")
    assert result.status == 0 and "2.3155" in result.out  # Twice 1.15777.
