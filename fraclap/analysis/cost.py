"""Estimates the cost of evaluating a field, in nominal nanoseconds a point.

It counts operations, so that the machine's load cannot change a result. Only a time limit adds `MEASURED`.
"""

import re
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from contextvars import ContextVar
from typing import Any

import numpy as np

from fraclap.checks import Array, Field, read_only
from fraclap.formulas.formula import Formula
from fraclap.problems.fields import Constant

CHEAP = 200
"""What the default budgets allow a value to cost, besides a pass or two over its coordinates."""
MEASURED: ContextVar[tuple[tuple[Field, float], ...]] = ContextVar("measured", default=())
"""Fields that are too slow for the time limit of the current solve, and the costs that they are given."""

# A formula's overhead, and the cost of an arithmetic operation, an elementary function and a special one.
_FORMULA, _OPERATION, _FUNCTION, _SPECIAL = 12, 0.5, 3, 150
# A Python function: at least; a line that takes all points; a line for each point.
_PYTHON, _VECTORISED_LINE, _POINTWISE_LINE = 15, 0.2, 200
# What a loop over the points does in each turn is unknown, and often much.
_LEAST_FOR_A_LOOP = 1e4
_FEW, _MORE = 4, 20  # Lines are counted at these two numbers of points, to detect such a loop.


def cost_of(field: Field, points: Array, least_for_a_loop: float = _LEAST_FOR_A_LOOP) -> float:
    """Returns the cost of a field, which may be read at the `points`."""
    return max(_counted(field, points, least_for_a_loop), measured_cost(field))


def measured_cost(field: Field) -> float:
    """Returns the cost that a time limit has given to the field or to its parts, or 0."""
    own = [cost for each, cost in MEASURED.get() if each is field]
    return own[0] if own else sum(map(measured_cost, inner_of(field)))


def inner_of(field: Field) -> tuple[Field, ...]:
    return getattr(field, "inner", ()) if type(field).__module__.startswith("fraclap.") else ()


def _counted(field: Field, points: Array, least_for_a_loop: float) -> float:
    if (cost := _cost_of_formulas(field)) is not None:
        return cost
    if not len(points):
        return _PYTHON
    # The first call may import or compile something.
    _, few, more = (_lines(field, np.resize(points, (n, points.shape[1]))) for n in (_FEW, _FEW, _MORE))
    if (each := (more - few) // (_MORE - _FEW)) > 0:
        return max(_POINTWISE_LINE * each, least_for_a_loop)
    return _PYTHON + _VECTORISED_LINE * few


def _cost_of_formulas(field: Field) -> float | None:
    """Returns the cost of a field made of formulas, or None if it holds a Python function."""
    if isinstance(field, Constant):
        return 0.0
    if isinstance(field, Formula):
        if field.program.cost > CHEAP:
            return field.program.cost
        # A cheap one goes by its text, since the search, and so the keys of stored work, rest on that count.
        operations, functions, special = (
            len(re.findall(pattern, field.written))
            for pattern in (r"[-+*/^<>]", r"\w\s*\(", r"(hyp\w+|mittag_leffler|beta)\s*\(")
        )
        return min(_FORMULA + _OPERATION * operations + _FUNCTION * functions + _SPECIAL * special, CHEAP)
    if costs := list(map(_cost_of_formulas, inner_of(field))):
        return None if None in costs else sum(filter(None, costs))
    return None


def _lines(field: Field, points: Array) -> int:
    """Counts the lines that Python runs for one evaluation. A new thread has no tracer to displace."""
    events: list[str] = []

    def trace(frame: Any, event: str, argument: Any) -> Any:
        events.append(event)
        return trace

    def evaluate() -> None:
        with np.errstate(all="ignore"), suppress(Exception):
            sys.settrace(trace)
            field(read_only(points))

    with ThreadPoolExecutor(1) as pool:
        pool.submit(evaluate).result()
    return events.count("line")
