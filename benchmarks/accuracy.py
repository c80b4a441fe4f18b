"""The accuracy, time and memory of `solve` with its defaults, on every case: the worst of some seeds."""

import math
from collections.abc import Sequence
from functools import partial

import fraclap as fl
from benchmarks.cases.accuracy import CASES, Case
from benchmarks.measuring import interval, over_seeds, print_header, print_row, short, with_bound
from benchmarks.selection import Selection


def measure(case: Case, seeds: range, network: fl.Network | None = None) -> None:
    solutions, seconds, megabytes = over_seeds(
        lambda seed: fl.solve(case.build(), seed, network=network), seeds
    )
    reference = case.reference(solutions[0])
    worst = max(solutions, key=reference.error_of)
    at_most = max(reference.error_of(u, 2) for u in solutions)
    covered = sum(
        u.error.low <= reference.error_of(u, 2) and reference.error_of(u, -2) <= u.error.high
        for u in solutions
    )
    is_met = at_most <= case.target and seconds <= case.seconds_allowed and megabytes < 4000
    print_row(
        case,
        worst.history.method,
        short(case.target) if case.target < math.inf else "",
        with_bound(reference.error_of(worst), at_most),
        f"{short(worst.error.rel_l2)} ({interval(worst.error)})",
        f"{covered}/{len(seeds)}",
        f"{seconds:.0f} ({case.seconds_allowed})",
        f"{megabytes:.0f}",
        "yes" if is_met else "NO",
    )


def table(cases: Sequence[Case], selection: Selection, network: fl.Network | None = None) -> None:
    print_header(
        "Problem", "Method", "Target", "Error", "Its estimate (95%)", "Covered", "Seconds (allowed)",
        "Peak MB", "Met",
    )  # fmt: skip
    for case in cases:
        if selection.has(str(case)):
            measure(case, selection.seeds(3), network)


# A particular solution would leave nothing of a manufactured problem to the network.
_NETWORK = fl.Network(particular=False)
TABLES = SEEDED = {name: partial(table, cases, network=_NETWORK) for name, cases in CASES.items()}
