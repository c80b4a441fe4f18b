"""Potentials, nonlinear sources and eigenvalues, with the defaults.

python scripts/benchmark_reaction.py [solve] [eigen] [--seed 0] [--only TEXT]
"""

import argparse
from functools import partial

import numpy as np
from measuring import forget_peak_memory, peak_megabytes, print_header, print_row, short, timed
from reaction_cases import CASES, EIGEN_CASES, SECONDS_ALLOWED, EigenCase, ReactionCase, error_of

import fraclap as fl


def solve_row(case: ReactionCase, seed: int) -> None:
    forget_peak_memory()
    problem = case.build()
    u, seconds = timed(partial(fl.solve, problem, seed))
    megabytes, (error, at_most) = peak_megabytes(), error_of(u, problem)
    print_row(
        case.name,
        u.history.method,
        short(case.target),
        short(error) + f" (≤ {short(at_most)})" * (at_most > error),
        short(u.error.high),
        f"{seconds:.0f}",
        f"{megabytes:.0f}",
        "yes" if at_most <= case.target and seconds <= SECONDS_ALLOWED else "NO",
    )


def eigen_row(case: EigenCase, seed: int) -> None:
    k = max(len(case.values), 1)
    modes, seconds = timed(partial(fl.eigen, case.domain(), case.alpha, k, seed=seed))
    bars = modes.errors / modes.values
    errors = np.abs(modes.values / case.values - 1) if case.values else bars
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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", help="both, if none is named")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", default="", help="the cases whose name contains this")
    arguments = parser.parse_args()
    # Loads the kernels.
    fl.solve(CASES[0].build(), M=256, P=512)
    if "solve" in (arguments.tables or ["solve"]):
        print_header("Problem", "Method", "Target", "Error", "Its bound (95%)", "Seconds", "Peak MB", "Met")
        for case in CASES:
            if arguments.only in case.name:
                solve_row(case, arguments.seed)
    if "eigen" in (arguments.tables or ["eigen"]):
        print_header(
            "Domain",
            "k",
            "λ₁",
            "Target",
            "Error",
            "Its bar (95%)",
            "Covered",
            "Functions' bound",
            "Seconds",
            "Met",
        )
        for eigen_case in EIGEN_CASES:
            if arguments.only in eigen_case.name:
                eigen_row(eigen_case, arguments.seed)


if __name__ == "__main__":
    main()
