"""Many dimensions without a symmetry: the accuracy, time and memory of the defaults, the worst of some seeds.

Where u has no closed form, the first run walks a reference, and keeps it in .reference_cache/.
The table `references` does only that, and checks each against another walk.
"""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import stats

import fraclap as fl
from benchmarks.accuracy import table
from benchmarks.baseline_walk import baseline_scores
from benchmarks.cases.accuracy import Reference
from benchmarks.cases.cube_mode import CubeMode
from benchmarks.cases.high_dimension import SLOW_DATA, basket, cases
from benchmarks.measuring import interval, over_seeds, print_header, print_row, short
from benchmarks.selection import Selection
from fraclap.geometry.shapes.presets import cube
from fraclap.problems.problem import is_plain
from fraclap.timing import clock

_ALPHAS, _EIGENFUNCTION_TARGET, _SECONDS, _MEGABYTES = (1.5, 0.5, 1.9), 0.03, 120, 4000
_CHECKING_WALKS = 2**20
_DELTAS_TARGET, _DELTAS_SECONDS = 0.01, 20


def references(selection: Selection) -> None:
    """The references share their walk with `solve`. Others, which do not, would show a bias of it."""
    print_header("Reference", "Target", "Resolves", "Checked by", "Relative difference")
    for case in cases(1.5):
        if not selection.has(str(case)) or (reference := case.reference()).is_exact:
            continue
        problem, x, rng = case.build(), reference.points[:, : case.d], np.random.default_rng(0)
        M, values = _CHECKING_WALKS // len(x), np.mean(reference.values, axis=0)
        if is_plain(problem):
            name, other = "NumPy", np.array([baseline_scores(problem, each, M, rng)[0].mean() for each in x])
        else:
            sampler = fl.Sampler(walk="centred")
            name, other = "Centred", fl.estimate(problem, x, M, sampler=sampler, **reference.times).value
        shares = (other - values) * values / np.mean(values**2)
        print_row(
            case,
            short(case.target) if case.target < np.inf else "",
            short(reference.resolution),
            f"{name} walks",
            f"{short(shares.mean())} ± {short(shares.std() / np.sqrt(len(x)))}",
        )


def eigenfunction(selection: Selection) -> None:
    print_header(
        "First eigenfunction", "Target", "Error", "Its estimate (95%)", "Covered", "Eigenvalue", "By Ritz",
        "Seconds", "Peak MB", "Met",
    )  # fmt: skip
    for name, alpha in selection.rows({f"cube, d=10, α={alpha}": alpha for alpha in _ALPHAS}):
        runs, seconds, megabytes = over_seeds(partial(fl.eigen, cube(10), alpha, 1, 0.0), selection.seeds(3))
        mode, functions = CubeMode(10, alpha), [pairs.functions[0] for pairs in runs]
        errors = [mode.error_of(u) for u in functions]
        covered = sum(u.error.low <= each <= u.error.high for u, each in zip(functions, errors, strict=True))
        worst = runs[np.argmax(errors)]
        error = worst.functions[0].error
        is_met = max(errors) <= _EIGENFUNCTION_TARGET and seconds <= _SECONDS and megabytes < _MEGABYTES
        print_row(
            name,
            short(_EIGENFUNCTION_TARGET),
            short(max(errors)),
            f"{short(error.rel_l2)} ({interval(error)})",
            f"{covered}/{len(runs)}",
            f"{worst.values[0]:.5g} ± {short(worst.errors[0])}",
            f"{mode.value:.5g}",
            f"{seconds:.0f}",
            f"{megabytes:.0f}",
            "yes" if is_met else "NO",
        )


def deltas(selection: Selection) -> None:
    print_header(
        "The basket's deltas", "Target", "Largest standard error", "Deltas", "Differences of values",
        "Within 1.96 errors", "Seconds", "Peak MB", "Met",
    )  # fmt: skip
    for name, alpha in selection.rows({f"deltas, cube, d=10, α={alpha}": alpha for alpha in _ALPHAS}):
        problem, x = basket(cube(10), alpha), np.full(10, 0.1)
        # The deltas are equal, so each is a tenth of the slope along the diagonal. These are of fourth order.
        weights = np.array([1, -8, 8, -1]) / (12 * 0.1) / 10
        line = fl.estimate(problem, x + 0.1 * np.array([[-2], [-1], [1], [2]]), 2**21)
        reference, noise = weights @ line.value, float(np.linalg.norm(weights * line.stderr))
        work = partial(_gradient, problem, x)
        runs, seconds, megabytes = over_seeds(work, selection.seeds(3))
        slopes, errors = np.array([[est.gradient, est.gradient_stderr] for est in runs]).transpose(1, 0, 2)
        covered = np.abs(slopes - reference) <= 1.96 * np.hypot(errors, noise)
        # Intervals of 95% miss more often than this in about one run of a hundred.
        covers = np.sum(~covered) <= stats.binom.ppf(0.99, covered.size, 0.05)
        share = errors.max() / reference
        print_row(
            name,
            short(_DELTAS_TARGET),
            short(share),
            f"{slopes.min():.4f} to {slopes.max():.4f}",
            f"{reference:.4f} ± {short(noise)}",
            f"{covered.sum()} of {covered.size}",
            f"{seconds:.1f}",
            f"{megabytes:.0f}",
            "yes" if share <= _DELTAS_TARGET and covers and seconds <= _DELTAS_SECONDS else "NO",
        )


def _gradient(problem: fl.Problem, x: np.ndarray, seed: int) -> fl.Estimate:
    return fl.estimate(problem, x, seed=seed, gradient=True)


class _Forecast(fl.Monitor):
    """Notes when the forecast was made, and for how many seconds in all."""

    def __init__(self) -> None:
        self._start = clock()

    def time_forecast(self, seconds: float) -> None:
        self.made_at = clock() - self._start
        self.seconds = self.made_at + seconds


def forecast(selection: Selection) -> None:
    print_header(
        "Problem", "Error", "Its estimate (95%)", "M, P", "Forecast at", "Forecast", "Seconds", "Peak MB"
    )  # fmt: skip
    for case in (SLOW_DATA, replace(SLOW_DATA, problem="plane wave", d=1000)):
        for seed in selection.seeds(1) if selection.has(str(case)) else ():
            problem, told = case.build(), _Forecast()
            (u,), seconds, megabytes = over_seeds(partial(fl.solve, problem, monitor=told), [seed])
            print_row(
                case,
                short(Reference(problem, 2000).error_of(u)),
                f"{short(u.error.rel_l2)} ({interval(u.error)})",
                f"{u.history.M:,}, {u.history.P:,}",
                *(f"{each:.0f}" for each in (told.made_at, told.seconds, seconds, megabytes)),
            )


SEEDED = {
    "solve": partial(table, cases(1.5)),
    "eigenfunction": eigenfunction,
    "deltas": deltas,
    "forecast": forecast,
    **{f"alpha_{alpha}": partial(table, cases(alpha)) for alpha in _ALPHAS[1:]},
}
TABLES = {"references": references, **SEEDED}
