"""Potentials, nonlinear sources and eigenvalues, with the defaults: the worst of some seeds."""

from functools import partial
from typing import Any

import numpy as np

import fraclap as fl
from benchmarks.cases.reactions import CASES, EIGEN_CASES, SECONDS_ALLOWED, EigenCase, ReactionCase, error_of
from benchmarks.measuring import interval, over_seeds, print_header, print_row, short, with_bound
from benchmarks.selection import Selection
from fraclap.checks import Array


def solve_row(case: ReactionCase, seeds: range) -> None:
    problem = case.build()
    # A particular solution would leave nothing of these manufactured problems to the walks.
    solve = partial(fl.solve, problem, network=fl.Network(particular=False))
    solutions, seconds, megabytes = over_seeds(solve, seeds)
    (error, at_most), u = max(((error_of(u, problem), u) for u in solutions), key=lambda pair: pair[0])
    print_row(
        case.name,
        u.history.method,
        short(case.target),
        with_bound(error, at_most),
        interval(u.error),
        f"{seconds:.0f}",
        f"{megabytes:.0f}",
        "yes" if at_most <= case.target and seconds <= SECONDS_ALLOWED else "NO",
    )


def eigen_row(case: EigenCase, seeds: range) -> None:
    k = max(len(case.values), 1)

    def errors_of(modes: Any) -> Array:
        return np.abs(modes.values / case.values - 1) if case.values else modes.errors / modes.values

    runs, seconds, _ = over_seeds(lambda seed: fl.eigen(case.domain(), case.alpha, k, seed=seed), seeds)
    modes = max(runs, key=lambda modes: errors_of(modes).max())
    bars, errors = modes.errors / modes.values, errors_of(modes)
    print_row(
        case.name,
        k,
        f"{modes.values[0]:.{int(-np.log10(bars[0])) + 1}f}",
        short(case.target),
        short(errors.max()) if case.values else "",
        short(bars.max()),
        f"{np.sum(errors <= bars + case.precision)}/{k}" if case.values else "",
        short(max(u.error.high for u in modes.functions)),
        f"{seconds:.0f}",
        "yes" if errors.max() <= case.target and seconds <= SECONDS_ALLOWED else "NO",
    )


def _load_kernels() -> None:
    fl.solve(CASES[0].build(), M=256, P=512)


def solve(selection: Selection) -> None:
    _load_kernels()
    print_header("Problem", "Method", "Target", "Error", "`u.error` (95%)", "Seconds", "Peak MB", "Met")
    for case in CASES:
        if selection.has(case.name):
            solve_row(case, selection.seeds(1))


def eigen(selection: Selection) -> None:
    _load_kernels()
    print_header(
        "Domain", "k", "λ₁", "Target", "Error", "Its bar (95%)", "Covered", "Functions' bound", "Seconds",
        "Met",
    )  # fmt: skip
    for case in EIGEN_CASES:
        if selection.has(case.name):
            eigen_row(case, selection.seeds(1))


TABLES = SEEDED = {"solve": solve, "eigen": eigen}
