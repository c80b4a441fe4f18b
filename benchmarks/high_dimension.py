"""Many dimensions without a symmetry: the accuracy, time and memory of the defaults, the worst of some seeds.

Where u has no closed form, the first run walks a reference, and keeps it in .reference_cache/.
"""

from dataclasses import replace
from functools import partial

import fraclap as fl
from benchmarks.accuracy import table
from benchmarks.cases.accuracy import Reference
from benchmarks.cases.high_dimension import SLOW_DATA, cases
from benchmarks.measuring import interval, over_seeds, print_header, print_row, short
from benchmarks.selection import Selection
from fraclap.geometry.shapes.presets import cube
from fraclap.timing import clock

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


TABLES = SEEDED = {
    "solve": partial(table, cases(1.5)),
    "eigenfunction": eigenfunction,
    "forecast": forecast,
    **{f"alpha_{alpha}": partial(table, cases(alpha)) for alpha in _ALPHAS[1:]},
}
