"""Fields: the functions of x, and perhaps of t and u, that an equation has as data."""

import dataclasses
import numbers
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from fraclap.checks import Array, Field, field_values, finite_array
from fraclap.errors import InputError
from fraclap.formulas.formula import Formula
from fraclap.formulas.parameters import with_parameters
from fraclap.geometry.domain import Domain
from fraclap.operators.varying_order import VaryingOrder
from fraclap.problems.places import PointMasses
from fraclap.problems.symbols import first_index, is_symbolic
from fraclap.variables import Declared, is_timed, takes_u

FieldLike = float | str | Field

ADD_TIME = "give the problem `initial` and T"


@dataclass(frozen=True)
class Constant(Declared):
    """A field that the walk can integrate without evaluating it. A `formula` gives it by parameters."""

    value: float
    formula: Formula | None = dataclasses.field(default=None, compare=False, repr=False)

    def description(self) -> list[float]:
        return [self.value]

    def __call__(self, points: Array, t: object = None) -> Array:
        return np.full(len(points), self.value)


class Extension(Declared):
    """A field that reads the `inner` one at other points. Results and files show the inner one."""

    inner: tuple[Field]


def as_given(field: Any) -> Any:
    return field.inner[0] if isinstance(field, Extension) else field


def as_field(
    name: str,
    value: FieldLike,
    d: int,
    alpha: Any,
    beta: float | None = None,
    parameters: Mapping[str, float] | None = None,
    first: int = 1,
) -> Field:
    """Returns a number, a formula or a function as a field. It may depend on t only if there is a `beta`.

    A field that has values for its parameters already takes those that `parameters` name, and keeps the rest.
    A SymPy expression counts its coordinates from `first`, unless it shows otherwise.
    """
    parameters = parameters or {}
    if name == "g" and isinstance(alpha, VaryingOrder):
        alpha = alpha.formula or np.nan
    if isinstance(value, Constant) and value.formula:
        value = value.formula
    if isinstance(value, str):
        value = Formula(value, d=d, alpha=alpha, name=name, beta=beta, parameters=parameters)
    elif isinstance(value, Formula):
        value = value.with_values(parameters)
    elif is_symbolic(value):
        from fraclap.problems.symbolic import as_formula

        value = as_formula(name, value, d, alpha, beta, parameters, first_index({name: value}, d, first))
    elif getattr(value, "shape", None) == ():
        value = float(finite_array(name, value))  # type: ignore[arg-type]
    if isinstance(value, Formula) and value.is_constant:
        return Constant(float(value(np.zeros((1, value.d)))[0]), value if value.parameters else None)
    if isinstance(value, numbers.Real):
        return Constant(float(finite_array(name, float(value))))
    if callable(value):
        if beta is None and is_timed(value):
            cause = "which the order may not" if name == "alpha" else f"but the problem is steady: {ADD_TIME}"
            raise InputError(f"{name} depends on t, {cause}")
        if name != "f" and takes_u(value):
            raise InputError(
                f"{name} depends on u, which only f may" + ": write the term into f" * (name == "c")
            )
        return with_parameters(name, value, parameters, d)
    raise InputError(f"{name} must be a number, a formula or a function of an (n, d) array, got {value!r}")


def is_zero(field: Field) -> bool:
    return isinstance(field, Constant) and field.value == 0


def constant_part(field: Field) -> float:
    """Returns the value of a constant field, and 0 for any other."""
    return field.value if isinstance(field, Constant) else 0.0


def exterior_values(
    domain: Domain, g: Field, points: Array, prefer_unmoved: bool = False, t: Array | None = None
) -> Array:
    """Returns g at points that the domain does not contain, without ever reading it inside.

    Points of the boundary move a few roundings outwards, since g may be undefined or jump there. With
    `prefer_unmoved`, those that are not inside stay where they are if g has a value there.
    """
    if isinstance(g, Constant) or not len(points):
        return field_values("g", g, points)
    moved = off_boundary(domain, points)
    values = field_values("g", g, moved, t=t)
    if prefer_unmoved and moved is not points:
        rows = np.flatnonzero((moved != points).any(axis=1) & (domain.signed_distance(points) >= 0))
        with suppress(InputError):
            values[rows] = field_values("g", g, points[rows], t=None if t is None else t[rows])
    return values


def off_boundary(domain: Domain, points: Array) -> Array:
    """Returns the points, with those that are not clearly outside moved a few roundings outwards."""
    if (unclear := domain.signed_distance(points) <= domain.resolution).any():
        points = points.copy()
        points[unclear] = domain.just_outside(points[unclear])
    return points


def initial_values(initial: Field, points: Array) -> Array:
    """Returns the initial data. A field that depends on t, as the solution's formula does, is read at 0."""
    if isinstance(initial, PointMasses):
        return initial.infinities(points)
    return field_values("initial", initial, points, t=np.zeros(len(points)))


@dataclass(frozen=True)
class Mixture:
    """The sum of `factors` times the `inner` fields."""

    factors: tuple[float, ...]
    inner: tuple[Field, ...]

    def __call__(self, points: Array) -> Array:
        return np.sum(
            [a * np.asarray(field(points)) for a, field in zip(self.factors, self.inner, strict=True)], axis=0
        )


class _AtTime:
    def __init__(self, field: Field, time: float) -> None:
        self.inner, self._time = (field,), time

    def __call__(self, points: Array) -> Array:
        return self.inner[0](points, t=np.full(len(points), self._time))


def at_time(field: Field, t: float) -> Field:
    """Returns the field at one time, as a field of x alone."""
    return _AtTime(field, t) if is_timed(field) else field
