import warnings

import numpy as np
import pytest
from closed_forms import dyda
from every_domain import EVERY_DOMAIN
from slow_rows import slow, slow_except

import fraclap as fl
from benchmarks.cases.reactions import CASES, error_of, with_potential
from benchmarks.cases.smooth_solutions import jacobi_modes, shifted_bubbles

LINE, DISC = fl.Ball(1), fl.Ball(2)
SMALL = {"M": 256, "P": 512}
FIRST, SECOND = 1.1577738837, 2.7547547422


# About three times the error, and the upper end of `u.error`, that the small sizes give.
BOUNDS = {
    "Jacobi modes, disc, α=1, c=50": (4e-4, 1.5e-3),
    "Jacobi modes, disc, α=1.5, a varying c": (1e-3, 3e-3),
    "Jacobi modes, disc, α=0.5, c=1,000 λ₁": (3e-6, 8e-4),
    "Jacobi modes, disc, α=1, a cubic source": (1e-3, 2e-3),
    "shifted bubbles, L-shape, α=1.5, c=20": (9e-5, 1.3e-4),
    "f=1, L-shape, α=1, c=20": (3e-3, 3e-3),
    "ex2, ball, d=20, α=1.5, c along one direction": (8e-4, 1e-3),
    "ex2, ball, d=20, α=1.5, c without symmetry": (1.5e-2, 2e-2),
    "Allen–Cahn in time, disc, α=1.5": (3e-3, 1e-2),
}


@pytest.mark.parametrize(
    "case", slow_except(CASES, "1,000", "α=1.5, c=20", "one direction", name=lambda case: case.name)
)
def test_a_quick_form_of_each_row_of_the_table(case):
    problem, (bound, highest) = case.build(), BOUNDS[case.name]
    P, network = 1280 if problem.d > 3 else 768, fl.Network(particular=False)
    u = fl.solve(problem, M=256, P=P, network=network, trainer=fl.Trainer(lm_steps=8))
    error = error_of(u, problem, 2**13)[0]
    assert error < bound and u.error.high < highest
    assert problem.exact is None or error < u.error.high


def test_regression_on_walks_with_c():
    problem = with_potential(dyda(1, 1.2), "4 + 3*x1")
    small = {"network": fl.Network(width=6), "trainer": fl.Trainer(lm_steps=15)}
    u = fl.solve(problem, M=512, P=512, sampler=fl.Sampler(rules=False), **small)
    assert u.history.method == "walks" and error_of(u, problem)[0] < min(u.error.high, 0.008)


def test_a_large_c_with_a_boundary_layer_agrees_with_walks():
    problem, x = fl.Problem(DISC, 1, f=1, c=2000), [[0, 0], [0.99, 0], [0.9995, 0]]
    u, walked = fl.solve(problem, M=1024, P=512), fl.estimate(problem, x, 2**17)
    assert (np.abs(u(x) - walked.value) < 4 * walked.stderr).all() and (walked.stderr < 0.003 * u(x)).all()
    assert u.error.high < 1e-3


@pytest.mark.parametrize("c", [-0.8, -2, "-6*x1^2"])
def test_a_negative_c(c):
    problem = with_potential(jacobi_modes(LINE, 1.0), c)
    with warnings.catch_warnings(action="error", category=fl.FraclapWarning):
        u = fl.solve(problem, **SMALL)
    assert error_of(u, problem)[0] < min(u.error.high, 1e-5) and u.error.high < 1e-4


def test_the_error_bound_grows_as_the_error_does_near_an_eigenvalue():
    problem = with_potential(jacobi_modes(DISC, 1.0), -1.9)
    u = fl.solve(problem, **SMALL)
    assert error_of(u, problem)[0] < u.error.high and u.error.rel_l2 < u.error.high


@pytest.mark.parametrize(("domain", "c"), [(LINE, -0.999 * FIRST), (LINE, -1.001 * SECOND), (DISC, -3.45)])
def test_an_eigenvalue_nearby_is_named_though_its_mode_lacks_the_symmetry(domain, c):
    with pytest.warns(fl.FraclapWarning, match="near an eigenvalue"):
        fl.solve(fl.Problem(domain, 1, f=1, c=c), **SMALL)


@pytest.mark.parametrize(
    ("problem", "cause"),
    [
        (fl.Problem(DISC, 1, "3*exp(u)"), "no solution was found"),
        (fl.Problem(LINE, 1, 1, c=-FIRST), "near an eigenvalue.*no solution"),
        (fl.Problem(LINE, 1, "u^2", initial=10, T=1), r"beyond t = 0\.10"),
        (fl.Problem(fl.Box([0] * 4, [1] * 4), 1, "1 - u^3"), "for d ≤ 3"),
        (fl.Problem(fl.Box([-1] * 4, [1] * 4), 1, 1, c=-3), "no variance"),
        (fl.Problem(LINE, 1, "log(u)"), "u = 0"),
    ],
)
def test_no_function_is_returned_that_does_not_solve_the_problem(problem, cause):
    with pytest.raises(fl.InputError, match=cause):
        fl.solve(problem, **SMALL)


def test_a_guess_chooses_among_solutions_and_plain_walks_confirm_them():
    found = [
        fl.solve(fl.Problem(LINE, 1.5, "exp(u)/2", guess=guess), **SMALL) for guess in (None, "3*(1 - r^2)")
    ]
    assert found[0]([[0]]) + 1 < found[1]([[0]])
    for u in found:
        check = fl.estimate(fl.Problem(LINE, 1.5, lambda x, u=u: np.exp(u(x)) / 2), [[0.3]], 2048)
        assert u([[0.3]]) == pytest.approx(check.value, rel=1e-6)


def test_the_trivial_solution_is_named_and_a_small_guess_leaves_it():
    with pytest.warns(fl.FraclapWarning, match="constant solution"):
        assert not fl.solve(fl.Problem(DISC, 1, "10*(u - u^3)"), **SMALL)([[0, 0]])
    u = fl.solve(fl.Problem(DISC, 1, "10*(u - u^3)", guess=-0.05), **SMALL)
    assert -1 < u([[0, 0]]) < -0.9 and u.error.high < 1e-3


@pytest.mark.parametrize(
    ("f", "g", "guess", "at", "expected"),
    [
        (f"{1.02 * FIRST}*(u - u^3)", 0, "0.05*(1 - x^2)^0.7", 0, 0.16),
        (f"{1.02 * FIRST}*(u - u^3)", 0, "0.097*(1 - x^2)^0.7", 0, 0.16),
        (f"{1.02 * FIRST}*(u - 0.3 - (u - 0.3)^3)", 0.3, "0.3 - 0.05*(1 - x^2)^0.7", 0, -0.16),
        (f"{0.98 * FIRST}*(u + u^3)", 0, "0.05*(1 - x^2)^0.7", 0, 0.165),
        (f"{1.02 * SECOND}*(u - u^3)", 0, "0.05*sin(pi*x)", 0.55, 0.16),
    ],
)
def test_a_guess_from_nearer_a_bifurcation_stays_on_its_branch(f, g, guess, at, expected):
    with warnings.catch_warnings(action="ignore", category=fl.FraclapWarning):
        u = fl.solve(fl.Problem(LINE, 1, f, g, guess=guess), M=256, P=128)
    assert u(at) - g == pytest.approx(expected, abs=0.005)


def test_a_nonlinear_source_in_many_dimensions_with_few_directions():
    problem = fl.Problem(fl.Ball(20), 1, "30*u*(1 - u) + x1", guess=1)
    u = fl.solve(problem, M=512, P=768)
    assert u.history.reduction == "the radius and 1 direction" and u.error.high < 0.01
    assert 0.8 < u(np.zeros((1, 20))) < 0.9


def test_a_symmetry_that_only_c_or_u_breaks_is_not_used():
    for data in ({"f": 1, "c": "5 + 4*x1*x2"}, {"f": "1 + u*x1*x2"}):
        assert fl.solve(fl.Problem(DISC, 1, **data), **SMALL).history.reduction == "none"


@pytest.mark.parametrize(
    ("data", "factor"),
    [
        slow({"c": 2}, np.exp(-1)),
        ({"c": -8}, np.exp(4)),
        ({"c": "8*t"}, np.exp(-1)),
        ({"f": "3*u"}, np.exp(1.5)),
    ],
)
def test_survival_times_an_exponential(data, factor):
    u = fl.solve(fl.Problem(LINE, 1, initial=1, T=0.5, **data), M=256, P=256)
    assert u([[0]], 0.5) == pytest.approx(0.6535576 * factor, rel=1e-5) and u.error.high < 1e-2


@pytest.mark.parametrize("beta", [slow(1), 0.5])
def test_a_constant_in_space_follows_its_ordinary_equation(beta):
    """u = 1 + t, also outside, with a c and a term in u that the source cancels."""
    f = "t^(1 - beta)/gamma(2 - beta) + (2 + x1)*(1 + t) + (1 + t)^2 - u^2"
    problem = fl.Problem(LINE, 1.5, f, "1 + t", "1 + t", c="2 + x1", initial=1, T=1, beta=beta)
    u = fl.solve(problem, M=256, P=256)
    assert error_of(u, problem)[0] < min(u.error.high, 1e-4)


def test_stored_work_is_reused_only_for_the_same_c(tmp_path):
    def shards_reused(c):
        return fl.solve(fl.Problem(LINE, 1, 1, c=c), M=256, P=128, targets=tmp_path).history.shards_reused

    assert [shards_reused(c) > 0 for c in ("2 + x1", "2 - x1", "2 + x1")] == [False, False, True]


@pytest.mark.parametrize(
    ("name", "bound"),
    [
        ("annulus", 1.5e-4),
        slow("polygon", 6e-4),
        slow("union", 1.5e-4),
        slow("difference", 1e-3),
        slow("intersection", 2e-4),
        slow("polytope", 3e-3),
    ],
)
def test_a_potential_and_a_cubic_source_beyond_the_ball(name, bound):
    plain = shifted_bubbles(EVERY_DOMAIN[name](), 1.0)
    exact = plain.exact
    problem = fl.Problem(
        plain.domain, 1, lambda x, u: plain.f(x) + 3 * exact(x) + exact(x) ** 3 - u**3, exact, exact, c=3
    )
    u = fl.solve(problem, M=256, P=512 if plain.d == 2 else 2048, trainer=fl.Trainer(lm_steps=3))
    assert error_of(u, problem)[0] < min(bound, 1.5 * u.error.high)
