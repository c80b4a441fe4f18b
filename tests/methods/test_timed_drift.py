"""Collocation with a drift that depends on t."""

import math

import numpy as np
import pytest
from scipy import integrate, special

import fraclap as fl
from fraclap.solvers import time_stepping

LINE = fl.Ball(1)


def swinging(x, t):
    return 2 * np.cos(5 * t)[:, None] - t[:, None] * x


def turning(x, t):
    return np.column_stack([np.cos(3 * t), np.sin(3 * t)]) - x


def manufactured(d, alpha, drift, beta=1, reacts=False):
    """Returns the problem whose solution is (1 + t + t²)(1 − |x|²)^{1+α/2}(1 + a·x), and that solution."""
    a, p = np.array([0.5, -0.3])[:d], 1 + alpha / 2

    def exact(x, t):
        return (1 + t + t**2) * (1 - np.sum(x**2, axis=1)) ** p * (1 + x @ a)

    def source(x, t):
        squares = np.sum(x**2, axis=1)
        even, odd = (
            2**alpha * math.gamma(p + 1) * special.poch(n / 2, alpha / 2) * (1 - (1 + alpha / n) * squares)
            for n in (d, d + 2)
        )
        w, b = 1 - squares, drift(x, t)
        slope = w**p * (b @ a) - 2 * p * w ** (p - 1) * (1 + x @ a) * np.sum(b * x, axis=1)
        change = t ** (1 - beta) / math.gamma(2 - beta) + 2 * t ** (2 - beta) / math.gamma(3 - beta)
        return change * exact(x, 0) + (1 + t + t**2) * (even + odd * (x @ a) - slope)

    def reaction(x, t, u):
        return source(x, t) + x[:, 0] * exact(x, t) + exact(x, t) ** 2 - u**2

    more = {"f": reaction, "c": "x1"} if reacts else {"f": source}
    problem = fl.Problem(
        fl.Ball(d), alpha, drift=drift, initial=lambda x: exact(x, 0), T=1, beta=beta, **more
    )
    return problem, exact


def error_of(u, exact, domain):
    rng = np.random.default_rng(0)
    x, t = domain.sample_interior(2000, rng), rng.random(2000)
    return np.linalg.norm(u(x, t) - exact(x, t=t)) / np.linalg.norm(exact(x, t=t))


def galerkin(alpha, drift, x, terms=100):
    """Returns u(x, 1) for f = 1, u₀ = 0 and the drift b(t), from (1 − x²)^{α/2} Pₙ^{(α/2, α/2)}."""
    mu, n = alpha / 2, np.arange(terms)[:, None]
    y, weights = special.roots_jacobi(terms + 2, mu, mu)
    values = special.eval_jacobi(n, mu, mu, y)
    stiffness, load = np.diag(special.poch(n[:, 0] + 1, alpha) * (values**2 @ weights)), values @ weights
    y, weights = special.roots_jacobi(terms + 2, alpha - 1, alpha - 1)
    values = special.eval_jacobi(n, mu, mu, y)
    transport = values * weights @ (-2 * (n + 1) * special.eval_jacobi(n + 1, mu - 1, mu - 1, y)).T
    inverse = np.linalg.inv(values * weights * (1 - y**2) @ values.T)
    stiffness, transport, load = inverse @ stiffness, inverse @ transport, inverse @ load

    def matrix(t, a):
        return drift(t) * transport - stiffness

    options = {"jac": matrix, "rtol": 1e-7, "atol": 1e-9, "max_step": 0.004}
    a = integrate.solve_ivp(lambda t, a: matrix(t, a) @ a + load, (0, 1), 0 * load, "BDF", **options).y[:, -1]
    return (1 - x**2) ** mu * (a @ special.eval_jacobi(n, mu, mu, x))


@pytest.mark.slow
@pytest.mark.parametrize(("alpha", "beta", "reacts"), [(1, 1, False), (1.5, 0.5, True)])
def test_a_manufactured_solution_on_the_interval(alpha, beta, reacts):
    problem, exact = manufactured(1, alpha, swinging, beta, reacts)
    u = fl.solve(problem, P=384)
    assert error_of(u, exact, LINE) < 3 * u.error.high < 1e-4


def test_a_short_gust_is_resolved():
    def gust(t):
        return 0.5 + 10 * np.exp(-(((t - 0.83) / 0.01) ** 2))

    u = fl.solve(fl.Problem(LINE, 1.8, 1, drift=lambda x, t: gust(t), initial=0, T=1), P=384)
    x = np.linspace(-0.95, 0.95, 39)
    assert u(x[:, None], 1) == pytest.approx(galerkin(1.8, gust, x), abs=1e-5)


@pytest.mark.slow
def test_brownian_motion_carries_boundary_data_along():
    exact = "exp(-t)*sin(x1 + sin(4*t))"
    problem = fl.Problem(LINE, 2, 0, exact, exact, drift="4*cos(4*t)", initial=exact, T=1)
    assert error_of(fl.solve(problem, P=384), problem.exact, LINE) < 1e-5


@pytest.mark.slow
@pytest.mark.parametrize("is_reduced", [False, True])
def test_a_turning_drift_in_the_disc(monkeypatch, is_reduced):
    if is_reduced:
        monkeypatch.setattr(time_stepping, "_WHOLE_SPACE", 100)
        monkeypatch.setattr(time_stepping, "_MOST_VECTORS", 150)
    problem, exact = manufactured(2, 1.5, turning)
    u = fl.solve(problem, M=256, P=768)
    assert error_of(u, exact, problem.domain) < 3 * u.error.high < 3e-3


@pytest.mark.parametrize(
    ("alpha", "drift", "cause"),
    [(0.5, "cos(5*t)", "boundary changes with t"), (1.5, "exp(-((x1 - 2*t + 1)/0.01)^2)", "travels")],
)
def test_refusals(alpha, drift, cause):
    with pytest.raises(fl.InputError, match=cause):
        fl.solve(fl.Problem(LINE, alpha, 1, drift=drift, initial=0, T=1), method="rules")
