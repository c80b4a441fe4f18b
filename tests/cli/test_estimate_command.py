import functools
from pathlib import Path

import numpy as np

import fraclap as fl
from fraclap.files.points import read_points


def test_values_agree_with_the_exact_solution(empty_project):
    points = np.array([[0.1, 0.2, 0.3], [-0.5, 0.0, 0.4], [1.0, 0.0, 0.0]])
    np.savetxt("my points, (1).csv", points, delimiter=",")
    result = empty_project.call(
        "estimate", "d=3", "alpha=1.5", "M=1e4", "points=my points, (1).csv", "output=u.csv"
    )
    assert result.status == 0
    table = np.genfromtxt("u.csv", delimiter=",", names=True)
    exact = (1 - np.sum(points**2, axis=1)) ** 1.75
    assert np.all(np.abs(table["u"] - exact) <= 5 * table["stderr"])
    assert table["stderr"].max() < 1e-3
    assert sorted(path.name for path in Path().iterdir()) == ["my points, (1).csv", "u.csv"]


def test_the_gradient_adds_columns(empty_project):
    points = np.array([[0.1, 0.2], [-0.5, 0.4]])
    np.save("p.npy", points)
    words = ["estimate", "problem=custom", "problem.f=x1", "M=256", "points=p.npy", "output=u.csv"]
    assert empty_project.call(*words, "gradient=true").status == 0
    header, *rows = Path("u.csv").read_text().splitlines()
    assert header == "x1,x2,u,stderr,du_dx1,du_dx2,stderr_du_dx1,stderr_du_dx2"
    est = fl.estimate(fl.Problem(fl.Ball(2), 1.0, f="x1"), points, M=256, gradient=True)
    expected = np.column_stack([points, est.value, est.stderr, est.gradient, est.gradient_stderr])
    np.testing.assert_array_equal(np.loadtxt(rows, delimiter=","), expected)
    refused = empty_project.call(*words, "gradient=maybe")
    assert refused.status == 2 and "true, false" in refused.err


def test_chunks_draw_the_streams_of_one_call(empty_project, monkeypatch):
    monkeypatch.setattr("fraclap.cli.places.read_points", functools.partial(read_points, chunk_size=2))
    points = np.full((5, 2), 0.25)
    np.save("p.npy", points)
    empty_project.call("estimate", "problem=custom", "problem.f=x1", "M=64", "points=p.npy", "output=u.npy")
    whole = fl.estimate(fl.Problem(fl.Ball(2), 1.0, f="x1"), points, M=64)
    assert len(set(whole.value)) == 5
    np.testing.assert_array_equal(np.load("u.npy")[:, 2], whole.value)


def test_a_run_by_rules_says_so_drops_its_rows_and_serves_as_a_guide(project):
    keys = ["problem=custom", "problem.f=1", "domain=lshape"]
    result = project.call("train", *keys, "M=256", "P=512", "figures=false", "hydra.run.dir=guiding")
    assert "M = 256 nodes a rule" in result.out and not Path("guiding/targets/equations").exists()
    np.save("p.npy", [[-0.5, -0.5]])
    assert project.call("estimate", *keys, "guide=guiding", "points=p.npy", "output=u.npy").status == 0
    value, stderr = np.load("u.npy")[0, 2:]
    # The reference is of plain walks, with a standard error of 1e-4.
    assert abs(value - 0.486673) < 4 * np.hypot(stderr, 1e-4) and stderr < 2e-4
    missing = project.call("estimate", *keys, "guide=nowhere", "points=p.npy", "output=v.npy")
    assert missing.status != 0 and "no saved solution at nowhere" in missing.err


def test_tolerance(empty_project):
    np.save("p.npy", [[0.3, 0.1]])
    empty_project.call(
        "estimate", "problem=plane_wave", "M=64", "tolerance=2e-3", "points=p.npy", "output=u.npy"
    )
    assert 0 < np.load("u.npy")[0, 3] <= 2e-3


def test_the_input_is_never_overwritten(empty_project):
    Path("p.csv").write_text("0,0\n")
    Path("link.csv").symlink_to("p.csv")
    result = empty_project.call("estimate", "points=p.csv", "output=link.csv")
    assert result.status == 2
    assert Path("link.csv").read_text() == "0,0\n"


def test_sources_poles_and_a_time_limit(empty_project):
    np.save("p.npy", [[0.5, 0], [0, 0.5]])
    places = ("problem.poles=[{location:[0,0],order:1}]", "problem.sources=[{location:[0,0.5]}]")
    words = ("problem=custom", "problem.f='1/r'", *places, "alpha=1.5", "points=p.npy", "output=u.npy")
    result = empty_project.call("estimate", *words, "tolerance=1e-9", "time_limit=1")
    assert result.status == 0 and "was not met in time_limit" in result.err
    source = fl.estimate(fl.Problem(fl.Ball(2), 1.5, sources=[fl.PointSource([0, 0.5])]), [[0.5, 0]]).value[0]
    (_, _, value, stderr), at_the_source = np.load("u.npy")
    assert abs(value - source - 0.85419) < 4 * stderr + 1e-5 and at_the_source[2] == np.inf
