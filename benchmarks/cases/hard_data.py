"""Fronts, jumps and data that are infinite at the boundary, with references that share no solver's code."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np
from scipy import integrate, special

import fraclap as fl
from benchmarks.cases.ball_modes import radial_modes
from fraclap.analysis.early_tails import ignoring_tails
from fraclap.checks import Array

Reference = Callable[..., Array]

# The tanh-sinh rule on (0, 1), which takes singularities at both ends.
_STEPS = np.arange(-36, 37) / 12
_NODES = special.expit(math.pi * np.sinh(_STEPS))
_WEIGHTS = math.pi * np.cosh(_STEPS) * _NODES * _NODES[::-1] / 12


def in_the_disc(alpha: float, f: Callable[[Array], Array], x: Array, is_half: bool = False) -> Array:
    """Integrates f against the unit disc's Green function, over the disc or over its half x₁ > 0."""
    constant = special.beta(alpha / 2, 1 - alpha / 2) / (2**alpha * math.pi * math.gamma(alpha / 2) ** 2)
    values = np.zeros(len(x))
    for row, point in enumerate(x):
        room = 1 - point @ point
        ends = [math.atan2(end - point[1], -point[0]) for end in (-1, 1)]
        turns = np.sort(np.append(ends, math.atan2(*point[::-1]) + np.arange(4) * math.pi / 2) % math.tau)
        for first, last in pairwise([*turns, turns[0] + math.tau]):
            angles = first + (last - first) * _NODES
            rays = np.column_stack([np.cos(angles), np.sin(angles)])
            along = rays @ point
            near, far = np.zeros(len(rays)), np.sqrt(along**2 + room) - along
            if is_half:
                crossing = np.where(point[0] * rays[:, 0] < 0, -point[0] / rays[:, 0], np.inf).clip(max=far)
                near, far = (near, crossing) if point[0] > 0 else (crossing, far)
            # In the variable ρ^α the kernel is bounded.
            low, high = near[:, None] ** alpha, far[:, None] ** alpha
            rho = (low + (high - low) * _NODES) ** (1 / alpha)
            y = point + rho[:, :, None] * rays[:, None]
            rooms = room * (1 - np.sum(y**2, axis=2))
            kept = rooms > 1e-15
            kernel = special.betainc(alpha / 2, 1 - alpha / 2, rooms[kept] / (rooms + rho**2)[kept])
            weights = (last - first) * _WEIGHTS[:, None] * (high - low) * _WEIGHTS / alpha
            values[row] += constant * np.sum(weights[kept] * kernel * f(y[kept]))
    return values


def _orthonormal_modes(
    d: int, alpha: float, terms: int
) -> tuple[Array, Callable[[Array], Array], Array, Array]:
    """Returns the unit ball's radial eigenvalues and modes, and a rule's squared radii and weights."""
    values, _, shapes = radial_modes(d, alpha, terms)
    z, weights = special.roots_jacobi(2 * terms, 0, d / 2 - 1)
    squares, kept = (z + 1) / 2, values > 0
    norms = np.sqrt(shapes(squares) ** 2 @ weights)[kept, None]
    return values[kept], lambda at: shapes(at)[kept] / norms, squares, weights


def radial_front(problem: fl.Problem, terms: int = 500) -> Reference:
    """Solves a radial reaction-diffusion problem in a ball, as ordinary equations for its modes."""
    radius, d = problem.domain.size, problem.d
    values, modes, squares, weights = _orthonormal_modes(d, problem.alpha, terms)
    rates, table, x = (
        values / radius**problem.alpha,
        modes(squares),
        radius * np.sqrt(squares)[:, None] * np.eye(1, d),
    )
    assert problem.initial is not None
    solved = integrate.solve_ivp(
        lambda _, a: table @ (weights * problem.f(x, u=a @ table)) - rates * a,
        (0, problem.T),
        table @ (weights * problem.initial(x)),
        "BDF",
        jac=np.diag(-rates),
        rtol=1e-9,
        atol=1e-13,
        dense_output=True,
    )
    return lambda x, t: np.sum(solved.sol(t) * modes(np.sum(x**2, axis=1) / radius**2), axis=0)


def half_disc_in_time(alpha: float, x: Array, t: Array) -> Array:
    """Returns u for the initial data x₁ > 0 in the unit disc. The series is meant for t ≥ 0.05."""
    squares, angles, total = np.sum(x**2, axis=1), np.arctan2(x[:, 1], x[:, 0]), np.zeros(len(x))
    nodes, weights = special.roots_legendre(400)
    r, weights = (nodes + 1) / 2, weights * (nodes + 1)
    for degree in (0, *range(1, 42, 2)):
        values, _, shapes = radial_modes(2 + 2 * degree, alpha, 120 if degree < 4 else 40)
        table, kept = shapes(r**2) * r**degree, values > 0
        factors = (table @ weights / (table**2 @ weights))[kept]
        radial = (
            factors @ (np.exp(-np.outer(values[kept], t)) * shapes(squares)[kept]) * squares ** (degree / 2)
        )
        total += radial * np.cos(degree * angles) * np.sinc(degree / 2) / (1 if degree else 2)
    return total


def fisher(d: int, radius: float, T: float) -> fl.Problem:
    return fl.Problem(fl.Ball(d, radius), 1.5, "u*(1-u)", initial="exp(-r^2)", T=T)


def allen_cahn_front(radius: float, T: float) -> fl.Problem:
    """Two fronts between u = 1 and u = −1, which move towards each other."""
    return fl.Problem(
        fl.Ball(1, radius), 1.5, "u - u^3", initial=f"(2*exp(-r^2/16) - 1)*(1 - r^2/{radius**2})^2", T=T
    )


@dataclass(frozen=True)
class HardCase:
    """A problem, what builds its reference, and the time from which its error counts."""

    name: str
    problem: fl.Problem
    reference: Callable[[fl.Problem], Reference]
    target: float
    seconds_allowed: float
    earliest: float = 0.0

    def error_of(self, u: fl.Solution, count: int = 2000) -> float:
        """Returns the relative L2 error."""
        problem, rng = self.problem, np.random.default_rng(1)
        places = [problem.domain.sample_evaluation(count, rng)]
        places += [rng.uniform(self.earliest, problem.T, count)] if problem.T else []
        exact = self.reference(problem)(*places)
        with ignoring_tails():
            return float(np.linalg.norm(u(*places) - exact) / np.linalg.norm(exact))


def _infinite(alpha: float, f: str) -> HardCase:
    problem = fl.Problem(fl.Ball(2), alpha, f)
    return HardCase(
        f"f = {f}, disc, α={alpha}", problem, lambda _: partial(in_the_disc, alpha, problem.f), 1e-6, 60
    )


def _half_disc(alpha: float) -> HardCase:
    reference = partial(in_the_disc, alpha, lambda y: np.ones(len(y)), is_half=True)
    return HardCase(
        f"f = x1>0, disc, α={alpha}",
        fl.Problem(fl.Ball(2), alpha, "x1>0"),
        lambda _: reference,
        5e-5,
        math.inf,
    )


CASES = [
    HardCase("Fisher–KPP, interval of radius 100, T=10", fisher(1, 100, 10), radial_front, 1e-4, 60),
    HardCase("Fisher–KPP, disc of radius 20, T=5", fisher(2, 20, 5), radial_front, 1e-3, 180),
    HardCase("Allen–Cahn, interval of radius 30, T=10", allen_cahn_front(30, 10), radial_front, 1e-4, 60),
    HardCase(
        "Logistic growth, unit interval, T=1",
        fl.Problem(fl.Ball(1), 1.5, "u - u^2", initial="1 - r^2", T=1),
        radial_front,
        1e-5,
        10,
    ),
    _infinite(1.2, "(1 - r^2)^-0.25"),
    _infinite(0.5, "x1*(1 - r^2)^-0.25"),
    _infinite(1.5, "cos(x1 + 2*x2)*(1 - r^2)^-0.6"),
    *map(_half_disc, (0.5, 1.0, 1.5)),
    HardCase(
        "initial = x1>0, disc, α=1.5, t ≥ 0.05",
        fl.Problem(fl.Ball(2), 1.5, initial="x1>0", T=1),
        lambda _: partial(half_disc_in_time, 1.5),
        1e-3,
        math.inf,
        0.05,
    ),
]
