"""The equation as a record: a domain, an order and the data."""

import numbers
import re
import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np

from fraclap.checks import Array, Field, brief, field_values, finite_array, order, positive_number, time_order
from fraclap.errors import FraclapWarning, InputError
from fraclap.geometry.domain import Domain
from fraclap.problems.formula import Formula
from fraclap.problems.places import (
    PointSource,
    Pole,
    Spot,
    checked_places,
    checked_poles,
    checked_sources,
    depth_of,
)
from fraclap.variables import Declared, is_timed, takes_u

FieldLike = float | str | Field

_ADD_TIME = "give the problem `initial` and T"


class _NotGiven(float):
    """A zero that the user did not write."""


NOT_GIVEN = _NotGiven()


@dataclass(frozen=True)
class Constant(Declared):
    """A field that the walk can integrate without evaluating it."""

    value: float

    def __call__(self, points: Array, t: object = None) -> Array:
        return np.full(len(points), self.value)


class Problem:
    """The equation (−Δ)^{α/2} u + c u = f in a domain, with u = g outside it.

    With `initial` and `T` it is ∂ₜ^β u + (−Δ)^{α/2} u + c u = f for 0 < t ≤ T.

    A field is a number, a formula, a SymPy expression, or a function from an (n, d) array to (n,), which
    may be called from several threads at once. If it has a further parameter `t` without a default,
    that gets the n times. Likewise f may have a parameter `u`, which makes the equation nonlinear.

    Args:
        domain: Where the equation holds.
        alpha: The order, 0 < α < 2. It is 2s, if you know the operator as (−Δ)^s.
        f: The source, a field that is read only inside the domain.
        g: The exterior data, a field that is read only outside.
        exact: The solution, if known. It only serves to report errors: the solver never reads it.
        poles: The `Pole`s of f and of g.
        c: The potential, a field that is read only inside.
        sources: `PointSource`s, which add to f.
        spots: `Spot`s that hold narrow features. Up to d = 3, most are found without them.
        initial: u at t = 0, a field that is read only inside. It need not meet g at the boundary.
        T: The last time.
        beta: The order in time, 0 < β ≤ 1. Below 1 the derivative is Caputo's.
        guess: Where the iteration starts if a steady f depends on u, a field that is read only inside.
            It chooses among several solutions. If None, u starts as a typical value of g.
    """

    def __init__(
        self,
        domain: Domain,
        alpha: float,
        f: FieldLike = NOT_GIVEN,
        g: FieldLike = NOT_GIVEN,
        exact: FieldLike | None = None,
        poles: Sequence[Pole] = (),
        *,
        c: FieldLike = 0.0,
        sources: Sequence[PointSource] = (),
        spots: Sequence[Spot] = (),
        initial: FieldLike | None = None,
        T: float | None = None,
        beta: float = 1,
        guess: FieldLike | None = None,
    ) -> None:
        if not isinstance(domain, Domain):
            raise InputError(f"domain must be a Domain such as Ball(d=2), got {domain!r}")
        self.domain = domain
        self.d = domain.d
        self.alpha = order(alpha)
        self.beta = time_order(beta)
        self.T = _last_time(initial, T, self.beta)
        field = partial(as_field, d=self.d, alpha=self.alpha, beta=None if self.T is None else self.beta)
        self.f = field("f", f)
        self.g = field("g", g)
        self.c = field("c", c)
        self.guess = None if guess is None else field("guess", guess)
        self.exact = None if exact is None else field("exact", exact)
        self.initial = None if initial is None else field("initial", initial)
        self.poles = checked_poles(poles, domain)
        self.sources = checked_sources(sources, domain)
        self.spots: tuple[Spot, ...] = checked_places("spots", spots, Spot, domain)
        self._has_data = not (f is g is NOT_GIVEN and initial is None and not self.sources)
        if not is_plain(self) and (self.poles or self.sources):
            raise InputError(
                "poles and sources need a steady problem, with no c and no u in f: "
                "write a narrow bump into f or g instead"
            )
        if guess is not None and (self.T is not None or not takes_u(self.f)):
            raise InputError("guess needs a steady problem whose f depends on u: any other has one solution")

    def __repr__(self) -> str:
        data = "".join(f", {name}={text}" for name, text in _given(self).items())
        return f"{type(self).__name__}({self.domain!r}, alpha={self.alpha:g}{data})"


def data_in_words(problem: Problem) -> str:
    """Writes the data for a figure's title."""
    fields = {"f": problem.f, "g": problem.g, "c": None if is_zero(problem.c) else problem.c}
    fields["initial"] = problem.initial
    texts = [f"{name} = {_in_words(field)}" for name, field in fields.items() if field is not None]
    return ", ".join(texts + [f"{len(problem.sources)} point source(s)"] * bool(problem.sources))


def _in_words(field: Field) -> str:
    if isinstance(field, Constant):
        return f"{field.value:.4g}"
    if isinstance(field, Formula):
        text = re.sub(r"\d*\.\d{5,}", lambda number: f"{float(number[0]):.4g}", field.text)
        return text[:50] + "…" * (len(text) > 50)
    return getattr(field, "__name__", "<lambda>").replace("<lambda>", "a function")


def _given(problem: Problem) -> dict[str, str]:
    """Lists f, g, and whatever else differs from its default."""
    names = ("f", "g", "exact", "poles", "c", "sources", "spots", "initial", "T", "beta", "guess")
    values = {name: getattr(problem, name) for name in names}
    values = {name: each.value if isinstance(each, Constant) else each for name, each in values.items()}
    defaults = {"c": 0.0, "beta": 1.0, "poles": (), "sources": (), "spots": ()}
    return {name: brief(each) for name, each in values.items() if each != defaults.get(name)}


def note_if_without_data(problem: Problem, stacklevel: int) -> None:
    if not problem._has_data and is_zero(problem.f) and is_zero(problem.g):
        message = "the problem has no f and no g, so u is 0 everywhere: give a source or exterior data"
        warnings.warn(message, FraclapWarning, stacklevel=stacklevel)


def has_reaction(problem: Problem) -> bool:
    """Tells whether u also enters the equation point by point: through c, or through f."""
    return not is_zero(problem.c) or takes_u(problem.f)


def is_plain(problem: Problem) -> bool:
    """Tells whether the equation is just (−Δ)^{α/2} u = f(x)."""
    return problem.T is None and not has_reaction(problem)


def _last_time(initial: FieldLike | None, T: float | None, beta: float) -> float | None:
    if initial is None and T is None:
        if beta != 1:
            raise InputError(f"beta = {beta:g} is the order in time, but the problem is steady: {_ADD_TIME}")
        return None
    if initial is None:
        raise InputError(f"T = {T!r} needs `initial` too, which is u at t = 0")
    if T is None:
        raise InputError("`initial` needs T too, which is the last time")
    return positive_number("T", T)


def poles_of_g(problem: Problem) -> list[Pole]:
    return [pole for pole in problem.poles if depth_of(pole, problem.domain) < 0]


def poles_of_f(problem: Problem) -> list[Pole]:
    return [pole for pole in problem.poles if depth_of(pole, problem.domain) > 0]


def pole_reach(problem: Problem, pole: Pole) -> float:
    """Returns the radius of a ball around a pole of g that stays clear of the domain and of other poles."""
    gaps = [
        np.linalg.norm(pole.location - other.location) for other in poles_of_g(problem) if other is not pole
    ]
    return float(min([-0.8 * depth_of(pole, problem.domain), *(gap / 2 for gap in gaps)]))


def as_field(name: str, value: FieldLike, d: int, alpha: float, beta: float | None = None) -> Field:
    """Only a field of a problem in time, which has a `beta`, may depend on t."""
    if isinstance(value, str):
        value = Formula(value, d=d, alpha=alpha, name=name, beta=beta)
    elif type(value).__module__.startswith("sympy."):
        from fraclap.problems.symbolic import as_formula

        value = as_formula(name, value, d, alpha, beta)
    elif getattr(value, "shape", None) == ():
        value = float(finite_array(name, value))  # type: ignore[arg-type]
    if isinstance(value, Formula) and value.is_constant:
        value = value(np.zeros((1, d)))[0]
    if isinstance(value, numbers.Real):
        return Constant(float(finite_array(name, float(value))))
    if callable(value):
        if beta is None and is_timed(value):
            raise InputError(f"{name} depends on t, but the problem is steady: {_ADD_TIME}")
        if name != "f" and takes_u(value):
            raise InputError(
                f"{name} depends on u, which only f may" + ": write the term into f" * (name == "c")
            )
        return value
    raise InputError(f"{name} must be a number, a formula or a function of an (n, d) array, got {value!r}")


def is_zero(field: Field) -> bool:
    return isinstance(field, Constant) and field.value == 0


def checked_problem(problem: Problem) -> Problem:
    if not isinstance(problem, Problem):
        raise InputError(f"problem must be a Problem, got {problem!r}")
    return problem


def exterior_values(
    domain: Domain, g: Field, points: Array, prefer_unmoved: bool = False, t: Array | None = None
) -> Array:
    """Returns g at points that the domain does not contain, without ever reading it inside.

    Points of the boundary move a few roundings outwards, since g may be undefined or jump there. With
    `prefer_unmoved`, those that are not inside stay where they are if g has a value there.
    """
    if isinstance(g, Constant) or not len(points):
        return field_values("g", g, points)
    distance = domain.signed_distance(points)
    unclear = distance <= domain.resolution
    if not unclear.any():
        return field_values("g", g, points, t=t)
    moved = points.copy()
    moved[unclear] = domain.just_outside(points[unclear])
    values = field_values("g", g, moved, t=t)
    if prefer_unmoved:
        on_boundary = unclear & (distance >= 0)
        with suppress(InputError):
            values[on_boundary] = field_values(
                "g", g, points[on_boundary], t=None if t is None else t[on_boundary]
            )
    return values
