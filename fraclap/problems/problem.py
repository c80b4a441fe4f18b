"""The equation as a record: a domain, an order and the data."""

import numbers
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from fraclap.checks import Array, Field, describe_point, field_values, finite_array, order, positive_number
from fraclap.errors import InputError
from fraclap.geometry.domain import Domain
from fraclap.problems.formula import Formula

FieldLike = float | str | Field


@dataclass(frozen=True)
class Constant:
    """A field that the walk can integrate without evaluating it."""

    value: float

    def __call__(self, points: Array) -> Array:
        return np.full(len(points), self.value)


class Pole:
    """A point outside the domain near which g grows like |x − location|^(−order).

    Args:
        location: The point, which must lie off the boundary.
        order: Positive, and below d.
    """

    def __init__(self, location: ArrayLike, order: float) -> None:
        self.location = finite_array("a pole's location", location)
        self.order = positive_number("a pole's order", order)


class Problem:
    """The equation (−Δ)^{α/2} u = f in a domain, with u = g outside it.

    A field is a number, a formula, or a function from an (n, d) array to (n,), which may be called from
    several threads at once.

    Args:
        domain: Where the equation holds.
        alpha: The order, 0 < α < 2. It is 2s, if you know the operator as (−Δ)^s.
        f: The source, a field that is read only inside the domain.
        g: The exterior data, a field that is read only outside.
        exact: The solution, if known. It only serves to report errors: the solver never reads it.
        poles: The `Pole`s of g.
    """

    def __init__(
        self,
        domain: Domain,
        alpha: float,
        f: FieldLike = 0.0,
        g: FieldLike = 0.0,
        exact: FieldLike | None = None,
        poles: Sequence[Pole] = (),
    ) -> None:
        if not isinstance(domain, Domain):
            raise InputError(f"domain must be a Domain such as Ball(d=2), got {domain!r}")
        self.domain = domain
        self.d = domain.d
        self.alpha = order(alpha)
        self.f = as_field("f", f, self.d, self.alpha)
        self.g = as_field("g", g, self.d, self.alpha)
        self.exact = None if exact is None else as_field("exact", exact, self.d, self.alpha)
        self.poles = _checked_poles(poles, domain)


def as_field(name: str, value: FieldLike, d: int, alpha: float) -> Field:
    if isinstance(value, str):
        formula = Formula(value, d=d, alpha=alpha, name=name)
        if not formula.is_constant:
            return formula
        value = formula(np.zeros((1, d)))[0]
    if isinstance(value, numbers.Real):
        return Constant(float(finite_array(name, float(value))))
    if callable(value):
        return value
    raise InputError(f"{name} must be a number, a formula or a function of an (n, d) array, got {value!r}")


def is_zero(field: Field) -> bool:
    return isinstance(field, Constant) and field.value == 0


def checked_problem(problem: Problem) -> Problem:
    if not isinstance(problem, Problem):
        raise InputError(f"problem must be a Problem, got {problem!r}")
    return problem


def exterior_values(domain: Domain, g: Field, points: Array, prefer_unmoved: bool = False) -> Array:
    """Returns g at points that the domain does not contain, without ever reading it inside.

    Points of the boundary move a few roundings outwards, since g may be undefined or jump there. With
    `prefer_unmoved`, those that are not inside stay where they are if g has a value there.
    """
    if isinstance(g, Constant) or not len(points):
        return field_values("g", g, points)
    distance = domain.signed_distance(points)
    unclear = distance <= domain.resolution
    if not unclear.any():
        return field_values("g", g, points)
    moved = points.copy()
    moved[unclear] = domain.just_outside(points[unclear])
    values = field_values("g", g, moved)
    if prefer_unmoved:
        on_boundary = unclear & (distance >= 0)
        with suppress(InputError):
            values[on_boundary] = field_values("g", g, points[on_boundary])
    return values


def _checked_poles(poles: Sequence[Pole], domain: Domain) -> tuple[Pole, ...]:
    if not isinstance(poles, Sequence) or not all(isinstance(pole, Pole) for pole in poles):
        raise InputError(f"poles must be a list of Pole(location, order), got {poles!r}")
    for index, pole in enumerate(poles):
        if pole.location.shape != (domain.d,):
            raise InputError(f"a pole needs d = {domain.d} coordinates, got shape {pole.location.shape}")
        where = f"the pole at {describe_point(pole.location)}"
        if pole.order >= domain.d:
            raise InputError(f"{where} has order {pole.order}: g is integrable only below d = {domain.d}")
        if domain.signed_distance(pole.location[None])[0] < 1e-6 * domain.size:
            raise InputError(f"{where} must lie outside the domain and off its boundary")
        if any(np.array_equal(pole.location, other.location) for other in poles[:index]):
            raise InputError(f"{where} is declared twice")
    return tuple(poles)
