import warnings

import numpy as np
import pytest
from matplotlib import pyplot
from slow_rows import slow

import fraclap as fl
from benchmarks.cases.ball_modes import ball_eigenvalues
from benchmarks.cases.gelfand import Gelfand, first_fold

LINE, DISC = fl.Ball(1), fl.Ball(2)
SMALL = {"M": 256, "P": 256}
EIGENVALUES = [1.1577738837, 2.7547547422, 4.3168010666]
pytestmark = pytest.mark.filterwarnings("error::fraclap.FraclapWarning")


def family(f, start=0, domain=LINE, alpha=1, **more):
    return fl.Problem(domain, alpha, f, parameters={"lam": start}, **more)


def test_the_reference_has_the_closed_forms():
    assert [first_fold(1, 2.0, 30), first_fold(2, 2.0, 30)] == pytest.approx(
        [0.8784576797812903, 2], rel=1e-10
    )


@pytest.mark.parametrize(
    ("d", "alpha", "sizes"), [(1, 1.5, SMALL), slow(2, 2.0, {"P": 400}), slow(2, 1.5, {"M": 2048, "P": 256})]
)
def test_gelfands_fold_and_upper_branch(d, alpha, sizes):
    with pytest.warns(fl.FraclapWarning, match="no longer resolves"):
        branch = fl.continuation(family("lam*exp(u)", 0, fl.Ball(d), alpha), "lam", stop=10, **sizes)
    assert branch.folds == pytest.approx([first_fold(d, alpha, 40)], rel=1e-6) and not len(
        branch.bifurcations
    )
    heights, turn = np.array([u(np.zeros((1, d)))[0] for u in branch.solutions]), branch.parameter.argmax()
    assert (np.diff(heights) > 0).all() and heights[-1] > 3.5
    assert branch.stable[:turn].all() and not branch.stable[turn + 1 :].any()
    reference = Gelfand(d, alpha, 60)
    for k in (5, turn + 3, -1):
        assert branch.parameter[k] == pytest.approx(
            reference.parameter(heights[k]), rel=3e-3 if k < 0 else 1e-5
        )
    assert branch.solutions[-1].error.high < 1e-2


def test_allen_cahns_bifurcations_and_the_branch_that_leaves_the_first():
    branch = fl.continuation(family("lam*(u - u^3)", 0.5), "lam", stop=5, switches=1, **SMALL)
    assert branch.bifurcations == pytest.approx(EIGENVALUES, rel=1e-7) and not len(branch.folds)
    heights, first = np.array([u(0) for u in branch.solutions]), branch.piece == 0
    assert not heights[first].any() and branch.stable[~first].all() and len(branch.ends) == 3
    assert (branch.stable[first] == (branch.parameter[first] < EIGENVALUES[0])).all()
    for piece, sign in ((1, 1), (2, -1)):
        values, own = branch.parameter[branch.piece == piece], heights[branch.piece == piece]
        assert sign * np.interp(1.02 * EIGENVALUES[0], values, own) == pytest.approx(0.16, abs=0.005)
        assert values[-1] == 5
    axes = branch.plot()
    marked = {line.get_xdata()[0] for line in axes.lines if line.get_marker() == "s"}
    assert marked == set(branch.bifurcations) and {"-", "--"} < {line.get_linestyle() for line in axes.lines}
    count = len(axes.lines)
    assert branch.plot(axes, label="again", lw=3, title="twice").get_title() == "twice"
    entries = [text.get_text() for text in axes.get_legend().get_texts()]
    assert entries == ["stable", "unstable", "bifurcation", "again, stable", "again, unstable"]
    assert axes.lines[count].get_lw() == 3 and axes.lines[count].get_color() != axes.lines[0].get_color()
    with pytest.raises(fl.InputError, match="dashes show"):
        branch.plot(axes, ls=":")
    pyplot.close(axes.figure)


@pytest.mark.slow
def test_the_discs_double_bifurcation_breaks_its_symmetry():
    problem = family("lam*(u - u^3)", 1.5, DISC)
    branch = fl.continuation(problem, "lam", 3.7, switches=2, M=1024, P=400)
    assert branch.bifurcations == pytest.approx(ball_eigenvalues(2, 1.0, 2), rel=1e-4)
    u = branch.solutions[-1]
    assert not branch.stable[branch.piece > 2].any() and branch.parameter[-1] == 3.7
    assert abs(u([0.5, 0])) > 0.2 and u([-0.5, 0]) == pytest.approx(-u([0.5, 0]), rel=1e-2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("problem", "name", "stop", "fold"),
    [
        (family("exp(u)", -1, alpha=1.5, g="lam"), "lam", 0, np.exp),
        (family("exp(u)", alpha=1.5, intensity=2.5), "intensity", 1, np.reciprocal),
        (family("1e-4*lam*exp(1e4*u)", 0.4, alpha=1.5), "lam", 0.6, np.positive),
    ],
)
def test_gelfands_problem_in_other_terms(problem, name, stop, fold):
    branch = fl.continuation(problem, name, stop, **SMALL)
    assert fold(branch.folds) == pytest.approx([first_fold(1, 1.5, 40)], rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    "problem",
    [
        family("x1 + lam - u^3", g="lam*exp(-(x1 - 1)^2)", c="lam*x1"),
        family(lambda x, u, lam: np.cos(x[:, 0] - lam) - u**3, alpha=1.5, drift="1 + x1"),
    ],
)
def test_the_end_is_what_solve_finds_and_its_error_holds(problem):
    u, x = fl.continuation(problem, "lam", 1, M=512, P=400).solutions[-1], np.linspace(-0.99, 0.99, 200)
    other = fl.solve(problem.replace(parameters={"lam": 1}), seed=1, M=512, P=400)
    distance = np.linalg.norm(u(x) - other(x)) / np.linalg.norm(other(x))
    assert distance < u.error.high + other.error.high < 1e-3


@pytest.mark.slow
def test_a_transcritical_bifurcation_with_a_drift():
    """−u″ − 2u′ has the eigenvalues 1 + (kπ/2)²."""
    branch = fl.continuation(family("lam*u - u^2", 2, alpha=2, drift=[2]), "lam", 4, P=400)
    assert branch.bifurcations == pytest.approx([1 + np.pi**2 / 4], rel=1e-6)
    assert branch.stable[branch.piece == 1].all() and not branch.stable[branch.piece == 2].any()
    assert branch.parameter[-1] == 0 and branch.solutions[-1](0) < -1


@pytest.mark.slow
def test_a_small_imperfection_is_followed_and_is_no_bifurcation():
    branch = fl.continuation(family("lam*(u - u^3) + 1e-3"), "lam", 2, **SMALL)
    assert branch.stable.all() and not len(branch.bifurcations) and branch.solutions[-1](0) > 0.7


@pytest.mark.slow
def test_a_symmetry_that_cannot_be_checked_is_named():
    problem = family("lam*exp(u) + x1 + x2^2", domain=fl.Ball(5), alpha=2)
    with pytest.warns(fl.FraclapWarning, match="break this symmetry"):
        fl.continuation(problem, "lam", 0.1, P=512)


@pytest.mark.parametrize(
    ("problem", "name", "stop", "cause"),
    [
        (family("lam*u", initial=1, T=1), "lam", 1, "term time"),
        (family("lam", obstacle=-1), "lam", 1, "term obstacle"),
        (family("exp(u)", drift="lam*x"), "lam", 1, "changes the matrices"),
        (family("exp(u)"), "alpha", 1.5, "changes the matrices"),
        (family("exp(u)", diffusion=1), "intensity", 2, "changes the matrices"),
        (family("lam*exp(u)"), "mu", 1, "no parameter 'mu'"),
        (family("lam*exp(u)"), "lam", 0, "must differ"),
        (family("lam*exp(u)"), "lam", np.inf, "stop"),
        slow(family("lam*exp(u)", 3), "lam", 4, "where the branch starts"),
        slow(family("lam*exp(u)", domain=fl.Box([0] * 4, [1] * 4), alpha=2), "lam", 1, "above 3"),
    ],
)
def test_refusals(problem, name, stop, cause):
    with pytest.raises(fl.InputError, match=cause), warnings.catch_warnings(action="ignore"):
        fl.continuation(problem, name, stop, **SMALL)
