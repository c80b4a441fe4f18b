"""The accuracy, time and memory of `solve` with its defaults, on every case: the worst of some seeds.

python scripts/benchmark_accuracy.py [--seeds 3] [--table smooth|shapes|others] [--only TEXT]
"""

import argparse
import math
import time

from accuracy_cases import TABLES, Case, Reference
from measuring import forget_peak_memory, peak_megabytes, print_header, print_row, short

import fraclap as fl
from fraclap.surrogate.solve import warm_up

# By dimension, and for a mesh: the nodes of the rules that measure an error where u is not known.
_REFERENCE_NODES, _MESH_NODES, _REFERENCE_POINTS = {2: 2**14, 3: 2**13}, 2**10, 768


def measure(case: Case, seeds: int) -> None:
    solutions, seconds = [], 0.0
    forget_peak_memory()
    for seed in range(seeds):
        start, problem = time.perf_counter(), case.build()
        solutions.append(fl.solve(problem, seed))
        seconds = max(seconds, time.perf_counter() - start)
    megabytes = peak_megabytes()
    if problem.exact is None:
        nodes = _MESH_NODES if isinstance(problem.domain, fl.Mesh) else _REFERENCE_NODES[case.d]
        reference = Reference(problem, _REFERENCE_POINTS, nodes, guide=solutions[0])
    else:
        reference = Reference(problem)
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
        short(reference.error_of(worst)) + ("" if reference.is_exact else f" (≤ {short(at_most)})"),
        f"{short(worst.error.rel_l2)} ({short(worst.error.low)} to {short(worst.error.high)})",
        f"{covered}/{seeds}",
        f"{seconds:.0f} ({case.seconds_allowed})",
        f"{megabytes:.0f}",
        "yes" if is_met else "NO",
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--table", action="append", choices=TABLES, help="repeatable")
    parser.add_argument("--only", action="append", help="the cases whose name contains this; repeatable")
    arguments = parser.parse_args()
    warm_up()
    for table in arguments.table or TABLES:
        print_header(
            "Problem", "Method", "Target", "Error", "Its estimate (95%)", "Covered", "Seconds (allowed)",
            "Peak MB", "Met",
        )  # fmt: skip
        for case in TABLES[table]:
            if not arguments.only or any(text in str(case) for text in arguments.only):
                measure(case, arguments.seeds)


if __name__ == "__main__":
    main()
