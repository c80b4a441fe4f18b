"""The operations of formulas, each in its cheapest form."""

import ast
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from fraclap.checks import Array
from fraclap.problems.formula_program import Term, Terms
from fraclap.problems.mittag_leffler import mittag_leffler

_LARGEST_PRODUCT_POWER = 8
_INVERTIBLE = ["sin", "cos", "tan", "sinh", "cosh", "tanh"]
_OTHERS = ["exp", "expm1", "log", "log2", "log10", "log1p", "sqrt", "abs", "sign", "floor", "ceil"]
_ELEMENTWISE: dict[str, np.ufunc] = {
    **{name: getattr(np, name) for name in _INVERTIBLE + _OTHERS},
    **{prefix + name: getattr(np, "arc" + name) for name in _INVERTIBLE for prefix in ("a", "arc")},
    "atan2": np.arctan2,
    "arctan2": np.arctan2,
}
_SPECIAL = {"gamma": "gamma", "lgamma": "gammaln", "erf": "erf", "erfc": "erfc"}
_SPECIAL |= {"beta": "beta", "hyp1f1": "hyp1f1", "hyp2f1": "hyp2f1"}
_OWN: dict[str, Callable[..., Any]] = {"where": np.where, "mittag_leffler": mittag_leffler}
_REDUCTIONS = {"sum": np.add, "prod": np.multiply, "min": np.minimum, "max": np.maximum}

ARGUMENT_COUNTS: dict[str, int | None] = {
    **{name: function.nin for name, function in _ELEMENTWISE.items()},
    **dict.fromkeys([*_SPECIAL, "sum", "prod", "norm"], 1),
    **{"dot": 2, "mittag_leffler": 2, "where": 3, "min": None, "max": None},
    **{"beta": 2, "hyp1f1": 3, "hyp2f1": 4},
}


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


class Unsuitable(Exception):
    """Arguments that an operation cannot take. Whoever catches it knows where in the text."""


class Operations(Terms):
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
        if name in _ELEMENTWISE or name in _SPECIAL or name in _OWN:
            return self.elementwise(_elementwise_function(name), *arguments)
        if name == "norm":
            return self.call(_root, self._dot(arguments[0], arguments[0]))
        if name == "dot":
            return self._dot(*arguments)
        result, *others = arguments
        for other in others:
            result = self.elementwise(_REDUCTIONS[name], result, other)
        return result if others else self._reduce(_REDUCTIONS[name], result)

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


def _elementwise_function(name: str) -> Callable[..., Any]:
    if name in _SPECIAL:
        import scipy.special  # Slow to import, and most formulas do without.

        return getattr(scipy.special, _SPECIAL[name])
    return _OWN[name] if name in _OWN else _ELEMENTWISE[name]


def _root(sum_of_squares: Array) -> Array:
    """Takes a root that, unlike sqrt's, may be cancelled against a square."""
    return np.sqrt(sum_of_squares)


def _dot(left: Array, right: Array) -> Array:
    # Not BLAS, whose threads would compete with the walk's.
    return np.einsum("k...,k...->...", left, right)


def _stack(*entries: Array) -> Array:
    return np.stack(np.broadcast_arrays(*entries))
