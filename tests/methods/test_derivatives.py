"""`Solver.derivative` against closed forms."""

import numpy as np
import pytest

import fraclap as fl
from benchmarks.cases.interval_exit_times import interval_exit_time
from benchmarks.cases.measurements import ball_exit_time, ball_exit_time_slope
from benchmarks.reuse_fits import DERIVATIVES

LINE = fl.Ball(1)
X = np.linspace(-0.95, 0.9, 38)[:, None]
TORSION = ball_exit_time(X, 1.5)
pytestmark = pytest.mark.filterwarnings("error::fraclap.FraclapWarning")


def derivative(name, alpha=1.5, **data):
    return fl.Solver(fl.Problem(LINE, alpha, **data), M=256, P=256).derivative(name)


def assert_near(slope, exact, bound, *places):
    """The error is below the bound, and about as small as the derivative says."""
    error = np.linalg.norm(slope(*places or [X]) - exact) / np.linalg.norm(exact)
    assert error < bound and error < 2 * slope.error


def test_the_derivative_in_alpha_in_the_disc():
    problem, exact, target = DERIVATIVES["Disc, f=1, α=1.5"]
    x, slope = (
        problem.domain.sample_interior(200, np.random.default_rng(0)),
        fl.Solver(problem).derivative("alpha"),
    )
    assert_near(slope, exact(x), target, x)
    assert slope.error < target and slope([2, 0]) == 0 and slope(x.reshape(2, 100, 2)).shape == (2, 100)


@pytest.mark.slow
def test_the_derivative_in_alpha_in_the_lshape():
    problem, exact, _ = DERIVATIVES["L-shape, f=1, α=1.5"]
    x = problem.domain.sample_interior(500, np.random.default_rng(0))
    assert_near(fl.Solver(problem, M=512, P=1024).derivative("alpha"), exact(x, degree=5, layers=6), 1e-2, x)


@pytest.mark.slow
def test_in_time_with_formulas_that_use_alpha():
    problem, exact, _ = DERIVATIVES["Interval, u = (1 + t²)(1 − x²)^{α/2}, α=1.5"]
    t = np.linspace(0, 1, len(X))
    assert_near(fl.Solver(problem, M=256, P=256).derivative("alpha"), exact(X, t), 1e-5, X, t)


def test_the_derivative_in_the_intensity():
    assert_near(derivative("intensity", f=1, intensity=1e-6), -1e12 * TORSION, 1e-7)


def test_a_parameter_of_g_counts_outside_too():
    slope = derivative("p", g="p^2", parameters={"p": 3})
    assert slope([0.3, 1, 5]) == pytest.approx(6, rel=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("f", "p", "factor"),
    [
        ("p", 0, 1),
        ("exp(p)", 1e-13, 1),
        ("exp(1e9*p)", 0, 1e9),
        ("exp(1e-9*p)", 0, 1e-9),
        ("2 + sin(p)", 1e4, np.cos(1e4)),
        ("1 + 1e-4*sin(p)", 1, 1e-4 * np.cos(1)),
        ("1 + p + sqrt(p)^8", 0, 1),
    ],
)
def test_a_parameter_may_have_any_scale(f, p, factor):
    assert_near(derivative("p", f=f, parameters={"p": p}), factor * TORSION, 1e-4)


@pytest.mark.slow
def test_a_parameter_at_zero_may_hide_an_asymmetry():
    problem, x = fl.Problem(fl.Ball(2), 1.5, f="1 + p*x1", parameters={"p": 0}), np.hstack([X, X**2]) / 2
    # A linear factor acts like two more dimensions.
    exact = x[:, 0] * ball_exit_time(np.hstack([x, 0 * x]), 1.5)
    assert_near(fl.Solver(problem, M=256, P=512).derivative("p"), exact, 1e-4, x)


@pytest.mark.slow
def test_a_drift_may_pass_through_zero():
    above, below = (interval_exit_time(1.5, lambda x, b=b: b + 0 * x, step=0.1)(X) for b in (1e-4, -1e-4))
    assert_near(derivative("b", f=1, drift="b", parameters={"b": 0}), (above - below) / 2e-4, 1e-3)


@pytest.mark.slow
def test_the_derivative_in_the_diffusion():
    assert_near(derivative("diffusion", 2, f=1, diffusion=0.5), -ball_exit_time(X, 2) / 1.5**2, 1e-5)


@pytest.mark.slow
def test_the_end_of_a_range_gets_a_one_sided_difference_and_a_warning():
    with pytest.warns(fl.FraclapWarning, match="alpha = 2 is one-sided"):
        assert_near(derivative("alpha", 2, f=1), ball_exit_time_slope(X, 2), 1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("f", ["1 + abs(p)", "1 + sign(p)*sqrt(abs(p))", "1 + 0*p"])
def test_a_derivative_that_is_not_resolved_warns(f):
    with pytest.warns(fl.FraclapWarning, match="error of ∂u/∂p may be as high"):
        derivative("p", f=f, parameters={"p": 0})


def test_an_unknown_name_is_refused():
    with pytest.raises(fl.InputError, match="no parameter 'beta'"):
        derivative("beta", f=1)
