"""Many dimensions without a symmetry: the accuracy, time and memory of the defaults, the worst of some seeds.

Where u has no closed form, the first run walks a reference, and keeps it in .reference_cache/.
"""

from functools import partial

import fraclap as fl
from benchmarks.accuracy import table
from benchmarks.cases.high_dimension import cases
from benchmarks.measuring import interval, over_seeds, print_header, print_row, short
from benchmarks.selection import Selection
from fraclap.geometry.shapes.presets import cube

_ALPHAS, _EIGENFUNCTION_TARGET, _SECONDS, _MEGABYTES = (1.5, 0.5, 1.9), 0.03, 120, 4000


def eigenfunction(selection: Selection) -> None:
    print_header(
        "First eigenfunction", "Target", "Its estimate (95%)", "Eigenvalue", "Seconds", "Peak MB", "Met"
    )
    for name, alpha in selection.rows({f"cube, d=10, α={alpha}": alpha for alpha in _ALPHAS}):
        runs, seconds, megabytes = over_seeds(partial(fl.eigen, cube(10), alpha, 1, 0.0), selection.seeds(3))
        worst = max(runs, key=lambda pairs: pairs.functions[0].error.high)
        error = worst.functions[0].error
        is_met = error.high <= _EIGENFUNCTION_TARGET and seconds <= _SECONDS and megabytes < _MEGABYTES
        print_row(
            name,
            short(_EIGENFUNCTION_TARGET),
            f"{short(error.rel_l2)} ({interval(error)})",
            f"{worst.values[0]:.5g} ± {short(worst.errors[0])}",
            f"{seconds:.0f}",
            f"{megabytes:.0f}",
            "yes" if is_met else "NO",
        )


TABLES = SEEDED = {
    "solve": partial(table, cases(1.5)),
    "eigenfunction": eigenfunction,
    **{f"alpha_{alpha}": partial(table, cases(alpha)) for alpha in _ALPHAS[1:]},
}
