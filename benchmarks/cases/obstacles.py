"""Obstacle problems with known solutions, and finite differences on a line. No code is the solver's."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import linalg, special

import fraclap as fl
from fraclap.checks import Array


def _factor(d: int, alpha: float) -> float:
    """Returns (−Δ)^{α/2} (1 − r²)₊^{α/2} in the unit ball."""
    return 2**alpha * math.gamma(1 + alpha / 2) * math.gamma((d + alpha) / 2) / math.gamma(d / 2)


def manufactured(d: int, alpha: float) -> fl.Problem:
    """u is the mean exit time of the unit ball, and touches the obstacle where r ≤ 1/2."""
    u = f"(1 - r^2)^(alpha/2) / {_factor(d, alpha)!r}"
    obstacle = f"{u} - max(r^2 - 1/4, 0) / 2"
    return fl.Problem(fl.Ball(d), alpha, f="1 - 5*max(1/2 - r, 0)", obstacle=obstacle, exact=u)


def paraboloid(d: int, alpha: float, centre: float = 0.0, radius: float = 0.5) -> fl.Problem:
    """Returns a problem with f = 0, whose u leaves a paraboloid like distance^(1 + α/2).

    u is the Riesz potential of (1 − y²)₊^{1−α/2}, for y = (x − `centre` e₁) / `radius`, and g continues it.
    """

    def squares(x: Array) -> Array:
        return np.sum((x - centre * np.eye(d)[0]) ** 2, axis=1) / radius**2

    def obstacle(x: Array) -> Array:
        return 1 - (d - alpha) / d * squares(x)

    def u(x: Array) -> Array:
        y, a, c = np.maximum(squares(x), 1), (d - alpha) / 2, 2 + (d - alpha) / 2
        tail = y**-a * special.hyp2f1(a, 1 - alpha / 2, c, 1 / y) / special.hyp2f1(a, 1 - alpha / 2, c, 1)
        return np.where(y > 1, alpha / d * tail, obstacle(x))

    return fl.Problem(fl.Ball(d), alpha, g=u, obstacle=obstacle, exact=u)


def differences(
    n: int, alpha: float, drift: float = 0, diffusion: float = 0, c: float = 0
) -> tuple[Array, Array]:
    """Returns n points of (−1, 1), and the matrix of Ortigueira's centred differences, for g = 0."""
    h, k = 2 / (n + 1), np.arange(n - 1)
    column = np.cumprod(
        [math.gamma(1 + alpha) / math.gamma(1 + alpha / 2) ** 2, *((k - alpha / 2) / (k + 1 + alpha / 2))]
    )
    up = np.eye(n, k=1)
    matrix = linalg.toeplitz(column) / h**alpha + (c + 2 * diffusion / h**2) * np.eye(n)
    return h * np.arange(1, n + 1) - 1, matrix - diffusion / h**2 * (up + up.T) - drift / (2 * h) * (
        up - up.T
    )


def complementary(matrix: Array, known: Array, lower: Array, u: Array) -> Array:
    """Solves min(matrix u − known, u − lower) = 0 by Howard's policy iteration, from a first u."""
    free = u > lower
    for _ in lower:
        u = np.where(free, 0, lower)
        u[free] = np.linalg.solve(matrix[np.ix_(free, free)], (known - matrix @ u)[free])
        if np.array_equal(free, free := matrix @ u - known < u - lower):
            break
    return u


def steady_on_a_line(
    psi: Callable[[Array], Array], alpha: float, n: int = 511, **terms: float
) -> tuple[Array, Array]:
    """Returns n points and u at them, for f = g = 0. Extrapolation removes the error of first order in h."""
    x, u, found = np.zeros(1), np.zeros(1), []
    while len(x) < 2 * n + 1:
        finer, matrix = differences(2 * len(x) + 1, alpha, **terms)
        x, u = (
            finer,
            complementary(matrix, 0 * finer, psi(finer), psi(finer) + np.interp(finer, x, u - psi(x))),
        )
        found.append(u)
    return x[1::2], found[-1][1::2] if terms.get("diffusion") else 2 * found[-1][1::2] - found[-2]


def timed_on_a_line(
    x: Array,
    matrix: Array,
    psi: Callable[..., Array],
    initial: Array,
    T: float,
    steps: int,
    beta: float = 1,
    known: Array | float = 0.0,
) -> Array:
    """Returns u at the times T k / `steps`, k ≥ 1, by Grünwald–Letnikov steps, or at β = 1 Euler's."""
    weights = np.cumprod([1, *(1 - (beta + 1) / np.arange(1, steps + 1))]) * (steps / T) ** beta
    u, matrix = [np.maximum(initial, psi(x, 0))], matrix + weights[0] * np.eye(len(x))
    for k in range(1, steps + 1):
        past = weights[k:0:-1] @ (np.array(u) - u[0]) - weights[0] * u[0]
        u.append(complementary(matrix, known - past, psi(x, T * k / steps), u[-1]))
    return np.array(u[1:])


def cgmy_put(n: int, option: Any) -> tuple[Array, Array]:
    """Returns points, and the American put of the gallery's module `option` at its 8 times T k / 8.

    The matrix has CGMY's exponent at the wavenumber of second differences. There are n points for each unit
    of log 2, and n steps in time.
    """

    def exponent(k: Any) -> Any:
        powers = (option.RATE - 1j * k) ** option.Y + (option.RATE + 1j * k) ** option.Y
        return (option.C * special.gamma(-option.Y) * (powers - 2 * option.RATE**option.Y)).real

    h = math.log(2) / n
    x = math.log(option.STRIKE) + h * np.arange(-5 * n, 2 * n)
    row = np.fft.ifft(exponent(2 / h * np.sin(np.pi * np.arange(2**16) / 2**16))).real[: len(x)]
    slopes = (np.eye(len(x), k=1) - np.eye(len(x), k=-1)) / (2 * h)
    matrix = (
        option.INTEREST * np.eye(len(x)) - linalg.toeplitz(row) - (option.INTEREST - exponent(-1j)) * slopes
    )
    payoff = np.maximum(option.STRIKE - np.exp(x), 0)
    inside = (math.log(option.PRICES[0]) + h / 2 < x) & (x < math.log(option.PRICES[1]))
    known, own = -matrix[inside][:, ~inside] @ payoff[~inside], payoff[inside]
    u = timed_on_a_line(x[inside], matrix[inside][:, inside], lambda x, t: own, own, option.T, n, 1, known)
    return x[inside], u[n // 8 - 1 :: n // 8]
