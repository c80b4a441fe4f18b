"""Named numbers: which names they may have, and how Python functions get them."""

import inspect
import keyword
import re
import sys
from collections.abc import Mapping
from functools import partial
from typing import Any, NoReturn

from fraclap.checks import Array, Field, brief, is_real, working_form
from fraclap.errors import InputError
from fraclap.formulas.program import RESERVED
from fraclap.variables import Declared, variables_of

_TAKEN = {
    r"[xyzr]|x_?\d+": "a coordinate",
    "t|u": "a variable of formulas",
    "d|e|pi|nan": "a constant of formulas",
    "alpha|beta|intensity|diffusion|T": "an argument of the problem itself",
    "|".join(RESERVED): "a function of formulas",
    "|".join(keyword.kwlist): "a keyword of Python",
}
# Their options, such as a spline's `nu`, are not meant by a parameter of the same name.
_LIBRARIES = ("numpy", "scipy", "torch", "fraclap")


class Parameters(dict[str, float]):
    """Finite numbers by checked names, which cannot be changed."""

    def __init__(self, given: Mapping[str, float] | None = None) -> None:
        if not isinstance(given, Mapping | None):
            raise InputError(f"parameters must be numbers by name, such as {{'lam': 3}}, got {brief(given)}")
        for name, value in (given or {}).items():
            if refusal := _name_refusal(name):
                short = "lam" if name in ("lambda", "λ") else f"{name}_"
                advice = f": write {short}" * (not _name_refusal(short))
                raise InputError(f"a parameter cannot be called {name!r}, which is {refusal}{advice}")
            if not (is_real(value) and abs(value) <= sys.float_info.max):
                raise InputError(f"the parameter {name} must be a finite real number, got {brief(value)}")
        super().__init__({name: float(value) for name, value in (given or {}).items()})

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise TypeError("parameters cannot be changed: use problem.replace(parameters={...})")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return Parameters, (dict(self),)


def _name_refusal(name: object) -> str | None:
    if not (isinstance(name, str) and re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII)):
        return "not a Latin letter followed by letters, digits or _"
    return next((meaning for pattern, meaning in _TAKEN.items() if re.fullmatch(pattern, name)), None)


class WithParameters(Declared):
    """A function that is given some `parameters` by keyword."""

    def __init__(self, function: Field, parameters: Mapping[str, float]) -> None:
        self.inner, self.variables = (function,), variables_of(function)
        self.parameters = dict(sorted(parameters.items()))

    def __call__(self, points: Array, **variables: Array) -> Array:
        return self.inner[0](points, **variables, **self.parameters)

    def failure(self, point: Array, **variables: Array) -> str | None:
        inner: Any = self.inner[0]
        return inner.failure(point, **variables, **self.parameters) if isinstance(inner, Declared) else None

    @property
    def func(self) -> Any:
        """The function whose name is shown, as for a `partial`."""
        return getattr(self.inner[0], "func", self.inner[0])


def with_parameters(name: str, function: Field, parameters: Mapping[str, float], d: int) -> Field:
    """Returns a function that gets those of the `parameters` that it names, or with **keywords, all."""
    if isinstance(function, WithParameters):
        own = {key: parameters.get(key, value) for key, value in function.parameters.items()}
        return function if own == function.parameters else WithParameters(function.inner[0], own)
    if isinstance(function, Declared):
        return function
    try:
        first, *others = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return function
    named = [each for each in others if each.kind in (each.POSITIONAL_OR_KEYWORD, each.KEYWORD_ONLY)]
    needed = [each.name for each in named if each.default is each.empty and each.name not in ("t", "u")]
    # A decorator may supply what the signature asks for.
    if (missing := [key for key in needed if key not in parameters]) and not hasattr(function, "__wrapped__"):
        advice = f": give it a value, as in parameters={{{missing[0]!r}: 1}}" * (
            not _name_refusal(missing[0])
        )
        form = working_form(d, ())
        raise InputError(f"{name} needs the argument {missing[0]}, which is no parameter{advice}. {form}")
    taken = set(needed)
    maker, fixed = (function.func, function.keywords) if isinstance(function, partial) else (function, {})
    if str(getattr(maker, "__module__", "numpy")).partition(".")[0] not in _LIBRARIES:
        # (*args, **kwargs) only passes its arguments on, and tells nothing of what is taken.
        is_open = first.kind != first.VAR_POSITIONAL and any(each.kind == each.VAR_KEYWORD for each in others)
        taken |= parameters.keys() if is_open else {each.name for each in named}
        taken -= {first.name, *fixed}
    own = {key: value for key, value in parameters.items() if key in taken}
    return WithParameters(function, own) if own else function


def parameters_in(*fields: Any) -> dict[str, float]:
    """Returns the parameters that fields use, also within fraclap's own wrappers, with their values."""
    found: dict[str, float] = {}
    for field in fields:
        if type(field).__module__.startswith("fraclap."):
            found |= parameters_in(*getattr(field, "inner", ()), getattr(field, "formula", None))
            found |= field.parameters if isinstance(field, Declared) and hasattr(field, "parameters") else {}
    return found
