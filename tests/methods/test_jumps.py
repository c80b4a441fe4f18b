"""Collocation for data that jump, or that are infinite at the boundary."""

from functools import partial

import numpy as np
import pytest
import torch
from galerkin import Interval
from scipy import integrate
from slow_rows import slow

import fraclap as fl
from benchmarks.cases.hard_data import CASES, in_the_disc
from fraclap.analysis.sides import Side
from fraclap.bases.basis import Basis
from fraclap.bases.singularities import Singularities
from fraclap.geometry.shapes.presets import lshape

LINE, DISC = fl.Ball(1), fl.Ball(2)
INFINITE, HALF_DISCS, INITIAL = CASES[4:7], CASES[7:10], CASES[10]


def singularities(domain, f):
    return Singularities.of(Side.of_f(fl.Problem(domain, 1.5, f)), Basis(domain, []))


@pytest.mark.parametrize(
    ("domain", "f", "counts"),
    [
        (LINE, "abs(x - 0.1) < 0.4", (2, 0)),
        (DISC, "(x1 > 0) + sin(5*x2)", (1, 2)),
        (DISC, "(x1 - 0.2)^2 + 2*x2^2 + x1*x2 < 0.2", (1, 0)),
        (DISC, "(x1 > 0)*(x2 > 0.1)", (2, 3)),
        (fl.Ball(3), "x1 + x3 > 0.2", (1, 0)),
        (DISC, "x2 > sin(4*x1)/2", (0, 0)),
        (DISC, "tanh(300*x1) + abs(x2)", (0, 0)),
        (LINE, "abs(x - 0.3)^-0.4", (0, 0)),
    ],
)
def test_the_interfaces_and_their_junctions_are_found(domain, f, counts):
    found = singularities(domain, f)
    assert (len(found.quadrics), len(found.junctions), found.boundary_order) == (*counts, 0)


@pytest.mark.parametrize(
    ("domain", "f", "order"),
    [
        (DISC, "9 + x1*(1 - r^2)^-0.3", 0.3),
        (fl.Box([0, 0], [1, 1]), "x1^-0.5", 0.5),
        (DISC, "(1 - r)^0.3", 0),
    ],
)
def test_the_growth_at_the_boundary_is_measured(domain, f, order):
    assert singularities(domain, f).boundary_order == order


def test_the_reference_gives_the_mean_exit_time():
    x = np.array([[0.3, 0.2], [-0.9, 0.1]])
    halves = sum(in_the_disc(1, lambda y: 1, each, is_half=True) for each in (x, -x))
    assert halves == pytest.approx(2 / np.pi * np.sqrt(1 - np.sum(x**2, axis=1)), rel=1e-10)


@pytest.mark.parametrize(
    ("case", "sizes"),
    [
        (INFINITE[0], {}),
        slow(INFINITE[1], {}),
        slow(HALF_DISCS[1], {"M": 4096}),
        slow(INITIAL, {"M": 1024, "P": 2560}),
    ],
    ids=lambda each: getattr(each, "name", ""),
)
def test_a_row_of_the_table(case, sizes):
    u = fl.solve(case.problem, **sizes)
    assert u.history.method == "rules" and case.error_of(u, 400 if case.problem.T else 100) < min(
        case.target, 2 * u.error.high
    )


def test_a_narrow_feature_beside_the_growth_at_the_boundary_is_still_left_to_walks():
    problem = fl.Problem(DISC, 1.2, "(1 - r^2)^-0.25 + 1e4*(norm(x - 0.2) < 0.003)")
    with pytest.raises(fl.InputError, match="narrow feature"):
        fl.solve(problem, method="rules")


@pytest.mark.parametrize("alpha", [0.6, 1, 1.7])
def test_a_jump_on_the_line(alpha):
    green, x = Interval(alpha, 2).green, [-0.7, 0.1, 0.199]
    exact = [integrate.quad(partial(green, each), 0.2, 1, epsabs=1e-10)[0] for each in x]
    u = fl.solve(fl.Problem(LINE, alpha, "x > 0.2"), M=1024, P=256)
    assert u(np.array(x)[:, None]) == pytest.approx(exact, rel=1e-6)


@pytest.mark.slow
def test_a_circular_source_in_a_polygon_agrees_with_walks():
    problem = fl.Problem(lshape(), 1.3, "norm(x - [-0.4, -0.3]) < 0.45")
    x = [[-0.4, 0.16], [-0.4, 0.14], [0.5, -0.5]]
    u, walked = fl.solve(problem, M=1024, P=4096), fl.estimate(problem, x, 2**21)
    assert u.history.method == "rules" and u.error.high < 1e-3
    assert (np.abs(u(x) - walked.value) < 4 * walked.stderr).all() and (walked.stderr < 0.0025 * u(x)).all()


@pytest.mark.filterwarnings("ignore::fraclap.FraclapWarning")
@pytest.mark.parametrize(
    "problem",
    [fl.Problem(DISC, 1, "x1 > 0.1"), fl.Problem(fl.Ball(1, 30), 1.5, "u", initial="exp(-x^2)", T=0.1)],
    ids=["a jump", "a peak"],
)
def test_the_new_enrichments_are_saved_and_differentiable(problem, tmp_path):
    u = fl.solve(problem, M=256, P=640, method="rules")
    kinds = {type(each).__name__ for each in u._module.network.basis.enrichments}
    assert kinds >= ({"Stretched"} if problem.T else {"Interface", "Junction"})
    x, t = np.array([[0.3, -0.6], [-0.2, 0.9]])[:, : problem.d], [0.05] * bool(problem.T)
    u.save(tmp_path / "u.npz")
    assert (fl.load(tmp_path / "u.npz")(x, *t) == u(x, *t)).all()
    assert u.as_torch()(torch.tensor(x), *map(torch.tensor, t)).detach().numpy() == pytest.approx(
        u(x, *t), rel=1e-6
    )
