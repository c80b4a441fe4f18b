"""Collocation with a drift or diffusion: its rules, its boundary behaviour, and its error bars."""

import math

import numpy as np
import pytest
from scipy import integrate

import fraclap as fl
from benchmarks.cases.interval_exit_times import interval_exit_time
from fraclap.analysis.boundary_exponents import boundary_exponents
from fraclap.methods.context import LargeError
from fraclap.operators.quadrature import RuleSizes
from fraclap.sampling.rules import quadrature_of
from fraclap.sampling.tails import Extremes

LINE, DISC = fl.Ball(1), fl.Ball(2)
L_SHAPE = fl.Polygon([(-1, -1), (1, -1), (1, 0), (0, 0), (0, 1), (-1, 1)])


def assert_solves(u, exact, bound):
    x = u.domain.sample_evaluation(8000, np.random.default_rng(1))
    error = np.linalg.norm(u(x) - exact(x)) / np.linalg.norm(exact(x))
    assert error < bound and error < u.error.high < 30 * bound


def bubble(domain, alpha, centre, drift, diffusion=0.0, intensity=1.0):
    """The problem whose solution, in all of space, is (1 + |x − centre|²)^−k with k = (d − α)/2 + 1."""
    from scipy.special import gammaln, hyp2f1

    d = domain.d
    k = (d - alpha) / 2 + 1
    factor = 2**alpha * math.exp(
        gammaln(k + alpha / 2) + gammaln((d + alpha) / 2) - gammaln(k) - gammaln(d / 2)
    )

    def u(x):
        return (1 + np.sum((x - centre) ** 2, axis=1)) ** -k

    def f(x):
        assert domain.contains(x).all()
        s = np.sum((x - centre) ** 2, axis=1)
        jumps = factor * hyp2f1(k + alpha / 2, (d + alpha) / 2, d / 2, -s)
        slope, curvature = -k * (1 + s) ** (-k - 1), k * (k + 1) * (1 + s) ** (-k - 2)
        flow = 2 * slope * np.sum(drift(x) * (x - centre), axis=1)
        return intensity * jumps - diffusion * (2 * d * slope + 4 * s * curvature) - flow

    return fl.Problem(domain, alpha, f, u, drift=drift, diffusion=diffusion, intensity=intensity), u


@pytest.mark.parametrize("alpha", [0.3, 1, 1.9, 2])
@pytest.mark.parametrize(
    ("domain", "rank"), [(LINE, None), (L_SHAPE, None), (fl.Ball(3), None), (fl.Ball(12), 1)], ids=repr
)
def test_the_rules_vanish_on_a_solution(domain, rank, alpha):
    axis = np.eye(domain.d)[0]
    problem, u = bubble(domain, alpha, 0.3 * axis, lambda x: axis - x, diffusion=0.2, intensity=3)
    sizes = RuleSizes.of(domain, 8192, 8192)
    rules = quadrature_of(problem, sizes, rank and axis[:, None], Extremes())
    points = domain.sample_evaluation(6, np.random.default_rng(0))
    equations = rules.equations(points, np.arange(6, dtype=np.uint64))
    sources = rules.average(points, None)[0] * problem.f(points)
    assert np.abs(equations.residuals(u, points)).max() < 2e-4 * np.abs(sources).max()


def test_the_leading_term_sets_the_boundary_exponent():
    def exponents(alpha, **terms):
        return boundary_exponents(fl.Problem(LINE, alpha, 1, **terms), np.array([[-1.0], [1.0]])).tolist()

    assert exponents(1.5, drift=2) == [0.75, 0.75] and exponents(0.5, drift=2, diffusion=0.1) == [1, 1]
    assert exponents(0.5, drift=2) == [0, 1] and exponents(0.5, drift="1 - x^2") == [0.25, 0.25]
    assert exponents(1, drift=2, intensity=2) == pytest.approx([0.25, 0.75])


@pytest.mark.parametrize("b", [0.5, -8])
def test_the_chance_of_leaving_to_the_right_at_order_one(b):
    from scipy.special import betainc

    p = 0.5 + math.atan(b) / math.pi
    u = fl.solve(fl.Problem(LINE, 1, g="x > 0", drift=b), M=1024)
    assert_solves(u, lambda x: betainc(1 - p, p, (1 + x[:, 0]) / 2), 1e-4)


@pytest.mark.parametrize(("alpha", "nu", "kappa"), [(1.5, 0, 1e-3), (1.2, 0, 0.05), (0.5, 1e-3, 1)])
def test_thin_boundary_layers(alpha, nu, kappa):
    u = fl.solve(fl.Problem(LINE, alpha, 1, drift="-x", diffusion=nu, intensity=kappa))
    x = np.array([[0], [0.7], [-0.999], [1 - 1e-5]])
    assert u(x) == pytest.approx(interval_exit_time(alpha, np.negative, nu, kappa)(x), rel=2e-4)
    assert u.error.high < 1e-4


def brownian_exit_time(nu):
    """From x in (−1, 1) against the drift −x."""

    def slope(y):
        return math.sqrt(math.pi / 2 / nu) * math.exp(y * y / 2 / nu) * math.erf(y / math.sqrt(2 * nu))

    return np.vectorize(lambda x: integrate.quad(slope, abs(x[0]), 1, epsrel=1e-12)[0], signature="(1)->()")


def test_rare_brownian_exits_are_found_or_warned_of():
    """The mean exit times are 4e6 and 7e20."""
    u = fl.solve(fl.Problem(LINE, 2, 1, drift="-x", intensity=0.03))
    assert_solves(u, brownian_exit_time(0.03), 1e-3)
    with pytest.warns(LargeError):
        u = fl.solve(fl.Problem(LINE, 2, 1, drift="-x", intensity=0.01))
    assert u.error.high > 1


def test_a_source_that_jumps_leaves_no_kink():
    u = fl.solve(fl.Problem(LINE, 2, "x > 0"))
    assert_solves(u, lambda x: (x[:, 0] + 1) / 4 - np.maximum(x[:, 0], 0) ** 2 / 2, 1e-7)


def test_a_narrow_source_is_not_missed_between_the_points():
    """Away from the source, u is its mass times Green's function of −u″ − u′."""
    u = fl.solve(fl.Problem(LINE, 2, "exp(-((x - 0.3) / 1e-3)^2 / 2) / (1e-3 * sqrt(2 * pi))", drift=1))
    scale = -np.exp(-np.array([-1, -0.5, 0.3, 1]))
    green = (scale[1] - scale[0]) * (scale[3] - scale[2]) / (scale[3] - scale[0]) * math.exp(0.3)
    assert u(-0.5) == pytest.approx(green, rel=1e-4)


def test_a_potential_and_a_nonlinear_source():
    linear, exact = bubble(LINE, 0.8, 0.2, lambda x: 0.3 - x)
    problem = linear.replace(
        c="1 + x", f=lambda x, u: linear.f(x) + (1 + x[:, 0]) * exact(x) + exact(x) ** 3 - u**3
    )
    assert_solves(fl.solve(problem, M=1024), exact, 1e-6)


def test_a_kink_of_a_users_distance_is_no_source():
    square = fl.SignedDistance(lambda x: np.abs(x).max(axis=1) - 1, [-1, -1], [1, 1])
    u = fl.solve(fl.Problem(square, 2, "pi^2 / 2 * cos(pi*x1/2) * cos(pi*x2/2)"), P=1024)
    assert_solves(u, lambda x: np.cos(math.pi / 2 * x).prod(axis=1), 1e-4)


def test_a_misfit_of_g_on_the_boundary_counts_in_the_error():
    u = fl.solve(fl.Problem(DISC, 2, g="abs(x2)"), P=1024)
    k = np.arange(2, 2000, 2)

    def exact(x):
        return 2 / math.pi - 4 / math.pi * (((x[:, :1] + 1j * x[:, 1:]) ** k).real / (k * k - 1)).sum(axis=1)

    assert_solves(u, exact, 5e-3)


@pytest.mark.slow
def test_a_jump_of_g_along_the_boundary():
    u = fl.solve(fl.Problem(DISC, 2, g="x2 > 0"), P=4000)
    assert_solves(u, lambda x: 0.5 + np.arctan2(2 * x[:, 1], 1 - np.sum(x * x, axis=1)) / math.pi, 1e-4)
