"""`estimate` with a drift or a diffusion: its bias, and its efficiency beside Euler's scheme in NumPy."""

import math
from functools import partial
from typing import Any

import numpy as np

import fraclap as fl
from benchmarks.measuring import print_header, print_row, short, timed
from benchmarks.selection import Selection
from fraclap.checks import Array

# Mean exit times of the unit ball from |x| = ½, by Galerkin's method or collocation: d, α, terms, u, walks.
ROWS: dict[str, tuple[int, float, dict[str, Any], float, int]] = {
    "interval, α=1.5, b = −x": (1, 1.5, {"drift": "-x"}, 0.81981722, 10**7),
    "interval, α=1, b = −x": (1, 1, {"drift": "-x"}, 1.13830620, 2**20),
    "interval, α=0.5, b = −x": (1, 0.5, {"drift": "-x"}, 1.17380016, 10**7),
    "interval, α=1.5, b = x − x³": (1, 1.5, {"drift": "x - x^3"}, 0.51444239, 2**18),
    "interval, α=1.5, κ=0.05, b = −x": (1, 1.5, {"drift": "-x", "intensity": 0.05}, 45.6819, 2**15),
    "interval, α=0.6, ν=¼, b = x − 5x³": (
        1,
        0.6,
        {"drift": "x - 5*x^3", "diffusion": 0.25},
        0.86406421,
        2**18,
    ),
    "disc, α=1.5, b = −x": (2, 1.5, {"drift": "-x"}, 0.43403943, 2**18),
    "disc, α=1, ν=½": (2, 1, {"diffusion": 0.5}, 0.22037716, 2**18),
    "ball, d=10, α=1.5, b = −x": (10, 1.5, {"drift": "-x"}, 0.10644210, 2**17),
}
_AIM = 1e-3  # The relative total error at which the methods are compared.
_EULER_WALKS = 2**19


def _estimate(d: int, alpha: float, terms: dict[str, Any], M: int, threads: int | None = None) -> Any:
    problem = fl.Problem(fl.Ball(d), alpha, f=1, **terms)
    return timed(partial(fl.estimate, problem, np.eye(d)[:1] / 2, M, sampler=fl.Sampler(threads=threads)))


def bias(selection: Selection) -> None:
    """The errors are relative. The standard error includes the bound of the bias."""
    print_header("Problem", "Walks", "Error", "Standard error", "Steps a walk", "Seconds")
    for name, (d, alpha, terms, exact, M) in selection.rows(ROWS):
        result, seconds = _estimate(d, alpha, terms, M)
        errors = (short(each / exact) for each in (result.value[0] - exact, result.stderr[0]))
        print_row(name, short(M), *errors, round(result.steps / M), f"{seconds:.0f}")


def euler_times(alpha: float, h: float, M: int) -> Array:
    """Exit times of dX = −X dt + dL from (−1, 1), by steps of h with Chambers–Mallows–Stuck's jumps."""
    rng, x, counts = np.random.default_rng(0), np.full(M, 0.5), []
    while n := len(x):
        angle = np.pi * (rng.random(n) - 0.5)
        if alpha == 1:
            jumps = np.tan(angle)
        else:
            jumps = np.sin(alpha * angle) / np.cos(angle) ** (1 / alpha)
            jumps *= (np.cos((1 - alpha) * angle) / rng.standard_exponential(n)) ** (1 / alpha - 1)
        x = (1 - h) * x + h ** (1 / alpha) * jumps
        x = x[np.abs(x) < 1]
        counts.append(n - len(x))
    return np.repeat(h * np.arange(1, len(counts) + 1), counts)


def efficiency(selection: Selection) -> None:
    """Seconds on one core for a relative error of 1e-3, scaled from shorter runs.

    Euler's bias is measured at one h, and falls like √h for α > 1 and like h otherwise. Its h and its number
    of walks are the cheapest pair for that root mean square error.
    """
    print_header("Problem", "fraclap", "Euler: bias at h = 0.02", "Its best h", "Euler", "Ratio")
    for name, (d, alpha, terms, exact, _) in selection.rows(dict(list(ROWS.items())[:3])):
        result, seconds = _estimate(d, alpha, terms, 2**19, threads=1)
        # The steps shrink as the walks grow in number.
        ours = seconds * (result.stderr[0] / exact / _AIM) ** 2.5
        times, seconds = timed(partial(euler_times, alpha, 0.02, _EULER_WALKS))
        order, error = 0.5 if alpha > 1 else 1, abs(times.mean() / exact - 1)
        allowed = _AIM / math.sqrt(1 + 2 * order)
        shorter = (error / allowed) ** (1 / order)
        theirs = seconds * shorter * times.var() / exact**2 / len(times) / (_AIM**2 - allowed**2)
        print_row(
            name, f"{ours:.0f}", short(error), short(0.02 / shorter), short(theirs), f"{theirs / ours:.0f}"
        )


TABLES = {"bias": bias, "efficiency": efficiency}
