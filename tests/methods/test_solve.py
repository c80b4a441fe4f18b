import numpy as np
import pytest
import torch
from closed_forms import dyda, plane_wave, relative_error
from every_domain import EVERY_DOMAIN
from slow_rows import slow_except

import fraclap as fl
from fraclap.drawing import run_figures
from fraclap.problems import examples

pytestmark = pytest.mark.filterwarnings("error::fraclap.FraclapWarning", "ignore:the relative L2 error of")

QUICK = {"M": 64, "P": 512, "network": fl.Network(width=10), "trainer": fl.Trainer(lm_steps=15)}


@pytest.mark.parametrize("name", slow_except(EVERY_DOMAIN, "signed_distance"))
def test_every_kind_of_domain_is_solved_drawn_and_stored(name, tmp_path):
    problem = examples.plane_wave(EVERY_DOMAIN[name](), 1.2, wavenumber=1.5)
    u = fl.solve(problem, **QUICK)
    assert relative_error(u, problem, 2000) < 0.03
    assert all(path.stat().st_size > 10_000 for path in run_figures(u, problem.exact, tmp_path))
    u.save(tmp_path / "u")
    again = fl.load(tmp_path / "u", domain=problem.domain if name == "signed_distance" else None)
    points = np.random.default_rng(0).uniform(-1.2, 1.2, (200, problem.d))
    np.testing.assert_allclose(again(points), u(points), atol=1e-12)


@pytest.fixture(scope="module")
def unscaled_error():
    return scaled_error(1.0, 0.0, 1.0)


@pytest.mark.parametrize(("size", "shift", "unit"), [(1e-6, 0.0, 1.0), (1.0, 1e4, 1.0), (1.0, 0.0, 1e-30)])
def test_position_and_scale_do_not_matter(size, shift, unit, unscaled_error):
    assert (
        scaled_error(size, shift, unit) == pytest.approx(unscaled_error, rel=0.05) and unscaled_error < 0.03
    )


def scaled_error(size, shift, unit):
    def u(x):
        return unit * np.cos((x[:, 0] - shift) / size)

    problem = fl.Problem(
        EVERY_DOMAIN["polygon"](size, shift), 1.2, f=lambda x: u(x) / size**1.2, g=u, exact=u
    )
    return relative_error(fl.solve(problem, **QUICK), problem)


def test_the_solver_reads_no_exact_solution_and_writes_no_file(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    problem, blind = plane_wave(3, 1.5), plane_wave(3, 1.5)
    blind.exact = lambda x: pytest.fail("the solver read the exact solution")
    state = torch.get_rng_state()
    assert relative_error(fl.solve(blind, **QUICK), problem) < 0.02
    assert not list(tmp_path.iterdir()) and capfd.readouterr() == ("", "")
    assert torch.equal(state, torch.get_rng_state())


def test_a_seed_repeats():
    first, second, other = (fl.solve(dyda(2, 1.0), seed, **QUICK)([[0.1, 0.2]]) for seed in (1, 1, 2))
    assert first == second != other


@pytest.mark.parametrize("g", [0.0, 7.0])
def test_constant_solutions_are_exact(g):
    u = fl.solve(fl.Problem(fl.Ball(2), 1.0, g=g), P=64)
    assert (u([[0.1, 0.2], [3, 3]]) == g).all() and u.error.high == 0


def test_the_smallest_sizes_and_one_dimension_work():
    assert np.isfinite(fl.solve(dyda(2, 1.0), M=1, P=1)([[0.1, 0.2]])).all()
    assert relative_error(fl.solve(dyda(1, 0.5), **QUICK), dyda(1, 0.5)) < 0.01


def test_directions_that_gradients_cannot_show_are_learned():
    problem = fl.Problem(fl.Ball(40), 1.0, f="sign(x1 + x2)")
    u = fl.solve(problem, M=64, P=4096, network=fl.Network(width=12), trainer=fl.Trainer(1000, lm_steps=5))
    assert u.error.high < 0.2


def test_a_tolerance_adds_rounds_until_it_is_met():
    problem = dyda(2, 1.0)
    u = fl.solve(problem, M=8, P=256, tolerance=2e-3, network=fl.Network(width=10))
    assert u.history.stopped_by == "tolerance" and u.history.P > 256
    assert u.error.high <= 2e-3 and relative_error(u, problem) <= 2e-3


def test_a_time_limit_ends_the_search_and_says_so():
    with pytest.warns(fl.FraclapWarning, match="not met in time_limit = 1 s"):
        u = fl.solve(plane_wave(2, 1.0), tolerance=1e-9, time_limit=1, **QUICK)
    assert u.history.stopped_by == "time_limit"


def test_a_heavy_tail_leaves_the_error_unbounded():
    with pytest.warns(fl.FraclapWarning, match="grows too fast"):
        u = fl.solve(fl.Problem(fl.Ball(2), 1.2, g="r"), tolerance=1e-3, **QUICK)
    assert u.error.high == np.inf and u.history.stopped_by == "heavy_tail"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"P": 0}, "P must be a whole number from 1"),
        ({"P": 10**9}, "10,000,000"),
        ({"M": -1}, "M must be"),
        ({"time_limit": 0}, "time_limit must be"),
        ({"network": fl.Network(width=500)}, "set trainer.lm_steps=0"),
        ({"trainer": fl.Trainer(accelerator="abacus")}, "accelerator"),
        ({"trainer": "adam"}, "must be a Trainer"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        fl.solve(dyda(2, 1.0), **arguments)
