"""Derivatives in a parameter, and fits of parameters to noisy values."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.polynomial import chebyshev

import fraclap as fl
from benchmarks.cases.lshape_exit_times import lshape_exit_time
from benchmarks.cases.measurements import ball_exit_time, ball_exit_time_slope, breakthrough
from benchmarks.measuring import print_header, print_row, short, timed
from benchmarks.selection import Selection
from fraclap.checks import Array
from fraclap.geometry.shapes.presets import lshape
from fraclap.problems.parameters import range_of, value_of, with_values
from fraclap.solvers.inference import Inference, Observations

_DATA_SETS = 200


def lshape_slope(x: Array, alpha: float = 1.5, degree: int = 7, layers: int = 8) -> Array:
    """Returns ∂u/∂α for f = 1, from spectral elements. They have no noise, so the step can be small."""
    above, below = (lshape_exit_time(alpha + h, degree=degree, layers=layers)(x) for h in (1e-3, -1e-3))
    return (above - below) / 2e-3


def _growing_slope(x: Array, t: Array) -> Array:
    return (1 + t**2) * (1 - x[:, 0] ** 2) ** 0.75 * np.log(1 - x[:, 0] ** 2) / 2


_SHAPE = "(1 - x1^2)^(alpha/2)"
GROWING = fl.Problem(fl.Ball(1), 1.5, f=f"2*t*{_SHAPE} + (1 + t^2)*gamma(alpha + 1)", initial=_SHAPE, T=1)
DERIVATIVES: dict[str, tuple[fl.Problem, Callable[..., Array], float | None]] = {
    "Disc, f=1, α=1.5": (fl.Problem(fl.Ball(2), 1.5, f=1), partial(ball_exit_time_slope, alpha=1.5), 1e-5),
    "Disc, f=1, α=2": (fl.Problem(fl.Ball(2), 2, f=1), partial(ball_exit_time_slope, alpha=2), 1e-5),
    "Interval, u = (1 + t²)(1 − x²)^{α/2}, α=1.5": (GROWING, _growing_slope, None),
    "L-shape, f=1, α=1.5": (fl.Problem(lshape(), 1.5, f=1), lshape_slope, 1e-3),
}


def derivatives(selection: Selection) -> None:
    print_header("∂u/∂α", "Target", "Error", "Its estimate", "Order", "Seconds, with the first solve", "Met")
    for name, (problem, reference, target) in selection.rows(DERIVATIVES):
        rng = np.random.default_rng(1)
        places = [problem.domain.sample_interior(4000, rng), *[rng.random(4000)] * bool(problem.T)]
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".* is one-sided")
            slope, seconds = timed(lambda: fl.Solver(problem).derivative("alpha"))  # noqa: B023
        exact = reference(*places)
        error = float(np.linalg.norm(slope(*places) - exact) / np.linalg.norm(exact))
        aim, met = (short(target), "yes" if error <= target else "no") if target else ("", "")
        print_row(name, aim, short(error), short(slope.error), slope.order, f"{seconds:.1f}", met)


@dataclass(frozen=True)
class FitCase:
    """The `problem` holds the start. `exact` gives the values without noise, at the `true` parameters."""

    problem: fl.Problem
    true: dict[str, float]
    points: Array
    t: Array | None
    exact: Callable[[], Array]
    noise: float
    seconds: float

    def data(self, count: int) -> Array:
        exact = self.exact()
        return exact + np.random.default_rng(0).normal(0, self.noise, (count, len(exact)))


_SENSORS, _TIMES = fl.Ball(2).sample_interior(30, np.random.default_rng(0)), np.linspace(0.05, 1.5, 30)
DISC = FitCase(
    fl.Problem(fl.Ball(2), 0.6, f=1, intensity=3),
    {"alpha": 1.3, "intensity": 0.7},
    _SENSORS,
    None,
    partial(ball_exit_time, _SENSORS, 1.3, 0.7),
    0.01,
    30,
)
BREAKTHROUGH = FitCase(
    fl.Problem(
        fl.Ball(1),
        1.8,
        initial="exp(-30*(x1 - 0.5)^2)",
        T=1.5,
        drift="b",
        intensity=0.1,
        parameters={"b": 0.4},
    ),
    {"alpha": 1.5, "b": 1.0},
    np.array([-0.3]),
    _TIMES,
    partial(breakthrough, -0.3, _TIMES, 1.5, 1.0, 0.1),
    0.01,
    120,
)
FITS = {"α and κ, 30 values in the disc": DISC, "α and b, 30 times of a breakthrough curve": BREAKTHROUGH}


def coverage(
    case: FitCase, found: dict[str, float], errors: dict[str, float], count: int, **sizes: int
) -> Array:
    """Returns the share of `count` data sets in which each interval holds the true value.

    They go through the search and the intervals of `fit`, with sigma unknown. The model is a polynomial
    through real solves at 3 × 3 values of the parameters, within three half-widths of those `found`.
    """
    names, middle, reach = list(found), np.array([*found.values()]), 3 * np.array([*errors.values()])
    seen = partial(Observations, sigma=None, names=names)
    solver = fl.Solver(with_values(case.problem, found), **sizes)
    u, grid = solver.solve(), np.stack(np.meshgrid(*[chebyshev.chebpts1(3)] * 2), axis=-1).reshape(-1, 2)
    problems = [with_values(case.problem, dict(zip(names, middle + reach * z, strict=True))) for z in grid]
    solved = np.array([solver._nearby(each)(case.points, case.t) for each in problems])
    factors = np.linalg.solve(chebyshev.chebvander2d(grid[:, 0], grid[:, 1], [2, 2]), solved)

    def model(p: tuple) -> Array:
        x, y = (p - middle) / reach
        return chebyshev.chebvander2d(x, y, [2, 2])[0] @ factors

    (low, high), held = np.transpose([range_of(name) for name in names]), []
    for values in case.data(count + 1)[1:]:
        inference = Inference(seen(values, low=low, high=high), model, u.error.high)
        best = inference.best(middle)
        widths, _ = inference.half_widths(best, u.error.high * np.sqrt(np.mean(solved**2)))
        held.append(np.abs(best - [*case.true.values()]) <= widths)
    return np.mean(held, axis=0)


def fits(selection: Selection) -> None:
    columns = "Start", "True", "Found", "Seconds", "Target", f"Coverage in {_DATA_SETS} data sets", "Met"
    print_header("Fit", *columns)
    for name, case in selection.rows(FITS):
        names, problem = list(case.true), case.problem
        fit, seconds = timed(partial(fl.fit, problem, case.points, case.data(1)[0], names, case.t))
        shares = coverage(case, fit.values, fit.errors, _DATA_SETS)
        print_row(
            name,
            ", ".join(f"{value_of(problem, each):g}" for each in names),
            ", ".join(f"{each:g}" for each in case.true.values()),
            ", ".join(f"{fit.values[each]:.3f} ± {fit.errors[each]:.3f}" for each in names),
            f"{seconds:.1f}",
            case.seconds,
            ", ".join(f"{share:.1%}" for share in shares),
            "yes" if seconds <= case.seconds and all(0.9 <= share <= 0.99 for share in shares) else "no",
        )
