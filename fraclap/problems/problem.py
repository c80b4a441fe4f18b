"""The equation as a frozen record: a domain, an operator and terms."""

import warnings
from collections.abc import Mapping, Sequence
from copy import copy
from functools import partial
from typing import Any, Self

import numpy as np

from fraclap.checks import Field, brief, time_order
from fraclap.errors import FraclapWarning, InputError
from fraclap.formulas.parameters import Parameters, parameters_in
from fraclap.geometry.domain import Domain
from fraclap.operators.operator import Operator
from fraclap.operators.riesz.operator import Riesz
from fraclap.problems.arguments import checked_noise, checked_terms, last_time, order_field, order_value
from fraclap.problems.fields import Constant, FieldLike, as_field, as_given, is_zero
from fraclap.problems.obstacles import check_below_g
from fraclap.problems.places import (
    PointMasses,
    PointSource,
    Pole,
    Spot,
    checked_initial,
    checked_places,
    checked_poles,
    checked_sources,
    depth_of,
)
from fraclap.problems.reach import reach_of, within_reach
from fraclap.problems.symbols import first_index, numbered_symbols
from fraclap.problems.terms import (
    KEYWORD_TERMS,
    PLAIN_TERMS,
    WITHOUT_EXIT_LAW,
    Diffusion,
    Drift,
    ExteriorData,
    LinearTerm,
    Obstacle,
    OtherOperator,
    PointSources,
    Poles,
    Potential,
    Reaction,
    Source,
    Term,
    TimeDerivative,
)
from fraclap.problems.vector_fields import VectorField, VectorLike, as_drift
from fraclap.variables import takes_u

_FIELDS = ("f", "g", "c", "guess", "exact", "initial", "obstacle")
_SYMBOLIC = (*_FIELDS, "alpha", "drift")
_CHECKED_POINTS = 64  # A drift is read at so many at once, so that a bad one fails early.
_MOST_RELEASE_DIMENSIONS = 20  # Beyond, the heights of a release span more than a float's range.


class _NotGiven(float):
    """A zero that the user did not write."""


NOT_GIVEN = _NotGiven()


class Problem:
    """The equation (−Δ)^{α/2} u + c u = f in a domain, with u = g outside it.

    In full, the left side is κ (−Δ)^{α/2} u − ν Δu − b·∇u + c u, where κ is `intensity`, ν `diffusion` and
    b `drift`. With `initial` and `T` it also has ∂ₜ^β u, for 0 < t ≤ T.

    A field is a number, a formula, a SymPy expression, or a function from an (n, d) array to (n,), which
    may be called from several threads at once. If it has a further parameter `t` without a default,
    that gets the n times. Likewise f may have a parameter `u`, which makes the equation nonlinear.

    Args:
        domain: Where the equation holds.
        alpha: The order, 0 < α ≤ 2. It is 2s, if you know the operator as (−Δ)^s. It may be a field of x with
            values below 2, which is read only inside. The name `alpha` in formulas then means α(x).
        f: The source, a field that is read only inside the domain.
        g: The exterior data, a field that is read only outside. It counts only as far as the jumps reach.
        exact: The solution, if known. It only serves to report errors: the solver never reads it.
        poles: The `Pole`s of f and of g.
        c: The potential, a field that is read only inside.
        sources: `PointSource`s, which add to f.
        spots: `Spot`s that hold narrow features. Up to d = 3, most are found without them.
        initial: u at t = 0, a field that is read only inside. It need not meet g at the boundary.
            Or a `PointSource`, or a list of them: masses that are released at points.
        T: The last time.
        beta: The order in time, 0 < β ≤ 1. Below 1 the derivative is Caputo's.
        guess: Where the iteration starts if a steady f depends on u, a field that is read only inside.
            It chooses among several solutions. If None, u starts as a typical value of g.
        drift: The velocity b, read only inside: d numbers or formulas, a formula such as "-x", or a function
            from (n, d) to (n, d). It may depend on t.
        diffusion: The coefficient ν ≥ 0 of −Δu.
        intensity: The factor κ > 0 of the operator. With diffusion it may be 0.
        operator: The spatial operator, which gets the order `alpha`.
        obstacle: A lower bound ψ of u, a field that is read only inside. The equation then holds where u > ψ.
            At the boundary it may not exceed g. Initial data below it are raised to it.
        parameters: Numbers by name, as in {"lam": 3}. Formulas may use them, and a function gets by keyword
            those that it names.
        terms: Further terms, of classes of your own: see docs/architecture.md.

    A problem cannot be changed: `replace` makes another. Its attribute `terms` lists all its terms.
    """

    domain: Domain
    d: int
    alpha: Any  # A float, or a `VaryingOrder`.
    operator: Operator
    f: Field
    g: Field
    c: Field
    drift: VectorField | None
    diffusion: float
    intensity: float
    guess: Field | None
    exact: Field | None
    initial: Field | None
    obstacle: Field | None
    T: float | None
    beta: float
    poles: tuple[Pole, ...]
    sources: tuple[PointSource, ...]
    spots: tuple[Spot, ...]
    parameters: dict[str, float]
    time: TimeDerivative | None
    terms: tuple[Term, ...]
    _arguments: dict[str, Any]
    _order: Field
    _first_index: int = 1  # Of the coordinates in SymPy expressions. `replace` hands it on.
    _folded: dict[str, float]  # The parameters of the operator, and of a drift that may be zero.

    def __init__(
        self,
        domain: Domain,
        alpha: FieldLike,
        f: FieldLike = NOT_GIVEN,
        g: FieldLike = NOT_GIVEN,
        exact: FieldLike | None = None,
        poles: Sequence[Pole] = (),
        *,
        c: FieldLike = 0.0,
        sources: Sequence[PointSource] = (),
        spots: Sequence[Spot] = (),
        initial: FieldLike | PointSource | Sequence[PointSource] | None = None,
        T: float | None = None,
        beta: float = 1,
        guess: FieldLike | None = None,
        drift: VectorLike | None = None,
        diffusion: float = 0,
        intensity: float = 1,
        operator: Operator = Riesz(),  # noqa: B008  (it is copied)
        obstacle: FieldLike | None = None,
        parameters: Mapping[str, float] | None = None,
        terms: Sequence[Term] = (),
    ) -> None:
        given = {name: value for name, value in locals().items() if name != "self"}
        if not isinstance(domain, Domain):
            raise InputError(f"domain must be a Domain such as Ball(d=2), got {domain!r}")
        if not isinstance(operator, Operator):
            raise InputError(f"operator must be an operator such as Riesz(), got {operator!r}")
        parameters = given["parameters"] = Parameters(parameters)
        first = first_index({name: given[name] for name in _SYMBOLIC}, domain.d, self._first_index)
        order = order_field(alpha, domain, parameters, first)
        alpha, beta = order_value(order), time_order(beta)
        T, given["initial"] = last_time(initial, T, beta), checked_initial(initial, domain)
        operator, in_operator = operator.with_parameters(parameters)
        b = as_drift(drift, domain.d, alpha, None if T is None else beta, parameters, first)
        field = partial(
            as_field,
            d=domain.d,
            alpha=alpha,
            beta=None if T is None else beta,
            parameters=parameters,
            first=first,
        )
        diffusion, intensity = checked_noise(diffusion, intensity)
        # Not inherited, since a subclass may have laws of its own.
        if (
            intensity not in (0, 1)
            and operator.has_exit_law
            and "honours_intensity" not in vars(type(operator))
        ):
            raise InputError(
                f"the operator {operator!r} takes no intensity: scale its laws by `self.intensity`, "
                "and set `honours_intensity = True` in its class"
            )
        if alpha == 2 and intensity and type(operator) is not Riesz:
            raise InputError(f"alpha = 2 is the Laplacian, and needs the operator Riesz(), not {operator!r}")
        # Without jumps, the operator is the Laplacian, whichever argument asked for that.
        nu, has_jumps = diffusion + intensity * (alpha == 2), alpha != 2 and intensity > 0
        vars(self).update(
            {name: field(name, given[name]) for name in ("f", "c")},
            **{name: None if given[name] is None else field(name, given[name]) for name in _FIELDS[3:]},
            g=field("g", as_given(g)),
            domain=domain,
            d=domain.d,
            alpha=alpha,
            operator=operator.of_order(alpha, domain.d, intensity)
            if has_jumps
            else Riesz().of_order(2.0, domain.d, nu),
            drift=None if b is None or all(map(is_zero, b.inner)) else b,
            parameters=parameters,
            _order=order,
            _first_index=first,
            _folded=in_operator | parameters_in(b),
            diffusion=diffusion,
            intensity=intensity,
            T=T,
            beta=beta,
            poles=checked_poles(poles, domain),
            sources=checked_sources(sources, domain),
            spots=checked_places("spots", spots, Spot, domain),
        )
        poles, reach = self.poles, reach_of(self.operator)
        vars(self)["g"] = within_reach(self.g, domain, self.operator)
        vars(self)["poles"] = tuple(pole for pole in poles if depth_of(pole, domain) > -reach)
        if guess is not None and (T is not None or not takes_u(self.f)):
            raise InputError("guess needs a steady problem whose f depends on u: any other has one solution")
        time = TimeDerivative(T, beta, self.initial) if T and self.initial else None
        own = [
            (Reaction if takes_u(self.f) else Source)(self.f),
            ExteriorData(self.g),
            None if is_zero(self.c) else Potential(self.c),
            Drift(self.drift) if self.drift else None,
            Diffusion(nu) if nu else None,
            None if self.operator.has_exit_law else OtherOperator(self.operator),
            time,
            Obstacle(self.obstacle) if self.obstacle else None,
            PointSources(self.sources) if self.sources else None,
            Poles(self.poles) if self.poles else None,
        ]
        # Not the caller's lists, which may change.
        given |= {
            "drift": copy(drift) if isinstance(drift, list | np.ndarray) else drift,
            "poles": poles,
            "sources": self.sources,
            "spots": self.spots,
            "terms": checked_terms(terms, domain),
        }
        vars(self).update(time=time, terms=(*filter(None, own), *given["terms"]), _arguments=given)
        if self.drift:
            points = domain.sample_evaluation(_CHECKED_POINTS, np.random.default_rng(0))
            points = points[domain.contains(points)]
            self.drift(points, np.full(len(points), T or 0.0))
        if self.obstacle:
            check_below_g(self.obstacle, self.g, domain, T)
        if isinstance(self.initial, PointMasses) and (refusal := release_refusal(self)):
            raise InputError(f"a release at a point, initial=PointSource, {refusal}: give a narrow field")

    def __setattr__(self, name: str, value: Any) -> None:
        # `exact` is no part of the equation, and a subclass may keep attributes of its own.
        if name == "exact" and "terms" in vars(self):
            vars(self)["_arguments"] = self._arguments | {name: value}
        elif name in Problem.__annotations__ and "terms" in vars(self):
            raise AttributeError(f"a Problem cannot be changed: use problem.replace({name}=...)")
        super().__setattr__(name, value)

    def replace(self, **changes: Any) -> Self:
        """Returns the problem with other values for some of the arguments of `Problem`.

        `parameters` are changed or added by name, and the others keep their values. A new one must be used.
        """
        if unknown := changes.keys() - self._arguments.keys():
            raise InputError(f"a Problem has no {min(unknown)}: it takes {', '.join(self._arguments)}")
        values = Parameters(changes.pop("parameters", None))
        added, moved = values.keys() - self.parameters, dict(values.items() - self.parameters.items()).keys()
        # Fields are read again only if a name in them may have changed its meaning.
        is_kept = changes.keys().isdisjoint(("domain", "alpha", "T", "beta"))
        is_kept &= not (added or moved & parameters_in(self._order))
        read = {name: getattr(self, name) for name in _FIELDS}
        kept: dict[str, Any] = read | {"alpha": self._order} if is_kept else {}
        changed, changes["parameters"] = copy(self), self.parameters | values
        Problem.__init__(changed, **self._arguments | kept | changes)
        changed._arguments.update({name: self._arguments[name] for name in kept.keys() - changes.keys()})
        if changed._first_index != self._first_index:
            left = {name: self._arguments[name] for name in _SYMBOLIC if name not in changes}
            if symbols := numbered_symbols(left):
                symbol, name = min(symbols.items())
                raise InputError(
                    f"the new SymPy expressions count the coordinates from {changed._first_index}, but the "
                    f"{symbol} in {name} was counted from {self._first_index}: give {name} again too"
                )
        used = used_parameters(changed)
        if unused := added - used.keys():
            known = ", ".join(self.parameters) or "none"
            raise InputError(
                f"no formula or function uses {min(unused)}: the problem's parameters are {known}"
            )
        for name in {*_FIELDS, "drift"} - changes.keys():
            own = parameters_in(getattr(changed, name))
            if stale := [key for key in moved & own.keys() if own[key] != values[key]]:
                raise InputError(f"{name} was derived with a fixed {min(stale)}: change the original problem")
        return changed

    def __repr__(self) -> str:
        data = "".join(f", {name}={text}" for name, text in _given(self).items())
        return f"{type(self).__name__}({self.domain!r}, alpha={self.alpha:g}{data})"


def _given(problem: Problem) -> dict[str, str]:
    """Lists f, g, and whatever else differs from its default."""
    names = ("f", "g", "exact", "poles", "c", "sources", "spots", "initial", "T", "beta", "guess", "obstacle")
    values = {name: as_given(getattr(problem, name)) for name in (*names, "drift", "diffusion", "intensity")}
    values["parameters"] = used_parameters(problem) | problem.parameters or None
    values["terms"] = own_terms(problem) or None
    values["operator"] = None if type(problem.operator) is Riesz else problem.operator
    values = {name: each.value if isinstance(each, Constant) else each for name, each in values.items()}
    defaults = {
        "c": 0.0,
        "beta": 1.0,
        "poles": (),
        "sources": (),
        "spots": (),
        "diffusion": 0,
        "intensity": 1,
    }
    return {name: brief(each) for name, each in values.items() if each != defaults.get(name)}


def used_parameters(problem: Problem) -> dict[str, float]:
    """Returns the parameters that the problem's formulas name or its functions take, with their values."""
    return problem._folded | parameters_in(problem._order, *(getattr(problem, name) for name in _FIELDS))


def note_if_without_data(problem: Problem, stacklevel: int) -> None:
    given = problem._arguments
    if given["f"] is given["g"] is NOT_GIVEN and not (problem.initial or problem.sources or problem.obstacle):
        message = "the problem has no f and no g, so u is 0 everywhere: give a source or exterior data"
        warnings.warn(message, FraclapWarning, stacklevel=stacklevel)


def own_terms(problem: Problem) -> list[Term]:
    """Lists the terms that were given as `terms`."""
    return [term for term in problem.terms if type(term) not in KEYWORD_TERMS]


def linear_terms(problem: Problem) -> list[LinearTerm]:
    return [term for term in problem.terms if isinstance(term, LinearTerm)]


def has_reaction(problem: Problem) -> bool:
    """Tells whether u also enters the equation in terms of order zero, as through c or f."""
    return any(isinstance(term, LinearTerm | Reaction) for term in problem.terms)


def release_refusal(problem: Problem) -> str | None:
    """Says why no solution in free space can be subtracted from u, or returns None."""
    if takes_u(problem.f):
        return "needs a linear equation, but f depends on u"
    if problem.obstacle:
        return "needs a linear equation, but there is an obstacle"
    if type(problem.operator) is not Riesz:
        return f"needs the operator Riesz(), not {problem.operator!r}"
    if lacks_exit_law(problem):
        return "needs a constant alpha < 2, and neither drift nor diffusion"
    return f"needs d ≤ {_MOST_RELEASE_DIMENSIONS}" if problem.d > _MOST_RELEASE_DIMENSIONS else None


def is_plain(problem: Problem, *allowed: type[Term]) -> bool:
    """Tells whether the equation is just A u = f(x), with u = g outside, but for the `allowed` terms."""
    return all(type(term) in PLAIN_TERMS + allowed for term in problem.terms)


def plain_problem(problem: Problem, f: FieldLike, g: FieldLike = 0.0, **more: Any) -> Problem:
    """Returns A u = f with u = g outside, which shares only its operator and its domain with the problem."""
    operator = problem.operator
    alpha = operator.varying_order or operator.order
    return Problem(problem.domain, alpha, f, g, operator=operator, intensity=operator.intensity, **more)


def diffusivity(problem: Problem) -> float:
    """Returns the whole coefficient of −Δu, which at α = 2 includes the intensity."""
    return sum(term.nu for term in problem.terms if isinstance(term, Diffusion))


def lacks_exit_law(problem: Problem) -> bool:
    """Tells whether the exit from a ball has no known law, as with a drift, or an obstacle that stops it."""
    return any(isinstance(term, (*WITHOUT_EXIT_LAW, Obstacle)) for term in problem.terms)


def leading_order(problem: Problem, alpha: Any = None) -> Any:
    """Returns the highest order of the terms in space, where the operator has its typical one, or `alpha`."""
    least = 2 if diffusivity(problem) else int(bool(problem.drift))
    return max(problem.operator.order, least) if alpha is None else np.maximum(alpha, least)


def poles_of_g(problem: Problem) -> list[Pole]:
    return [pole for pole in problem.poles if depth_of(pole, problem.domain) < 0]


def poles_of_f(problem: Problem) -> list[Pole]:
    return [pole for pole in problem.poles if depth_of(pole, problem.domain) > 0]


def pole_reach(problem: Problem, pole: Pole) -> float:
    """Returns the radius of a ball around a pole that stays clear of the boundary and of other poles."""
    depth = depth_of(pole, problem.domain)
    others = [each for each in (poles_of_f if depth > 0 else poles_of_g)(problem) if each is not pole]
    return float(
        min([0.8 * abs(depth), *(np.linalg.norm(pole.location - each.location) / 2 for each in others)])
    )


def checked_problem(problem: Problem) -> Problem:
    if not isinstance(problem, Problem):
        raise InputError(f"problem must be a Problem, got {problem!r}")
    return problem
