"""Releases at points and as Gaussians, against eigenfunction expansions and the small-time formula."""

import json
import pickle
import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import pytorch_lightning as pl
import torch
from galerkin import Interval
from scipy import integrate, linalg, special

import fraclap as fl
from fraclap.analysis.early_tails import UnresolvedTail
from fraclap.operators.riesz.operator import Riesz
from fraclap.problems.releases import remainder_of, subtracted_from

LINE, POINT = fl.Ball(1), fl.PointSource([0.2])
L_SHAPE = fl.Polygon([(-1, -1), (1, -1), (1, 0), (0, 0), (0, 1), (-1, 1)])
X, TIMES = np.repeat([-0.6, 0.5], 3), np.tile([0.003, 0.1, 1], 2)
SMALL = {"M": 256, "P": 128}
QUIET = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False, "accelerator": "cpu"}
GAUSSIAN = "exp(-norm(x - [-0.5, 0.5])^2 / 0.02) / (0.02*pi)"
BUMP = "max(1 - 100*(x - 0.2)^2, 0)^2"


@pytest.fixture(autouse=True)
def no_warnings():
    warnings.simplefilter("error", fl.FraclapWarning)


def decay(beta, z):
    return np.exp(-z) if beta == 1 else special.erfcx(z)


def expansion(alpha, beta, load, c=np.zeros_like, x=X, t=TIMES):
    """u on the interval, for β = 1 or ½. A filter restores fast convergence away from a point release."""
    space = Interval(alpha, 300)
    rates, modes = linalg.eigh(space.stiffness + space.matrix(c), space.matrix())
    values = space.basis(x) * np.exp(-36 * (space.degrees / 300) ** 8) @ modes
    return values * decay(beta, np.outer(t**beta, rates)) @ (modes.T @ load(space))


def at_the_point(space):
    return space.basis(0.2)[0]


def small_time(alpha, beta, gaps, t):
    """The first term of u, for a unit mass spread evenly over points at these offsets (n, d)."""
    d = gaps.shape[1]
    constant = 2**alpha * special.gamma((d + alpha) / 2) / (np.pi ** (d / 2) * abs(special.gamma(-alpha / 2)))
    return (
        t**beta / special.gamma(1 + beta) * constant * np.mean(np.linalg.norm(gaps, axis=1) ** -(d + alpha))
    )


def assert_agrees(result, expected, share):
    assert (np.abs(result.value - expected) < 4 * result.stderr + 1e-6 * np.abs(expected)).all()
    assert (result.stderr < share * np.abs(expected)).all()


@cache
def solved():
    return fl.solve(fl.Problem(LINE, 1.5, initial=POINT, T=1, beta=0.5), **SMALL)


@pytest.mark.parametrize("d", [1, 3])
def test_the_free_evolution_of_a_point_is_cauchys_density(d):
    r, t = (
        each.ravel() for each in np.meshgrid([0, *np.geomspace(1e-6, 1e8, 30)], np.geomspace(1e-6, 2, 20))
    )
    cauchy = special.gamma((d + 1) / 2) * t / (np.pi * (t * t + r * r)) ** ((d + 1) / 2)
    found = Riesz().of_order(1.0, d).free_evolution(1.0, 2.0, 1.0, 0.0, 0.7)(r * r, t)
    np.testing.assert_allclose(found, cauchy * np.exp(-0.7 * t), rtol=1e-7)


@pytest.mark.parametrize(("alpha", "beta", "c"), [(0.3, 0.5, 3), (1.5, 0.5, -1), (1.5, 1, -4), (1.99, 1, 0)])
def test_the_free_evolution_of_a_gaussian_is_its_fourier_integral(alpha, beta, c):
    evolution = Riesz().of_order(alpha, 1).free_evolution(beta, 1.0, 1.0, 0.1, c)
    for r, t in [(0, 1e-4), (0.3, 1), (0.7, 1e-4), (2, 0.01), (2, 1)]:

        def wave(k, r=r, t=t):
            return np.cos(k * r) * np.exp(-0.005 * k * k) * decay(beta, (k**alpha + c) * t**beta) / np.pi

        expected = integrate.quad(wave, 0, 90, points=[1e-6, 1e-3, 1], limit=500, epsabs=1e-13, epsrel=1e-11)
        assert evolution(np.array([r * r]), np.array([t]))[0] == pytest.approx(expected[0], rel=2e-5)


def test_u_at_the_point_itself():
    finite = fl.Problem(fl.Ball(1, radius=1e3), 1.1, initial=fl.PointSource([0], 2), T=1, beta=0.7)
    moment = special.gamma(1 - 1 / 1.1) / special.gamma(1 - 0.7 / 1.1)
    expected = 2 * special.gamma(1 + 1 / 1.1) / np.pi * 0.3 ** (-0.7 / 1.1) * moment
    assert fl.estimate(finite, 0, 256, t=[0, 0.3]).value == pytest.approx([np.inf, expected], rel=1e-5)
    infinite = fl.estimate(fl.Problem(LINE, 0.8, initial=POINT, T=1, beta=0.5), 0.2, 256, t=0.5)
    assert infinite.value == np.inf


@pytest.mark.parametrize(
    ("alpha", "beta", "slope"), [(1.5, 1, 0), pytest.param(0.8, 0.5, 2, marks=pytest.mark.slow)]
)
def test_estimate_takes_points_with_strengths_and_a_potential(alpha, beta, slope):
    initial = [fl.PointSource([0.2], 2), fl.PointSource([-0.1], 0.5)]
    problem = fl.Problem(LINE, alpha, c=f"1 + {slope}*x" if slope else 1, initial=initial, T=1, beta=beta)
    expected = expansion(
        alpha, beta, lambda space: [2, 0.5] @ space.basis([0.2, -0.1]), lambda x: 1 + slope * x
    )
    assert_agrees(fl.estimate(problem, X, 2**17, t=TIMES), expected, 0.0025)


@pytest.mark.slow
def test_other_data_add_to_a_release():
    problem = fl.Problem(LINE, 1.5, f=2, g=1, initial="1 + 5*exp(-200*(x - 0.2)^2)", T=1)
    expected = 1 + expansion(1.5, 1, lambda space: space.load(lambda x: 5 * np.exp(-200 * (x - 0.2) ** 2)))
    space = Interval(1.5)
    expected += [
        space.solve(x, space.load(lambda y: 2 + 0 * y), t=t)[0] for x, t in zip(X, TIMES, strict=True)
    ]
    assert_agrees(fl.estimate(problem, X, 2**16, t=TIMES), expected, 0.0025)


def test_solve_is_right_in_the_tail_and_bounds_its_error():
    u = solved()
    np.testing.assert_allclose(u(X, TIMES), expansion(1.5, 0.5, at_the_point), rtol=1e-3)
    assert u(-0.6, 1e-10) == pytest.approx(small_time(1.5, 0.5, np.array([[0.8]]), 1e-10), rel=0.01)
    assert u.error.high < 1e-3 and "from a release" in u.error.points and "δ" in u.history.data
    assert u([0.2, 0.3, 1.5], 0).tolist() == [np.inf, 0, 0] and u(1.5, 0.5) == 0


@pytest.mark.slow
def test_a_release_that_has_hardly_met_the_boundary_has_a_small_bound():
    u = fl.solve(fl.Problem(LINE, 1.5, initial=POINT, T=1e-6), **SMALL)
    assert u(-0.6, 1e-6) == pytest.approx(small_time(1.5, 1, np.array([[0.8]]), 1e-6), rel=0.01)
    assert u.error.high < 1e-3


def test_the_integral_holds_a_peak_of_any_narrowness():
    assert solved().integral(0).value == pytest.approx(1, abs=1e-6)
    # By symmetry, the mass that is left is the chance to survive from the point.
    t = np.array([1e-8, 0.3])
    expected = expansion(1.5, 0.5, lambda space: space.load(np.ones_like), x=0.2, t=t)
    assert solved().integral(t).value == pytest.approx(expected, abs=2e-5)


def test_derivatives_and_the_torch_module_hold_the_release():
    u, x = solved(), np.array([-0.5, 0.2001, 0.7])
    np.testing.assert_allclose(u.gradient(x, 0.1), (u(x + 1e-7, 0.1) - u(x - 1e-7, 0.1)) / 2e-7, rtol=1e-4)
    np.testing.assert_allclose(u.as_torch()(torch.tensor(x[:, None]), 0.1), u(x, 0.1), rtol=1e-9)
    np.testing.assert_allclose(u.network_values(x, 0.1), u(x, 0.1), rtol=1e-9)


def test_a_file_holds_the_release_without_code(tmp_path):
    solved().save(tmp_path)
    for again in (fl.load(tmp_path), pickle.loads(pickle.dumps(solved()))):
        assert (again(X, TIMES) == solved()(X, TIMES)).all() and again(0.2, 0) == np.inf


@pytest.mark.slow
def test_a_solution_guides_the_walks():
    warnings.filterwarnings("ignore", "points such as")
    problem = fl.Problem(LINE, 1.5, initial=POINT, T=1, beta=0.5)
    result = fl.estimate(problem, X[1:3], 4096, t=TIMES[1:3], guide=solved())
    assert "control variate" in result.reason
    assert_agrees(result, expansion(1.5, 0.5, at_the_point)[1:3], 0.01)


@pytest.mark.parametrize(("initial", "width"), [(GAUSSIAN, 0.1), (fl.PointSource([-0.5, 0.5]), 0)])
def test_estimate_gives_the_early_tail_in_the_l_shape(initial, width):
    t, spread = np.array([1e-5, 3e-4, 1e-3]), width * np.random.default_rng(0).standard_normal((10**5, 2))
    result = fl.estimate(fl.Problem(L_SHAPE, 1.5, initial=initial, T=1, beta=0.7), [0.5, -0.5], t=t)
    np.testing.assert_allclose(result.value, small_time(1.5, 0.7, np.add(spread, [1, -1]), t), rtol=0.03)
    assert (result.stderr < 0.03 * result.value).all()


@pytest.mark.slow
def test_solve_gives_the_early_tail_in_the_l_shape():
    u = fl.solve(fl.Problem(L_SHAPE, 1.5, initial=GAUSSIAN, T=1, beta=0.7), M=512, P=3072)
    warnings.simplefilter("ignore", UnresolvedTail)
    rng, t = np.random.default_rng(0), np.array([1e-5, 3e-4, 1e-3])
    expected = small_time(1.5, 0.7, 0.1 * rng.standard_normal((10**5, 2)) + [1, -1], t)
    np.testing.assert_allclose(u([0.5, -0.5], t), expected, rtol=0.05)
    assert np.mean(u(L_SHAPE.sample_interior(4096, rng), 1e-4) < 0) < 0.01


@pytest.mark.parametrize(
    ("domain", "initial", "widths"),
    [
        (LINE, "exp(-200*x^2) + 0.5*exp(-50*(x - 0.3)^2)", [0.05, 0.1]),
        (LINE, "3 - exp(-200*x^2)", [0.05]),
        (LINE, "exp(-200*x^2) + 0.1*(x > 0.7)", [0.05]),
        (fl.Ball(2), "exp(-2e4*norm(x - [0.3, 0.1])^2)", [0.005]),
        (fl.Ball(6), "exp(-50*r^2)", [0.1]),
        (LINE, "exp(-x^2)", []),
        (LINE, "exp(-200*(x - 0.99)^2)", []),
        (LINE, BUMP, []),
        (fl.Ball(2), "exp(-50*x^2 - 200*y^2)", []),
    ],
)
def test_narrow_gaussians_are_found_and_nothing_is_lost(domain, initial, widths):
    problem = fl.Problem(domain, 1.5, initial=initial, T=1)
    remainder, x = remainder_of(problem), domain.sample_evaluation(4096, np.random.default_rng(1))
    releases = subtracted_from(remainder)
    assert sorted(part.width for part in releases.parts) == pytest.approx(widths, rel=1e-6)
    assert (remainder is problem) == (not widths)
    whole = remainder.initial(x) + releases(x, np.zeros(len(x)))
    np.testing.assert_allclose(whole, problem.initial(x), atol=1e-7)


def test_the_tail_of_other_localised_data_gets_a_warning(tmp_path):
    problem = fl.Problem(LINE, 1.5, initial="1*(abs(x - 0.2) < 0.1)", T=1)
    with warnings.catch_warnings(category=fl.FraclapWarning, action="ignore"):
        fl.solve(problem, **SMALL).save(tmp_path)
    u = fl.load(tmp_path)
    with pytest.warns(UnresolvedTail, match="early tail"):
        u(-0.6, 1e-7)
    with pytest.warns(UnresolvedTail, match="early tail"):
        fl.estimate(problem, -0.6, t=1e-5)
    # Neither late times, the exterior nor the integral is concerned.
    u([-0.6, 2], [1, 1e-7]), u.integral(1e-7), fl.estimate(problem, [0.2, -0.6], t=[1e-5, 0.5])


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"f": "u*(1 - u)"}, "f depends on u"),
        ({"initial": fl.PointSource([1.5])}, "inside the domain"),
        ({"initial": fl.PointSource([0, 0])}, "d = 1 coordinates"),
        ({"initial": [POINT, "x"]}, "list of PointSource"),
        ({"T": None}, "needs T"),
        ({"domain": fl.Ball(21), "initial": fl.PointSource([0] * 21)}, "d ≤ 20"),
    ],
)
def test_bad_releases_are_refused(arguments, words):
    with pytest.raises(fl.InputError, match=words):
        fl.Problem(**{"domain": LINE, "alpha": 1.5, "initial": POINT, "T": 1} | arguments)


def test_a_module_of_your_own_gets_targets_for_u():
    data = fl.TargetsDataModule(fl.Problem(LINE, 1.5, initial=POINT, T=1, beta=0.5), M=1024, P=64)
    x, target = next(iter(data.train_dataloader()))
    x, target = x[x[:, 1] > 1e-6].double().numpy(), target[x[:, 1] > 1e-6].numpy()
    np.testing.assert_allclose(target, solved()(x[:, 0], np.minimum(x[:, 1], 1)), atol=0.02)


@pytest.mark.slow
def test_regression_and_its_checkpoint_hold_the_release(tmp_path):
    warnings.simplefilter("ignore")
    problem = fl.Problem(LINE, 1.5, initial=POINT, T=1)
    module = fl.SurrogateModule(problem, trainer=fl.Trainer(lm_steps=30), method="walks")
    (trainer := pl.Trainer(max_epochs=30, **QUIET)).fit(module, fl.TargetsDataModule(problem, M=512, P=512))
    trainer.save_checkpoint(tmp_path / "u.ckpt")
    again = fl.SurrogateModule.load_from_checkpoint(tmp_path / "u.ckpt", problem=problem)
    found = again(torch.tensor(X[:, None]), torch.tensor(TIMES)).detach()
    np.testing.assert_allclose(found, expansion(1.5, 1, at_the_point), atol=0.01)
    module.solution().save(tmp_path)
    np.testing.assert_allclose(fl.load(tmp_path)(X, TIMES), found, atol=1e-3)


@pytest.mark.slow
def test_a_config_gives_a_release(project):
    words = [
        "problem=custom",
        "d=1",
        "alpha=1.5",
        "problem.initial={location:[0.2],strength:2}",
        "problem.T=1",
    ]
    expected = 2 * expansion(1.5, 1, at_the_point)[4]
    assert project.call("train", *words, "M=256", "P=128", "figures=true").status == 0
    (folder,) = Path("outputs/runs").iterdir()
    assert json.loads((folder / "metrics.json").read_text())["rel_l2_high"] < 1e-3
    Path("p.csv").write_text("x\n0.5\n")
    assert project.call("predict", folder, "p.csv", "-o", "u.csv", "--t", "0.1", "--run-code").status == 0
    assert project.call("estimate", *words, "t=0.1", "points=p.csv", "output=e.csv").status == 0
    for name in ("u.csv", "e.csv"):
        assert np.genfromtxt(name, delimiter=",", names=True)["u"] == pytest.approx(expected, rel=1e-3)
