"""Moving fronts, and the choice and the scale of steady nonlinear solutions."""

import numpy as np
import pytest
from galerkin import Interval
from scipy import linalg
from slow_rows import slow

import fraclap as fl
from benchmarks.cases.hard_data import CASES, fisher, radial_front

LINE, SMALL = fl.Ball(1), {"M": 256, "P": 256}
pytestmark = pytest.mark.filterwarnings("error::fraclap.FraclapWarning")


def flowed(f):
    """u(0) at the end of the flow from u = 0, by Galerkin's method at α = 1.5 and semi-implicit steps."""
    galerkin, a = Interval(1.5, 60), np.zeros(60)
    table, mass = galerkin.basis(galerkin.nodes), 20 * galerkin.matrix()
    inverse = np.linalg.inv(mass + galerkin.stiffness)
    for _ in range(6000):
        a = inverse @ (mass @ a + table.T @ (galerkin.weights * f(table @ a)))
    return galerkin.basis(0)[0] @ a


def test_the_reference_agrees_with_finite_differences():
    assert radial_front(fisher(1, 100, 10), 400)(np.array([[30.0]]), [10]) == pytest.approx(0.84873, abs=1e-5)


@pytest.mark.slow
def test_a_front_is_right_down_to_its_tail():
    case = CASES[0]
    u, reference = fl.solve(case.problem), radial_front(case.problem)
    assert case.error_of(u) < min(case.target, u.error.high)
    x, t = np.array([[30.0], [30], [60], [90]]), np.array([10.0, 1, 3, 6])
    # The least value is 2.3e-4, and its last 2% depend on the processor's rounding.
    assert u(x, t) == pytest.approx(reference(x, t), rel=0.01, abs=1e-5)


@pytest.mark.parametrize(("case", "M"), [slow(CASES[1], 8192), slow(CASES[2], None), (CASES[3], 256)])
def test_other_fronts(case, M):
    u = fl.solve(case.problem, M=M)
    assert case.error_of(u) < min(case.target, 2 * u.error.high)


def test_a_short_front_away_from_the_centre():
    """Far from the boundary, a shift of the release hardly changes u."""
    centred = fisher(1, 40, 2)
    u, x = fl.solve(centred.replace(initial="exp(-(x - 3)^2)"), M=2048, P=768), np.array([[0.0], [2], [5]])
    assert u(x + 3, 2) == pytest.approx(radial_front(centred, 200)(x, np.full(3, 2.0)), rel=1e-3)


@pytest.mark.parametrize(
    ("f", "value"),
    [
        (lambda u: 1.8 * u * (1 - u) + 1e-4, 0.131957),
        (lambda u: 10 * (u - u**3) + 1e-6, 0.96566),
        (lambda u: 10 * (u - u**3) - 1e-12, -0.96566),
    ],
)
def test_the_solution_without_a_guess_is_the_stable_one(f, value):
    u = fl.solve(fl.Problem(LINE, 1.5, lambda x, u: f(u)), **SMALL)
    assert u(0) == pytest.approx(value, abs=5e-6) and u(0) == pytest.approx(flowed(f), rel=1e-4)


def test_an_unstable_solution_is_named_where_the_flow_blows_up():
    with pytest.warns(fl.FraclapWarning, match="unstable"):
        fl.solve(fl.Problem(LINE, 1.5, "3*u + u^3 + 1e-6"), **SMALL)


@pytest.mark.parametrize("seed", range(4))
def test_a_drawn_scale_of_u_and_of_x_changes_nothing(seed):
    rng = np.random.default_rng(seed)
    unit, radius, rate = 10 ** rng.uniform(-30, 30), 10 ** rng.uniform(-4, 4), rng.uniform(0.1, 0.55)
    f = f"{unit * rate / radius**1.5!r} * exp(u / {unit!r})"
    u = fl.solve(fl.Problem(fl.Ball(1, radius), 1.5, f), seed, **SMALL)
    assert u(0) / unit == pytest.approx(flowed(lambda u: rate * np.exp(u)), rel=2e-5)
    assert u.error.high < 1e-5


def test_a_tiny_scale():
    u = fl.solve(fl.Problem(LINE, 1.5, "1e-12*exp(u/1e-12)/2"), **SMALL)
    assert u(0) * 1e12 == pytest.approx(flowed(lambda u: np.exp(u) / 2), rel=2e-5)


@pytest.mark.parametrize("mode", [0, 1, 4])
def test_any_eigenvalue_is_refused_though_f_may_miss_its_mode(mode):
    galerkin = Interval(1.5)
    value = 1 / linalg.eigvalsh(galerkin.matrix(), galerkin.stiffness)[-1 - mode]
    with pytest.raises(fl.InputError, match="eigenvalue"):
        fl.solve(fl.Problem(LINE, 1.5, 1, c=-value), **SMALL)


@pytest.mark.parametrize(("sizes", "bound"), [(SMALL, np.inf), ({}, 1e-5)])
def test_the_interval_covers_where_u_oscillates(sizes, bound):
    galerkin, x = Interval(1.5, 700 if bound < 1 else 200), np.linspace(-0.999, 0.999, 999)
    exact = galerkin.solve(x, galerkin.load(np.ones_like), -300 * galerkin.matrix())
    with pytest.warns(fl.FraclapWarning):
        u = fl.solve(fl.Problem(LINE, 1.5, 1, c=-300), **sizes)
    error = np.linalg.norm(u(x[:, None]) - exact) / np.linalg.norm(exact)
    assert error < min(bound, u.error.high + 1e-7)
