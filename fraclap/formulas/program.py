"""The operations of formulas, each in its cheapest form, and a formula as a flat list of NumPy calls.

A number is an array of shape (n,) and a vector one of shape (length, n), so that the two broadcast.
Their constants have the shapes () and (length, 1).
"""

import ast
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import partial, reduce
from operator import getitem
from typing import Any

import numpy as np

from fraclap.checks import Array
from fraclap.formulas.mittag_leffler import mittag_leffler

# Whole powers up to this are taken by repeated multiplication, which avoids the cost of np.power.
_LARGEST_PRODUCT_POWER = 8
_INVERTIBLE = ["sin", "cos", "tan", "sinh", "cosh", "tanh"]
_OTHERS = ["exp", "expm1", "log", "log2", "log10", "log1p", "sqrt", "abs", "sign", "floor", "ceil"]
_ELEMENTWISE: dict[str, np.ufunc] = {
    **{name: getattr(np, name) for name in _INVERTIBLE + _OTHERS},
    **{prefix + name: getattr(np, "arc" + name) for name in _INVERTIBLE for prefix in ("a", "arc")},
    "atan2": np.arctan2,
    "arctan2": np.arctan2,
}
# By the number of their arguments.
_SPECIAL_NAMES = {
    1: "gamma lgamma gammaln rgamma digamma erf erfc erfcx erfi erfinv dawsn expi exp1 ellipk ellipe",
    2: "beta betaln poch binom gammainc gammaincc expint zeta hyp0f1 ellipkinc ellipeinc legendre chebyt "
    "chebyu hermite jv yv iv kv ive kve besselj bessely besseli besselk",
    3: "betainc betaincc hyp1f1 hyperu gegenbauer laguerre",
    4: "hyp2f1 jacobi",
}
SPECIAL = {name: count for count, names in _SPECIAL_NAMES.items() for name in names.split()}
_IN_SCIPY = {"lgamma": "gammaln", "laguerre": "eval_genlaguerre"} | {f"bessel{k}": f"{k}v" for k in "jyik"}
_IN_SCIPY |= {
    name: f"eval_{name}" for name in ("legendre", "chebyt", "chebyu", "hermite", "gegenbauer", "jacobi")
}
_OWN: dict[str, Callable[..., Any]] = {"where": np.where, "mittag_leffler": mittag_leffler}
_REDUCTIONS = {"sum": np.add, "prod": np.multiply, "min": np.minimum, "max": np.maximum}
# Nominal nanoseconds an entry, by a function's name; else 0.5. hyp2f1 takes 100 to 1500, and at times more.
_COSTS = dict.fromkeys([*_ELEMENTWISE, "power"], 3.0) | {"getitem": 0}
_COSTS |= {name: 10 if count == 1 else 150 for name, count in SPECIAL.items()}
_COSTS |= {"sin": 10, "cos": 10, "tan": 10, "beta": 30, "mittag_leffler": 80, "hyp2f1": 800}

ARGUMENT_COUNTS: dict[str, int | None] = {
    **{name: function.nin for name, function in _ELEMENTWISE.items()},
    **dict.fromkeys(["sum", "prod", "norm"], 1),
    **{"dot": 2, "mittag_leffler": 2, "where": 3, "min": None, "max": None},
    **SPECIAL,
}
RESERVED = ARGUMENT_COUNTS.keys() - SPECIAL | {"gamma", "lgamma", "erf", "erfc", "beta", "hyp1f1", "hyp2f1"}
"""The functions whose names no parameter may have. It must not grow: users have parameters such as zeta."""


def elementwise_function(name: str) -> Callable[..., Any] | None:
    """Returns the function of formulas with this name, if it acts entry by entry."""
    if name in SPECIAL:
        from fraclap.formulas.special import special_function  # Slow to import, and most formulas do without.

        return special_function(_IN_SCIPY.get(name, name))
    return _OWN.get(name) or _ELEMENTWISE.get(name)


def _as_number(test: np.ufunc, *arguments: Array) -> Array:
    # Truth values are 0 and 1, since NumPy adds Booleans as "or".
    return test(*arguments).astype(np.float64)


_TESTS: dict[type, np.ufunc] = {
    **{ast.Lt: np.less, ast.LtE: np.less_equal, ast.Gt: np.greater, ast.GtE: np.greater_equal},
    **{ast.Eq: np.equal, ast.NotEq: np.not_equal},
    **{ast.And: np.logical_and, ast.Or: np.logical_or, ast.Not: np.logical_not},
}
OPERATORS: dict[type, Callable[..., Any]] = {
    **{ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.multiply, ast.Div: np.divide},
    **{ast.Mod: np.mod, ast.Pow: np.power, ast.USub: np.negative, ast.UAdd: np.positive},
    **{operator: partial(_as_number, test) for operator, test in _TESTS.items()},
}
_INFIX = {"add": "{} + {}", "subtract": "{} - {}", "multiply": "{} * {}", "divide": "{} / {}"}
_INFIX |= {"reciprocal": "1 / {}", "remainder": "{} % {}", "power": "{}^{}"}


class Unsuitable(Exception):
    """Arguments that an operation cannot take. Whoever catches it knows where in the text."""


@dataclass(frozen=True, eq=False)
class Term:
    """A constant `value`, a `function` of other terms, or with neither, the point x or a variable."""

    length: int | None = None
    value: Any = None
    function: Callable[..., Any] | None = None
    arguments: tuple["Term", ...] = ()

    @property
    def is_constant(self) -> bool:
        return self.value is not None


class Terms:
    """The terms of one formula. Constants are folded, and equal terms are one object, computed once."""

    def __init__(self, d: int) -> None:
        self.x = Term(length=d)
        self.variables: dict[str, Term] = {}
        self.names: dict[Any, str] = {}  # Of the functions that were called by name.
        self._known: dict[Hashable, Term] = {"x": self.x}

    def variable(self, name: str) -> Term:
        """Returns a number that is given with each point."""
        return self.variables.setdefault(name, self._known.setdefault(name, Term()))

    def constant(self, value: Any, length: int | None = None) -> Term:
        array = np.array(value, dtype=np.float64).reshape(() if length is None else (length, 1))
        return self._known.setdefault((length, array.tobytes()), Term(length, array))

    def call(self, function: Callable[..., Any], *arguments: Term, length: int | None = None) -> Term:
        if all(argument.is_constant for argument in arguments):
            with np.errstate(all="ignore"):
                return self.constant(function(*(argument.value for argument in arguments)), length)
        return self._known.setdefault((function, arguments), Term(length, None, function, arguments))

    def part(self, vector: Term, index: int | slice) -> Term:
        length = len(range(vector.length or 0)[index]) if isinstance(index, slice) else None
        position = self._known.setdefault(repr(index), Term(value=index))
        return self.call(getitem, vector, position, length=length)

    def needed_for(self, result: Term) -> list[Term]:
        """Lists the terms that `result` needs, each after its arguments, and x first."""
        needed = {self.x, result}
        for term in reversed(self._known.values()):
            if term in needed:
                needed.update(term.arguments)
        return [term for term in self._known.values() if term in needed]

    def elementwise(self, function: Callable[..., Any], *arguments: Term) -> Term:
        lengths = sorted({term.length for term in arguments if term.length is not None})
        if len(lengths) > 1:
            raise Unsuitable(f"vectors of lengths {lengths[0]} and {lengths[1]} do not match")
        if function is np.power and not arguments[0].is_constant:
            base, exponent = arguments
            if exponent.is_constant and exponent.length is None:
                return self._power(base, float(exponent.value))
        return self.call(function, *arguments, length=lengths[0] if lengths else None)

    def vector(self, entries: list[Term]) -> Term:
        if not entries or any(entry.length is not None for entry in entries):
            raise Unsuitable("a list holds one or more numbers")
        return self.call(_stack, *entries, length=len(entries))

    def named(self, name: str, *arguments: Term) -> Term:
        """Returns the function of ARGUMENT_COUNTS called `name`."""
        if function := elementwise_function(name):
            self.names[function] = name
            return self.elementwise(function, *arguments)
        if name == "norm":
            return self.call(_root, self._dot(arguments[0], arguments[0]))
        if name == "dot":
            return self._dot(*arguments)
        if len(arguments) == 1:
            return self._reduce(_REDUCTIONS[name], *arguments)
        return reduce(partial(self.elementwise, _REDUCTIONS[name]), arguments)

    def _reduce(self, function: np.ufunc, vector: Term) -> Term:
        if vector.length is None or (vector.length == 0 and function.identity is None):
            raise Unsuitable("this needs a vector with entries, such as x or [x1, 2]")
        is_product = vector.function is np.multiply
        if function is np.add and is_product and all(factor.length for factor in vector.arguments):
            return self._dot(*vector.arguments)
        return self.call(function.reduce, vector)

    def _dot(self, left: Term, right: Term) -> Term:
        if left.length is None or right.length is None:
            raise Unsuitable("this needs vectors, such as x or [x1, 2]")
        if left.length != right.length:
            raise Unsuitable(f"vectors of lengths {left.length} and {right.length} do not match")
        return self.call(_dot, left, right)

    def _power(self, base: Term, exponent: float) -> Term:
        by_products = exponent.is_integer() and 0 < abs(exponent) <= _LARGEST_PRODUCT_POWER
        if base.function is _root and not (by_products and exponent % 2):
            return self._power(base.arguments[0], exponent / 2)
        if exponent == 1:
            return base
        if exponent == 0.5:
            return self.elementwise(np.sqrt, base)
        if not by_products:
            return self.call(np.power, base, self.constant(exponent), length=base.length)
        if exponent < 0:
            return self.elementwise(np.reciprocal, self._power(base, -exponent))
        half = exponent // 2
        return self.elementwise(np.multiply, self._power(base, half), self._power(base, exponent - half))


class Program:
    """The calls that compute `result`, each overwriting or freeing the arrays that it is the last to use."""

    def __init__(self, terms: Terms, result: Term) -> None:
        ordered = terms.needed_for(result)
        slots = {term: slot for slot, term in enumerate(ordered)}
        last_user = {argument: term for term in ordered for argument in term.arguments}
        owned = {term for term in ordered if term.function not in (None, getitem)}
        owned -= {term.arguments[0] for term in ordered if term.function is getitem}
        self.terms, self._constants = ordered, [term.value for term in ordered]
        self.variable_slots = {name: slots[term] for name, term in terms.variables.items() if term in slots}
        self._result, self._names = slots[result], terms.names
        self._result_is_owned = result in owned
        self._shape = () if result.length is None else (result.length,)
        self._steps = []
        for term in ordered:
            if term.function is None:
                continue
            finished = [argument for argument in term.arguments if last_user[argument] is term]
            spare = [slots[other] for other in finished if other in owned and other.length == term.length]
            overwrites = spare[0] if spare and isinstance(term.function, np.ufunc) else None
            inputs = [slots[argument] for argument in term.arguments]
            frees = [slots[other] for other in finished]
            self._steps.append((term.function, inputs, slots[term], overwrites, frees))

    @property
    def cost(self) -> float:
        """The nominal nanoseconds a point."""
        return sum(
            _COSTS.get(self._name(term), 0.5) * max(each.length or 1 for each in (term, *term.arguments))
            for term in self.terms
            if term.function
        )

    def _name(self, term: Term) -> str:
        return self._names.get(term.function) or getattr(term.function, "__name__", "")

    def failure(self, point: Array, variables: dict[str, Array]) -> str | None:
        """Returns the call that turns finite arguments into the result's NaN or infinity at one point."""
        values = {term: term.value for term in self.terms} | {self.terms[0]: point[:, None]}
        values |= {self.terms[slot]: variables[name] for name, slot in self.variable_slots.items()}
        with np.errstate(all="ignore"):
            for term in self.terms:
                if term.function:
                    values[term] = term.function(*(values[each] for each in term.arguments))
        term = self.terms[self._result]
        while term.function:
            used = term.arguments
            if term.function is np.where and not used[0].length:
                used = (used[1 if values[used[0]] else 2],)
            used = tuple(each for each in used if not isinstance(values[each], slice))
            if not (failed := [each for each in used if not np.isfinite(values[each]).all()]):
                if term.length != used[0].length and not term.length:
                    return "a sum or product of a vector's entries"
                wrong, *given = np.broadcast_arrays(
                    ~np.isfinite(values[term]), *(values[each] for each in used)
                )
                return (
                    call_text(self._name(term), [each[wrong][0] for each in given]) if wrong.any() else None
                )
            term = failed[0]
        return None

    def __call__(self, points: Array, variables: dict[str, Array]) -> Array:
        values = self._constants.copy()
        values[0] = points.T
        for name, slot in self.variable_slots.items():
            values[slot] = variables[name]
        with np.errstate(all="ignore"):
            for function, inputs, output, overwrites, frees in self._steps:
                arguments = [values[slot] for slot in inputs]
                if overwrites is None:
                    values[output] = function(*arguments)
                else:
                    values[output] = function(*arguments, out=values[overwrites])
                for slot in frees:
                    values[slot] = None
        result = values[self._result]
        return (result if self._result_is_owned else np.full((*self._shape, len(points)), result)).T


def call_text(name: str, arguments: list[Any]) -> str:
    """Writes a call with the values of its arguments, for a message."""
    shown = [f"{each:.8g}" for each in arguments]
    if name in _INFIX:
        return _INFIX[name].format(*(f"({each})" if each[0] == "-" else each for each in shown))
    return f"{name}({', '.join(shown)})"


def _root(sum_of_squares: Array) -> Array:
    """Returns a square root that, unlike sqrt's, may be cancelled against a square."""
    return np.sqrt(sum_of_squares)


def _dot(left: Array, right: Array) -> Array:
    # Not BLAS, whose threads would compete with the walk's.
    return np.einsum("k...,k...->...", left, right)


def _stack(*entries: Array) -> Array:
    return np.stack(np.broadcast_arrays(*entries))
