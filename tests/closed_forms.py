"""Problems with known solutions, written apart from the built-in ones. f is NaN outside D, and g inside."""

import numpy as np
from scipy.special import gammaln

import fraclap as fl


def squared_radius(x):
    return np.sum(x * x, axis=1)


def in_unit_ball(d, alpha, u, f):
    return fl.Problem(
        fl.Ball(d),
        alpha,
        f=lambda x: np.where(squared_radius(x) < 1, f(x), np.nan),
        g=lambda x: np.where(squared_radius(x) > 1, u(x), np.nan),
        exact=u,
    )


def plane_wave(d, alpha, wavenumber=1.5):
    k = np.random.default_rng(d).standard_normal(d)
    k *= wavenumber / np.linalg.norm(k)

    def u(x):
        return np.cos(np.einsum("ij,j->i", x, k) + 0.3)

    return in_unit_ball(d, alpha, u, lambda x: wavenumber**alpha * u(x))


def dyda(d, alpha):
    """u = (1 + x1)(1 − |x|²)^{1+α/2}: a constant and a harmonic polynomial of degree 1."""

    def source(x, delta):
        log_scale = gammaln(alpha / 2 + 2) + gammaln((delta + alpha) / 2) - gammaln(delta / 2)
        return 2**alpha * np.exp(log_scale) * (1 - (1 + alpha / delta) * squared_radius(x))

    return in_unit_ball(
        d,
        alpha,
        lambda x: (1 + x[:, 0]) * np.maximum(1 - squared_radius(x), 0) ** (1 + alpha / 2),
        lambda x: source(x, d) + x[:, 0] * source(x, d + 2),
    )


def relative_error(u, problem, n=20_000):
    points = problem.domain.sample_evaluation(n, np.random.default_rng(123))
    return np.linalg.norm(u(points) - problem.exact(points)) / np.linalg.norm(problem.exact(points))
