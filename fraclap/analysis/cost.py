"""Estimates the cost of evaluating a field, in nominal nanoseconds a point.

It counts operations and never reads a clock, so that the machine's load cannot change a result.
"""

import re
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any

import numpy as np

from fraclap.checks import Array, Field, read_only
from fraclap.formulas.formula import Formula
from fraclap.problems.fields import Constant

# A formula's overhead, and the cost of an arithmetic operation, an elementary function and a special one.
_FORMULA, _OPERATION, _FUNCTION, _SPECIAL = 12, 0.5, 3, 150
# A Python function: at least; a line that takes all points; a line for each point.
_PYTHON, _VECTORISED_LINE, _POINTWISE_LINE = 15, 0.2, 200
# What a loop over the points does in each turn is unknown, and often much.
_LEAST_FOR_A_LOOP = 1e4
_FEW, _MORE = 4, 20  # Lines are counted at these two numbers of points, to detect such a loop.


def cost_of(field: Field, points: Array) -> float:
    """Returns the cost of a field, which may be read at the `points`."""
    if (cost := _cost_of_formulas(field)) is not None:
        return cost
    if not len(points):
        return _PYTHON
    # The first call may import or compile something.
    _, few, more = (_lines(field, np.resize(points, (n, points.shape[1]))) for n in (_FEW, _FEW, _MORE))
    if (each := (more - few) // (_MORE - _FEW)) > 0:
        return max(_POINTWISE_LINE * each, _LEAST_FOR_A_LOOP)
    return _PYTHON + _VECTORISED_LINE * few


def _cost_of_formulas(field: Field) -> float | None:
    """Returns the cost of a field made of formulas, or None if it holds a Python function."""
    if isinstance(field, Constant):
        return 0.0
    if isinstance(field, Formula):
        operations, functions, special = (
            len(re.findall(pattern, field.written))
            for pattern in (r"[-+*/^<>]", r"\w\s*\(", r"(hyp\w+|mittag_leffler|beta)\s*\(")
        )
        return _FORMULA + _OPERATION * operations + _FUNCTION * functions + _SPECIAL * special
    if type(field).__module__.startswith("fraclap.") and hasattr(field, "inner"):
        costs = list(map(_cost_of_formulas, field.inner))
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
