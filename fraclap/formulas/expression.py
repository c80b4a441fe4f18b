"""A SymPy expression that no formula can state, as a function: by NumPy where it can, else by `evalf`."""

import re
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import mpmath
import numpy as np
import sympy
from scipy import special
from sympy.core.function import AppliedUndef

from fraclap.checks import Array
from fraclap.formulas.from_sympy import formula_name, is_built_in, rewritten
from fraclap.formulas.interpolation import interpolated, pointwise
from fraclap.formulas.program import Unsuitable, call_text, elementwise_function
from fraclap.formulas.special import real_or_nan
from fraclap.variables import Declared

_CHAINS = {sympy.Add: np.add, sympy.Mul: np.multiply, sympy.Max: np.maximum, sympy.Min: np.minimum}
_CHAINS |= {sympy.And: np.logical_and, sympy.Or: np.logical_or}
# SciPy gives these several at a time. They oscillate without end, which no panels can follow.
_OUTPUTS = {
    special.airy: (sympy.airyai, sympy.airyaiprime, sympy.airybi, sympy.airybiprime),
    special.fresnel: (sympy.fresnels, sympy.fresnelc),
    special.sici: (sympy.Si,),
}
_VECTORISED: dict[Any, Callable[..., Any]] = {
    **{sympy.Eq: np.equal, sympy.Ne: np.not_equal, sympy.Not: np.logical_not},
    **{sympy.Lt: np.less, sympy.Le: np.less_equal, sympy.Gt: np.greater, sympy.Ge: np.greater_equal},
    **{sympy.Pow: np.power, sympy.Mod: np.mod, sympy.Abs: np.abs},
    **{sympy.re: np.real, sympy.arg: np.angle, sympy.conjugate: np.conj},
    **{sympy.hankel1: special.hankel1, sympy.hankel2: special.hankel2},
    # A real function is NaN where its value is complex, and NumPy's imaginary part of NaN is 0.
    sympy.im: lambda z: np.where(np.isnan(z), np.nan, np.imag(z)),
    sympy.loggamma: lambda z: special.loggamma(z + 0j),
    sympy.LambertW: lambda z, branch=0: special.lambertw(z, np.asarray(branch, int), tol=1e-15),
    sympy.Ci: lambda z: special.sici(z + 0j)[1],
    # SciPy's is 0 for n < 0, although (−1)!! = 1.
    sympy.factorial2: lambda n: np.where(
        n % 1, np.nan, 2 ** (n / 2) * special.gamma(n / 2 + 1) * (2 / np.pi) ** (n % 2 / 2)
    ),
}
_COMPLEX = (sympy.I, sympy.re, sympy.im, sympy.arg, sympy.hankel1, sympy.hankel2)
_VARYING = re.compile(r"\b(x\d+|t|u)\b")


class Expression(Declared):
    """A function of the symbols x1 to xd and of keywords. What has no values is `Unsuitable`, by its name."""

    def __init__(self, expression: Any, d: int) -> None:
        names = set(map(str, expression.free_symbols))
        self.variables = frozenset(names & {"t", "u"})
        self.keywords = sorted(name for name in names if not re.fullmatch(r"x\d+", name))
        self._expression, self._d = expression, d
        self._is_complex = expression.has(*_COMPLEX)
        self._operations: dict[Any, tuple[Any, Any]] = {}
        self._add(expression)

    def _add(self, node: Any) -> None:
        if node not in self._operations and not node.is_Symbol:
            self._operations[node] = _operation(node)
            for argument in self._operations[node][1]:
                self._add(argument)

    def __call__(self, points: Array, **variables: Array) -> Array:
        return np.broadcast_to(self._values(points, variables, None), len(points))

    def failure(self, point: Array, **variables: Array) -> str | None:
        failures: list[str] = []
        value = self._values(point[None], variables, failures)
        return failures[0] if failures else "a complex value" if np.isnan(value).all() else None

    def _values(self, points: Array, variables: dict[str, Array], failures: list[str] | None) -> Array:
        given = {f"x{k}": axis for k, axis in enumerate(np.asarray(points, np.float64).T, 1)} | variables

        def value(node: Any) -> Any:
            if node.is_Symbol:
                return given[node.name]
            function, arguments = self._operations[node]
            if failures is not None and function is _choose:
                tests, choices = arguments[1::2], arguments[::2]
                return next((value(a) for a, test in zip(choices, tests, strict=True) if value(test)), np.nan)
            result = function(*(own := [value(each) for each in arguments]))
            result = result if self._is_complex or not np.iscomplexobj(result) else real_or_nan(result)
            if failures == [] and not np.isfinite(result).all() and all(np.isfinite(each) for each in own):
                failures.append(call_text(type(node).__name__, [np.ravel(each)[0] for each in own]))
            return result

        with np.errstate(all="ignore"):
            return real_or_nan(np.asarray(value(self._expression)))

    def description(self) -> list[Any]:
        own = sorted(self._expression.atoms(sympy.Function), key=str)
        code = [getattr(each, "_imp_", type(each)) for each in own if not is_built_in(each)]
        return [sympy.srepr(self._expression), *code]

    def __reduce__(self) -> tuple[Any, ...]:
        return Expression, (self._expression, self._d)

    def __repr__(self) -> str:
        return str(self._expression)


def _operation(node: Any) -> tuple[Callable[..., Any], Any]:
    """Returns a function of arrays, and the expressions that are its arguments."""
    kind = type(node)
    if kind in _VECTORISED:
        return _VECTORISED[kind], node.args
    if kind in _CHAINS:
        return lambda *terms: reduce(_CHAINS[kind], terms), node.args
    if several := next((function for function, kinds in _OUTPUTS.items() if kind in kinds), None):
        return lambda z: several(z)[_OUTPUTS[several].index(kind)], node.args
    if (new := rewritten(node)) is not node:
        return np.asarray, [new]
    if hasattr(node, "_imp_"):
        return node._imp_, node.args
    if isinstance(node, sympy.Piecewise):
        return _choose, [each for pair in node.args for each in pair.args]
    if node.is_Atom and (node.is_number or node in (sympy.true, sympy.false)):
        number = complex(bool(node) if node.is_Boolean else node)
        return partial(np.asarray, number if number.imag else number.real), []
    function = elementwise_function(formula_name(node) or "")
    if not function and isinstance(node, AppliedUndef | sympy.erfcinv):
        # As in `lambdify`, an undefined function may name one of SciPy or NumPy.
        namesake = getattr(special, kind.__name__, None) or getattr(np, kind.__name__, None)
        function = namesake if isinstance(namesake, np.ufunc) and namesake.nin == len(node.args) else None
    if function and (not node.has(sympy.I) or "D" in "".join(getattr(function, "types", ""))):
        return function, node.args
    return _by_evalf(node)


def _choose(*values_and_tests: Any) -> Any:
    return np.select(
        [np.asarray(each, bool) for each in values_and_tests[1::2]], values_and_tests[::2], np.nan
    )


def _by_evalf(node: Any) -> tuple[Callable[..., Any], Any]:
    lacks_values = isinstance(node, AppliedUndef | sympy.DiracDelta | sympy.Derivative | sympy.Subs)
    if lacks_values or not isinstance(node, sympy.Expr):
        raise Unsuitable(type(node).__name__)
    # An integral or a sum is a function of its free symbols.
    parts = node.args if node.is_Function else sorted(node.free_symbols, key=str)
    arguments = list(dict.fromkeys(each for part in parts for each in _entries(part) if each.free_symbols))

    def precise(*values: Any) -> Any:
        numbers = [sympy.Integer(int(z.real)) if mpmath.isint(z) else sympy.sympify(z) for z in values]
        return node.xreplace(dict(zip(arguments, numbers, strict=True))).evalf(20)._to_mpmath(70, False)

    # Some functions have values only at whole numbers, which a parameter or a floor may be.
    is_whole = [each.has(sympy.floor, sympy.ceiling) for each in arguments]
    is_free = [not own and _VARYING.search(str(each)) for each, own in zip(arguments, is_whole, strict=True)]
    trials = ([z + k / 16 if own else 2 for k, own in enumerate(is_free)] for z in (0.3, 1.7, -2.6))
    if not any(np.isfinite(pointwise(precise, *trial)) for trial in trials):
        raise Unsuitable(type(node).__name__)
    is_analytic = str(type(node).__module__).startswith("sympy.functions.special") and not any(is_whole)
    return partial(interpolated if is_analytic else pointwise, precise), arguments


def _entries(part: Any) -> list[Any]:
    return [each for entry in part for each in _entries(entry)] if isinstance(part, sympy.Tuple) else [part]
