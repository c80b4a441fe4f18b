"""Mean exit times of the unit ball with a drift, by Galerkin's method on weighted Jacobi polynomials.

The basis is w^μ r^l Pₙ^{(μ, m)}(2r² − 1) cos lθ, with w = 1 − r² and m = l + d/2 − 1. It is scaled to have
the Hankel transform (−1)ⁿ J_{m+μ+2n+1}(k) / k^{μ+1}, so the matrices are Weber–Schafheitlin integrals.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import linalg, special

from fraclap.checks import Array

Reference = Callable[[Array], Array]


def _bessel_products(a: Array, b: Array, power: float) -> Array:
    """Returns (−1)^{i+j} ∫ J_{aᵢ}(k) J_{bⱼ}(k) k^−power dk. For power 0, the orders differ by odd numbers."""
    total, gap = (a[:, None] + b + 1) / 2, np.abs(a[:, None] - b) / 2
    signs = (-1.0) ** np.add.outer(np.arange(len(a)), np.arange(len(b)))
    if power == 0:
        return signs * np.sin(math.pi * gap) / 2
    z = (power + 1) / 2
    logs = special.gammaln(total - power / 2) - special.gammaln(total + power / 2)
    logs -= special.gammaln(z + gap) + special.gammaln(z - gap)
    return signs * np.nan_to_num(special.gammasgn(z - gap)) * np.exp(logs) * math.gamma(power) / 2**power


def _polynomials(mu: float, m: float, terms: int, z: Array, factor: Array | float = 1.0) -> Array:
    """Returns the rows factor · Pₙ^{(μ, m)}(z). A small factor keeps those of a large m from overflowing."""
    rows = np.empty((terms, len(z)))
    rows[0], rows[1] = factor, factor * special.eval_jacobi(1, mu, m, z)
    for n in range(2, terms):
        s = 2 * n + mu + m
        nearer = (s - 1) * (s * (s - 2) * z + mu**2 - m**2) * rows[n - 1]
        rows[n] = (nearer - 2 * (n + mu - 1) * (n + m - 1) * s * rows[n - 2]) / (2 * n * (s - n) * (s - 2))
    return rows


def _scales(mu: float, terms: int) -> Array:
    return 1 / (2**mu * special.poch(np.arange(terms) + 1, mu))


def _filter(terms: int) -> Array:
    """Damps the last terms, with which the boundary's singularity would ring throughout the ball."""
    return np.exp(-36 * (np.arange(terms) / terms) ** 16)


def _load(mu: float, m: float, terms: int) -> Array:
    """Returns the integrals of the radial basis functions."""
    return np.eye(1, terms)[0] * _scales(mu, 1) * special.beta(mu + 1, m + 1) / 2


def radial_exit_time(d: int, alpha: float, pull: float, diffusion: float = 0, terms: int = 400) -> Reference:
    """Solves (−Δ)^{α/2} u − ν Δu + pull · x·∇u = 1, for α > 1 or ν > 0.

    Far beyond d = 10, the series converges too slowly near the centre.
    """
    mu, m = 1 if diffusion else alpha / 2, d / 2 - 1
    n = np.arange(terms, dtype=np.float64)
    orders: Array = m + mu + 1 + 2 * n
    matrix = _bessel_products(orders, orders, 2 * mu + 1 - alpha)
    if diffusion:
        matrix += diffusion * _bessel_products(orders, orders, 1)
    # The transform of x·∇u is −(d + k ∂ₖ) û.
    matrix += pull * _bessel_products(orders, orders + 1, 2 * mu)
    matrix -= pull * _bessel_products(orders, orders, 2 * mu + 1) * (d + 2 * n)
    factors = _filter(terms) * _scales(mu, terms) * np.linalg.solve(matrix, _load(mu, m, terms))

    def u(x: Array) -> Array:
        squares = np.sum(x**2, axis=1)
        return factors @ _polynomials(mu, m, terms, 2 * squares - 1, (1 - squares) ** mu)

    return u


def _polar(x: Array, drift: Array) -> tuple[Array, Array]:
    """Returns the radii, and the angles from the drift's direction."""
    z = (x[:, 0] + 1j * x[:, 1]) * complex(drift[0], -drift[1]) / math.hypot(*drift)
    return np.abs(z), np.angle(z)


def disc_exit_time(alpha: float, drift: Array, terms: int = 256, modes: int = 80) -> Reference:
    """Solves (−Δ)^{α/2} u − b·∇u = 1 in the disc, for a constant b.

    μ is the least boundary exponent. For α < 1, u jumps where b points in. Then u = 0 is imposed weakly where
    b points out, by the upwind term ½ ∮ |b·n| u v.
    """
    speed, degrees = math.hypot(*drift), np.arange(modes)
    mu = 0 if alpha < 1 else alpha / 2 - (alpha == 1) * math.atan(speed) / math.pi
    orders = degrees[:, None] + mu + 1 + 2 * np.arange(terms)
    # The matrix is block tridiagonal in l. The upwind term has low rank, and gets further right sides.
    sides = np.zeros((modes, terms, 1 if mu else 1 + modes))
    sides[0, :, 0] = _load(mu, 0, terms)
    if not mu:
        sides[degrees, :, 1 + degrees] = 1
    eliminated: list[Array] = []
    lower = np.zeros((terms, terms))
    for degree, own in enumerate(orders):
        block = _bessel_products(own, own, 2 * mu + 1 - alpha)
        if degree:
            block -= lower @ eliminated[-1]
            sides[degree] -= lower @ sides[degree - 1]
        coupling = speed / 2 * _bessel_products(own, own + 1, 2 * mu)
        factored = linalg.lu_factor(block)
        eliminated.append(linalg.lu_solve(factored, -coupling * (1 if degree else 2)))
        sides[degree], lower = linalg.lu_solve(factored, sides[degree]), coupling.T
    for degree in range(modes - 2, -1, -1):
        sides[degree] -= eliminated[degree] @ sides[degree + 1]
    factors = sides[:, :, 0]
    if not mu:
        # The Fourier coefficients of |cos θ|.
        j = np.arange(2 * modes)
        cosine = 2 / math.pi * np.cos(math.pi * j / 2) / np.where(j == 1, 1, 1 - j**2)
        upwind = cosine[np.abs(degrees[:, None] - degrees)] + cosine[degrees[:, None] + degrees] * (
            degrees > 0
        )
        upwind, traces = speed / 2 * upwind, sides.sum(axis=1)
        fluxes = np.linalg.solve(np.eye(modes) + upwind @ traces[:, 1:], upwind @ traces[:, 0])
        factors = factors - sides[:, :, 1:] @ fluxes
    factors = factors * _filter(terms) * _scales(mu, terms) * np.where(degrees, 2, 1)[:, None]

    def u(x: Array) -> Array:
        r, angles = _polar(x, drift)
        return (1 - r**2) ** mu * sum(
            row @ _polynomials(mu, degree, terms, 2 * r**2 - 1, r**degree) * np.cos(degree * angles)
            for degree, row in enumerate(factors)
        )

    return u


def brownian_disc_exit_time(drift: Array, modes: int = 30) -> Reference:
    """Solves −Δu − b·∇u = 1 in the disc: u + b·x/|b|² is exp(−b·x/2) times a series of Bessel functions."""
    speed, degrees = math.hypot(*drift), np.arange(modes)[:, None]
    factors = np.where(degrees, 2, 1) * special.ivp(degrees, speed / 2) / special.iv(degrees, speed / 2)

    def u(x: Array) -> Array:
        r, angles = _polar(x, drift)
        series = np.sum(factors * special.iv(degrees, speed * r / 2) * np.cos(degrees * angles), axis=0)
        return (np.exp(-x @ drift / 2) * series - x @ drift / speed) / speed

    return u
