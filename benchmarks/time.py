"""Problems in time: the accuracy of `solve` with its defaults, and the walks."""

import math
from functools import partial

import numpy as np

import fraclap as fl
from benchmarks.cases.time import CASES, TimeCase, bubble_in_time, error_of, survival_in_ball
from benchmarks.measuring import (
    best_seconds,
    interval,
    over_seeds,
    print_header,
    print_row,
    short,
    timed,
    with_bound,
)
from benchmarks.selection import Selection
from fraclap.geometry.shapes.presets import cube
from fraclap.problems.examples import decaying_wave, survival

_AIM, _POINT, _TIME = 1e-3, np.array([[0.5, 0.0]]), 0.3
_EULER_STEPS, _EULER_WALKS = 24, 2**20


def solve(selection: Selection) -> None:
    for case in (CASES[0], CASES[-3]):
        fl.solve(case.build(), M=256, P=512)
    print_header(
        "Problem", "Target", "Error", "`u.error` on [0, T] (95%)", "Seconds (allowed)", "Peak MB", "Met"
    )
    for case in CASES:
        if selection.has(case.name):
            _solve_row(case, selection.seeds(1))


def _solve_row(case: TimeCase, seeds: range) -> None:
    problem = case.build()
    solutions, seconds, megabytes = over_seeds(partial(fl.solve, problem), seeds)
    (error, at_most), u = max(
        ((error_of(u, problem, case.earliest), u) for u in solutions), key=lambda pair: pair[0]
    )
    is_met = at_most <= case.target and seconds <= case.seconds_allowed
    print_row(
        case.name + f", t ≥ {case.earliest}" * bool(case.earliest),
        short(case.target),
        with_bound(error, at_most),
        interval(u.error),
        f"{seconds:.0f} ({case.seconds_allowed})",
        f"{megabytes:.0f}",
        "yes" if is_met else "NO",
    )


def bias(selection: Selection) -> None:
    print_header("Problem", "Error", "Standard error", "Ratio", "Steps a walk", "Seconds")
    problems = {
        "Survival, disc, α=1.5, β=1": survival(fl.Ball(2), 1.5),
        "Bubble × a cubic in t, disc, α=1, β=0.5": bubble_in_time(fl.Ball(2), 1.0, 0.5),
        "Decaying wave, ball, d=21, α=0.5, β=1": decaying_wave(fl.Ball(21), 0.5),
        "Decaying wave, ball, d=5, α=1.5, β=1": decaying_wave(fl.Ball(5), 1.5),
        "Decaying wave, cube, d=6, α=1.5, β=0.5": decaying_wave(cube(6), 1.5, beta=0.5),
    }
    for name, problem in selection.rows(problems):
        x, t = 0.5 * np.eye(1, problem.d), np.array([_TIME])
        result, seconds = timed(partial(fl.estimate, problem, x, 10**8, t=t))
        exact = problem.exact(x, t=t) if problem.exact else survival_in_ball(2, 1.5, 1)(x, t)
        error, stderr = (result.value - exact)[0], result.stderr[0]
        steps = result.steps / result.walks[0]
        print_row(
            name, short(error), short(stderr), f"{error / stderr:.2f}", f"{steps:.1f}", f"{seconds:.0f}"
        )


def euler_survival(alpha: float, steps: int, walks: int, rng: np.random.Generator) -> float:
    """Moves by exact stable increments, and looks for the exit after each."""
    x, rho = np.repeat(_POINT.T, walks, axis=1), alpha / 2
    for _ in range(steps):
        angles = np.pi * rng.random(len(x[0]))
        kanter = np.sin(rho * angles) ** rho * np.sin((1 - rho) * angles) ** (1 - rho) / np.sin(angles)
        variances = 2 * (_TIME / steps * kanter / rng.exponential(size=len(angles)) ** (1 - rho)) ** (1 / rho)
        x += np.sqrt(variances) * rng.standard_normal(x.shape)
        x = x.compress(x[0] ** 2 + x[1] ** 2 < 1, axis=1)
    return x.shape[1] / walks


def euler(selection: Selection) -> None:
    print_header(
        "α", f"Euler's bias at {_EULER_STEPS} steps", "Steps it needs", "Its seconds", "`estimate`", "Ratio"
    )
    rng, one_core = np.random.default_rng(0), fl.Sampler(threads=1)
    for _, alpha in selection.rows({str(alpha): alpha for alpha in (0.5, 1.0, 1.5, 1.9)}):
        exact, power = float(survival_in_ball(2, alpha, 1)(_POINT, np.array([_TIME]))[0]), min(1, 1 / alpha)
        batches = 64 * (4 if alpha < 1 else 1)
        batch = partial(euler_survival, alpha, _EULER_STEPS, _EULER_WALKS // 32, rng)
        value, seconds = np.mean([timed(batch) for _ in range(batches)], axis=0)
        bias, a_step = value - exact, seconds / (_EULER_WALKS / 32 * _EULER_STEPS)
        # The cheapest split of the squared error between bias and noise.
        steps = math.ceil(_EULER_STEPS * (abs(bias) * math.sqrt(1 + 2 * power) / _AIM) ** (1 / power))
        needed = a_step * steps * exact * (1 - exact) / _AIM**2 * (1 + 1 / (2 * power))
        walk = partial(fl.estimate, survival(fl.Ball(2), alpha), _POINT, sampler=one_core, t=_TIME)
        M = math.ceil(2**17 * (walk(2**17).stderr[0] / _AIM) ** 2)
        (own,) = best_seconds(partial(walk, M), repeats=3)
        print_row(alpha, short(bias), f"{steps:,}", f"{needed:.3g}", f"{own:.3g}", f"{needed / own:,.0f}")


def times(selection: Selection) -> None:
    print_header("Disc, α=1.5", "Seconds: t = 1", "10 times", "100 times", "100 times, apart")
    problems = {
        "Survival": survival(fl.Ball(2), 1.5),
        "f and g vary in x": fl.Problem(fl.Ball(2), 1.5, "cos(x1)", "cos(x2)", initial=0, T=1),
        "The initial data vary": fl.Problem(fl.Ball(2), 1.5, initial="cos(x1)", T=1),
        "All vary, in x and t": bubble_in_time(fl.Ball(2), 1.5, 1),
    }
    for name, problem in selection.rows(problems):
        walk = partial(fl.estimate, problem, _POINT, 2**19)
        walk(t=1)
        shared = [timed(partial(walk, t=np.arange(1, count + 1) / count))[1] for count in (1, 10, 100)]
        apart = 25 * sum(timed(partial(walk, t=t))[1] for t in (0.125, 0.375, 0.625, 0.875))
        print_row(name, *(f"{seconds:.2f}" for seconds in shared), f"{apart:.0f}")


def steps(selection: Selection) -> None:
    alphas = (0.5, 1.0, 1.5, 1.9, 1.99)
    print_header("d", *(f"α={alpha}" for alpha in alphas))
    for _, d in selection.rows({str(d): d for d in (2, 10, 100)}):
        results = [
            fl.estimate(survival(fl.Ball(d), alpha), 0.5 * np.eye(1, d), 1024, t=_TIME) for alpha in alphas
        ]
        print_row(d, *(f"{result.steps / 1024:.1f}" for result in results))


TABLES = {table.__name__: table for table in (solve, bias, euler, times, steps)}
SEEDED = ["solve"]
