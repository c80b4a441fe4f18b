"""References for c = Z / |x − p|^s in the unit ball and in all of space, which share no code with the solver.

Those in the ball are Rayleigh–Ritz values on Dyda's modes (1 − r²)^{α/2} Pₙ(2r² − 1). The cusp of u makes
their error a series in powers of the number of modes, which Richardson's extrapolation removes.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy import linalg, special

import fraclap as fl
from fraclap.checks import Array

_SIZES = (192, 256, 384, 512, 768, 1024)


def _jacobi(a: float, b: float, count: int, z: Array) -> Array:
    """Returns Jacobi's polynomials at z = 2y − 1, orthonormal for the weight (1 − y)^a y^b on (0, 1)."""
    rows, n = [np.ones(len(z)), special.eval_jacobi(1, a, b, z)], np.arange(count)
    for k in range(2, count):
        s = 2 * k + a + b
        nearer = (s - 1) * (s * (s - 2) * z + a**2 - b**2) * rows[-1]
        rows.append((nearer - 2 * (k + a - 1) * (k + b - 1) * s * rows[-2]) / (2 * k * (s - k) * (s - 2)))
    squares = (2 * n + a + b + 1) * special.poch(n + b + 1, a) / special.poch(n + 1, a)
    return np.array(rows) * np.sqrt(squares)[:, None]


def _modes(d: int, alpha: float, count: int, z: Array) -> Array:
    """Returns the modes' polynomials, scaled so that the operator's matrix is the identity."""
    n, half = np.arange(count), alpha / 2
    rates = 2**alpha * special.poch(n + 1, half) * special.poch(n + d / 2, half)
    return _jacobi(half, d / 2 - 1, count, z) / np.sqrt(rates)[:, None]


def _rule(d: int, count: int, power: float, order: float) -> tuple[Array, Array]:
    """Returns Gauss's rule for (1 − r²)^power r^−order. SciPy's weights are too coarse to extrapolate."""
    z = special.roots_jacobi(count + 1, power, b := (d - order) / 2 - 1)[0]
    return z, 1 / np.sum(_jacobi(power, b, count + 1, z) ** 2, axis=0)


def _matrix(d: int, alpha: float, count: int, order: float) -> Array:
    z, weights = _rule(d, count, alpha, order)
    return (values := _modes(d, alpha, count, z)) * weights @ values.T


def _extrapolated(values: Callable[[int], Array], d: int, alpha: float, Z: float, order: float) -> Array:
    """For the cusp r^γ the first power is d − α + 2γ. The others exceed it by multiples of γ and of 1."""
    cusp = alpha - order
    steps = sorted({round(j * cusp + k, 9) for j in range(len(_SIZES)) for k in range(len(_SIZES))})
    powers = np.array([0, *(d - alpha + 2 * cusp + np.array(steps[: len(_SIZES) - 1]))])
    return linalg.solve((_SIZES[0] / np.array(_SIZES)[:, None]) ** powers, [values(n) for n in _SIZES])[0]


def eigenvalues(d: int, alpha: float, k: int, Z: float = -1, order: float = 1) -> Array:
    """Returns the lowest k, for a pole at the centre. Angular degree l is like d + 2l dimensions."""
    found: list[float] = []
    for degree in range(min(k, 2 if d == 1 else 4)):

        def lowest(n: int, e: int = d + 2 * degree) -> Array:
            mass = _matrix(e, alpha, n, 0)
            shifted = np.eye(n) + Z * _matrix(e, alpha, n, order) + 100 * mass
            return 1 / linalg.eigvalsh(mass, shifted)[: -k - 1 : -1] - 100

        copies = math.comb(d + degree - 1, d - 1) - (math.comb(d + degree - 3, d - 1) if degree > 1 else 0)
        found += copies * _extrapolated(lowest, d + 2 * degree, alpha, Z, order).tolist()
    return np.sort(found)[:k]


def solution(d: int, alpha: float, r: Array, Z: float = -1, order: float = 1, t: float = math.inf) -> Array:
    """Returns u at radii from 0.3 to 0.9, for f = 1 and a pole at the centre. In time it starts from 0."""

    def values(n: int) -> Array:
        z, weights = _rule(d, n, alpha / 2, 0)
        matrix, load = np.eye(n) + Z * _matrix(d, alpha, n, order), _modes(d, alpha, n, z) @ weights
        factors = linalg.solve(matrix, load)
        if t < math.inf:
            times, shapes = linalg.eigh(_matrix(d, alpha, n, 0), matrix)
            factors -= shapes @ (np.exp(-t / np.maximum(times, 1e-300)) * (load @ shapes))
        # A filter restores fast convergence away from the cusp.
        return factors * np.exp(-36 * (np.arange(n) / n) ** 8) @ _modes(d, alpha, n, 2 * r**2 - 1)

    return _extrapolated(values, d, alpha, Z, order) * (1 - r**2) ** (alpha / 2)


def whole_space_eigenvalue(d: int, alpha: float, Z: float = -1, order: float = 1) -> float:
    """Returns the lowest eigenvalue in all of space, by Rayleigh–Ritz on Gaussians exp(−a r²)."""
    a = 1.6 ** np.arange(-40.0, 110)
    sums, products = np.add.outer(a, a), np.outer(a, a)
    mass = (2 * np.sqrt(products) / sums) ** (d / 2)
    matrix = special.poch(d / 2, alpha / 2) * (4 * products / sums) ** (alpha / 2)
    matrix = mass * (matrix + Z * special.poch(d / 2, -order / 2) * sums ** (order / 2))
    # Shifted, scaled and inverted, since the entries span many decades.
    shift = -20 * matrix.diagonal().min()
    scales = np.outer(*[np.diag(matrix + shift * mass) ** -0.5] * 2)
    return float(1 / linalg.eigvalsh(mass * scales, (matrix + shift * mass) * scales)[-1] - shift)


def moved_problem(
    pole: Sequence[float], alpha: float, Z: float = -1, order: float = 1
) -> tuple[fl.Problem, Array, Array]:
    """Returns the image of the centred problem with f = 1 that has this pole, some points, and u at them.

    The operator is covariant under the Möbius map of the ball that takes the pole to 0, whose stretch is J.
    """
    d, p = len(pole), np.array(pole, float)

    def J(x: Array) -> Array:
        return (1 - p @ p) / (1 - 2 * x @ p + (p @ p) * np.sum(x * x, axis=1))

    def r(x: Array) -> Array:
        return np.linalg.norm(x - p, axis=1) * np.sqrt(J(x) / (1 - p @ p))

    problem = fl.Problem(
        fl.Ball(d), alpha, lambda x: J(x) ** ((d + alpha) / 2), c=lambda x: Z * J(x) ** alpha / r(x) ** order
    )
    x = problem.domain.sample_evaluation(512, np.random.default_rng(0))
    x = x[(r(x) > 0.3) & (r(x) < 0.9)]
    return problem, x, J(x) ** ((d - alpha) / 2) * solution(d, alpha, r(x), Z, order)
