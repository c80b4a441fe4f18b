"""References for derivatives and fits, which share no code with the solver."""

import numpy as np
from scipy import linalg, special

from fraclap.checks import Array


def ball_exit_time(x: Array, alpha: complex, intensity: float = 1) -> Array:
    """Returns Getoor's solution for f = 1 in the unit ball."""
    d = x.shape[1]
    gammas = special.gamma(d / 2) / special.gamma(1 + alpha / 2) / special.gamma((d + alpha) / 2)
    return gammas * (1 - np.sum(x**2, axis=1)) ** (alpha / 2) / 2**alpha / intensity


def ball_exit_time_slope(x: Array, alpha: float) -> Array:
    """Returns its derivative in α."""
    digammas = special.digamma(1 + alpha / 2) + special.digamma((x.shape[1] + alpha) / 2)
    return ball_exit_time(x, alpha) * (np.log((1 - np.sum(x**2, axis=1)) / 4) - digammas) / 2


def breakthrough(x: float, t: Array, alpha: float, drift: float, intensity: float, terms: int = 240) -> Array:
    """Returns u(x, t) in (−1, 1) from u = exp(−30 (x − ½)²), for α > 1 and a constant drift.

    It is Galerkin's method in weighted Jacobi polynomials, in which the fractional Laplacian is diagonal.
    """
    half, n = alpha / 2, np.arange(terms)

    def rule(power: float) -> tuple[Array, Array, Array]:
        nodes, weights = special.roots_jacobi(terms + 2, power, power)
        return nodes[:, None], weights, special.eval_jacobi(n, half, half, nodes[:, None])

    z, weights, values = rule(half)
    stiffness = np.diag(special.poch(n + 1, alpha) * (weights @ values**2))
    load = weights * np.exp(-30 * (z[:, 0] - 0.5) ** 2) @ values
    z, weights, values = rule(alpha)
    mass = values.T * weights @ values
    z, weights, values = rule(alpha - 1)
    slopes = -2 * (n + 1) * special.eval_jacobi(n + 1, half - 1, half - 1, z)
    rates, modes = linalg.eig(
        np.linalg.solve(mass, drift * values.T * weights @ slopes - intensity * stiffness)
    )
    # A filter restores fast convergence away from the boundary.
    at_x = (1 - x * x) ** half * special.eval_jacobi(n, half, half, x) * np.exp(-36 * (n / terms) ** 8)
    return (np.exp(np.outer(t, rates)) @ (at_x @ modes * np.linalg.solve(mass @ modes, load))).real
