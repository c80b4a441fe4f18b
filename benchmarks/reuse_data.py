"""The table of further data for one `Solver`, against fresh solves."""

from functools import partial
from typing import Any

import numpy as np

import fraclap as fl
from benchmarks.cases.smooth_solutions import shifted_bubbles
from benchmarks.measuring import print_header, print_row, short, timed
from benchmarks.selection import Selection
from fraclap.geometry.shapes.presets import lshape

FIRST = fl.Problem(lshape(), 1.5, f=1)
_BUBBLES = shifted_bubbles(lshape(), 1.5)
DATA: dict[str, dict[str, Any]] = {
    "f = 1 + x1": {"f": "1 + x1"},
    "f = cos(x2)": {"f": "cos(x2)"},
    "f = x2 sin(5 x1)": {"f": "x2 * sin(5*x1)"},
    "g = exp(−r²)": {"f": 0, "g": "exp(-r^2)"},
    "g = cos(x2)": {"f": 0, "g": "cos(x2)"},
    "f and g of bubbles": {"f": _BUBBLES.f, "g": _BUBBLES.g},
    "f = abs(x1)": {"f": "abs(x1)"},
}
_SPEEDUP, _WORSE = 30, 3


def further_data(selection: Selection) -> None:
    """The errors are `u.error.rel_l2`, but for the bubbles, whose solution is known.

    The first solve's seconds leave out its error estimate. So do those of a fresh `solve`.
    """
    print_header(
        "Data", "Seconds", "First solve over that", "Fresh solve over that", "Error", "Fresh error", "Met"
    )
    if not (rows := selection.rows(DATA)):
        return
    # Loads the libraries and the compiled kernels.
    fl.Solver(FIRST, M=256, P=512).solve(f="x1")
    solver, first = timed(partial(fl.Solver, FIRST, selection.first_seed))
    points = FIRST.domain.sample_interior(20_000, np.random.default_rng(0))
    for name, data in rows:
        u, seconds = timed(partial(solver.solve, **data))
        fresh, whole = timed(partial(fl.solve, FIRST.replace(**data), selection.first_seed))
        errors = [each.error.rel_l2 for each in (u, fresh)]
        if data.get("g") is _BUBBLES.g and _BUBBLES.exact:
            exact = _BUBBLES.exact(points)
            errors = [
                float(np.linalg.norm(each(points) - exact) / np.linalg.norm(exact)) for each in (u, fresh)
            ]
        ratios = (f"{each / seconds:.0f}" for each in (first, whole - fresh.history.seconds_error))
        is_met = first >= _SPEEDUP * seconds and errors[0] <= _WORSE * errors[1]
        print_row(name, f"{seconds:.2f}", *ratios, *map(short, errors), "yes" if is_met else "NO")
    print(f"\nThe first solve took {first:.0f} s.")
