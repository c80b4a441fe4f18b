"""A problem's data as short text."""

import re

from fraclap.checks import Field, brief
from fraclap.formulas.formula import Formula
from fraclap.formulas.parameters import WithParameters
from fraclap.operators.operator import Operator
from fraclap.problems.fields import Constant, as_given, is_zero
from fraclap.problems.places import PointMasses
from fraclap.problems.problem import Problem, used_parameters
from fraclap.problems.vector_fields import VectorField


def data_in_words(problem: Problem) -> str:
    """Writes the data for a figure's title."""
    fields = {"f": problem.f, "g": as_given(problem.g), "c": None if is_zero(problem.c) else problem.c}
    fields |= {"b": problem.drift, "ν": Constant(problem.diffusion) if problem.diffusion else None}
    fields |= {
        "κ": None if problem.intensity == 1 else Constant(problem.intensity),
        "initial": problem.initial,
        "ψ": problem.obstacle,
    }
    texts = [f"{name} = {_in_words(field)}" for name, field in fields.items() if field is not None]
    texts += [f"{name} = {value:.6g}" for name, value in used_parameters(problem).items()]
    return ", ".join(texts + [f"{len(problem.sources)} point source(s)"] * bool(problem.sources))


def order_in_words(alpha: float | str) -> str:
    return alpha[:40] + "…" * (len(alpha) > 40) if isinstance(alpha, str) else f"{alpha:g}"


def operator_in_words(operator: Operator | str) -> str:
    if isinstance(operator, str):
        return operator
    arguments = (f"{name}={brief(value)}" for name, value in operator.arguments().items() if name[0] != "_")
    return f"{type(operator).__name__}({', '.join(arguments)})"


def _in_words(field: Field) -> str:
    if isinstance(field, Constant):
        return f"{field.value:.4g}"
    if isinstance(field, Formula | VectorField):
        text = re.sub(
            r"\d*\.\d{5,}", lambda number: f"{float(number[0]):.4g}", getattr(field, "written", field.text)
        )
        return text[:50] + "…" * (len(text) > 50)
    if isinstance(field, PointMasses):
        return brief(field)
    return getattr(
        field.func if isinstance(field, WithParameters) else field, "__name__", "<lambda>"
    ).replace("<lambda>", "a function")
