import numpy as np
import pytest
import torch
from slow_rows import slow

import fraclap as fl
from benchmarks.cases import rough_solutions as known
from benchmarks.cases.rough_data import around_the_opening
from fraclap.drawing import run_figures
from fraclap.drawing.values import values_on_section
from fraclap.geometry.shapes.presets import lshape
from fraclap.methods.regression import sizes

pytestmark = pytest.mark.filterwarnings(
    "error::fraclap.FraclapWarning", "error::RuntimeWarning", "ignore:the relative L2 error of"
)
QUICK = {"M": 256, "P": 2048, "network": fl.Network(width=14), "trainer": fl.Trainer(lm_steps=25)}
TINY = {"M": 64, "P": 256, "network": fl.Network(width=6), "trainer": fl.Trainer(lm_steps=5)}


def test_a_hot_spot_is_resolved_and_not_taken_for_radial():
    u = fl.solve(fl.Problem(fl.Ball(3), 1.5, f="1 + 1000*(norm(x - [0.6, 0.4, 0]) < 0.03)"), **QUICK)
    np.testing.assert_allclose(u([[0.6, 0.4, 0.05], [-0.6, -0.4, 0.05]]), [0.818, 0.1734], rtol=0.02)
    assert u.history.reduction == "none"


@pytest.mark.slow
def test_narrow_escape_and_its_error():
    problem = fl.Problem(fl.Ball(2), 1.5, g="norm(x - [1, 0]) < 0.05")
    u = fl.solve(problem, **QUICK)
    points, areas = around_the_opening(60, 30)
    walked = fl.estimate(problem, points, M=2048)
    error = np.sqrt(areas @ ((u(points) - walked.value) ** 2 - walked.stderr**2) / (areas @ walked.value**2))
    assert error < u.error.high < 0.04


def test_narrow_escape_at_a_few_points():
    problem, x = fl.Problem(fl.Ball(2), 1.5, g="norm(x - [1, 0]) < 0.05"), [[0.98, 0], [0.9, 0.02], [0.6, 0]]
    u = fl.solve(problem, **QUICK | {"M": 64, "P": 1024})
    np.testing.assert_allclose(u(x), fl.estimate(problem, x, 2**15).value, rtol=0.06)


@pytest.mark.parametrize(
    "problem",
    [
        slow(known.point_source(lshape(), 1.2, [-0.5, 0.5])),
        known.point_source(fl.Ball(1), 1.0, [0.25]),
        known.point_source(fl.Ball(1), 1.7, [0.25]),
        known.pole(fl.Ball(2), 1.5, 1.9, [0.25, 0.5], declared=True),
    ],
)
def test_singular_solutions_are_learned_drawn_and_stored(problem, tmp_path):
    u = fl.solve(problem, **QUICK)
    place = (problem.sources or problem.poles)[0].location
    points = place + np.geomspace(1e-3, 0.3, 5)[:, None] * np.eye(problem.d)[0]
    np.testing.assert_allclose(u(points), problem.exact(points), rtol=0.01, atol=2e-3)
    step = 1e-7 * np.eye(problem.d)[0]
    np.testing.assert_allclose(
        u.gradient(points)[:, 0], (u(points + step) - u(points - step)) / 2e-7, rtol=1e-4
    )
    assert abs(u([place])) > abs(u(points[:1])) or problem.alpha > problem.d
    assert run_figures(u, None, tmp_path)
    assert problem.d == 1 or values_on_section(u, None, 2).limits()[1] < u(points[:1]) / 2
    u.save(tmp_path)
    assert (fl.load(tmp_path)(points) == u(points)).all()


def test_a_network_of_ones_own_is_spared_a_sources_singularity(tmp_path):
    problem, point = known.point_source(fl.Ball(2), 1.0, [0.25, 0]), np.array([[0.251, 0]])
    u = fl.solve(problem, M=64, P=128, network=torch.nn.Linear(2, 1), trainer=fl.Trainer(0, lm_steps=9))
    u.save(tmp_path)
    assert fl.load(tmp_path, network=torch.nn.Linear(2, 1))(point) == pytest.approx(
        problem.exact(point), rel=1e-3
    )


@pytest.mark.parametrize(
    ("data", "reduction"),
    [
        ({"f": "r"}, "the radius alone"),
        ({"sources": [fl.PointSource([0.1] * 6)]}, "the radius and 1 direction"),
        (
            {"f": "1 + 1e9*(norm(x - 0.1) < 0.02)", "spots": [fl.Spot([0.1] * 6, 0.03)]},
            "the radius and 1 direction",
        ),
    ],
)
def test_the_history_names_the_reduction(data, reduction):
    assert fl.solve(fl.Problem(fl.Ball(6), 1.0, **data), **TINY).history.reduction == reduction


@pytest.mark.parametrize(
    "f", ["1 + 50*(norm(x - 0.2) < 0.3)", "1e3*exp(-1e4*r^2) - (x1 > 0.3)*(r > 0.1) + 2e3*(r > 0.999)"]
)
def test_the_targets_refute_a_symmetry_that_the_probes_let_pass(monkeypatch, f):
    monkeypatch.setattr("fraclap.analysis.symmetry.probes_of", lambda problem, rng: [])
    u = fl.solve(fl.Problem(fl.Ball(4), 1.0, f=f), **TINY | {"M": 1024}, sampler=fl.Sampler(search=False))
    assert u.history.reduction == "none: the targets refuted a symmetry"


def test_no_score_means_no_bound():
    with pytest.warns(fl.FraclapWarning, match="met no variation"):
        u = fl.solve(fl.Problem(fl.Ball(10), 1.0, f="norm(x - 0.1) < 0.02"), **TINY, tolerance=0.1)
    assert u.error.high == np.inf and u.history.stopped_by == "no_evidence"


def test_a_poor_result_of_default_sizes_comes_with_advice(monkeypatch):
    monkeypatch.setattr(sizes, "_WORK", 1e6)
    with pytest.warns(fl.FraclapWarning, match="may be as high as .*Try a tolerance"):
        fl.solve(
            fl.Problem(fl.Ball(2), 0.3, f="sin(40*x1)"),
            sampler=fl.Sampler(rules=False),
            trainer=fl.Trainer(lm_steps=2),
        )


def test_targets_are_reused_only_for_the_same_sources(tmp_path):
    def reused(strength):
        problem = fl.Problem(fl.Ball(2), 1.0, f="r^-1", sources=[fl.PointSource([0.5, 0], strength)])
        return fl.solve(problem, **TINY, targets=tmp_path).history.shards_reused

    assert [reused(1), reused(1), reused(2)] == [0, 1, 0]
