"""SymPy's expressions as formulas, so that a solution that holds one can be saved."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy
from sympy.printing.str import StrPrinter

from fraclap.checks import Array, Field
from fraclap.errors import InputError
from fraclap.formulas.formula import Formula
from fraclap.formulas.parameters import WithParameters
from fraclap.variables import Declared

_RENAMED = {"Abs": "abs", "Max": "max", "Min": "min", "loggamma": "lgamma", "ceiling": "ceil"}


def as_formula(
    name: str, expression: Any, d: int, alpha: Any, beta: float | None, parameters: Mapping[str, float]
) -> Field:
    """Returns a SymPy expression as a Formula, or as a Python function if formulas cannot express it."""
    if isinstance(expression, sympy.Lambda):
        expression = expression(*sympy.symbols(f"x1:{len(expression.variables) + 1}"))
    if isinstance(expression, sympy.Poly):
        expression = expression.as_expr()
    if isinstance(expression, sympy.MatrixBase):
        raise InputError(f"{name} must be one expression, got a matrix of shape {expression.shape}")
    expression = _in_our_symbols(name, expression.doit(), d, alpha, beta, parameters)
    try:
        return Formula(
            _Printer().doprint(expression), d=d, alpha=alpha, name=name, beta=beta, parameters=parameters
        )
    except InputError:
        if sympy.Symbol("alpha") in expression.free_symbols:
            raise
        function = _Lambdified(expression, d)
        used = {key: parameters[key] for key in function.keywords if key in parameters}
        return WithParameters(function, used) if used else function


def _in_our_symbols(
    name: str, expression: Any, d: int, alpha: Any, beta: float | None, parameters: Mapping[str, float]
) -> Any:
    axes = sympy.symbols(f"x1:{d + 1}")
    entries = [x for x in expression.atoms(sympy.Indexed) if str(x.base) == "x" and x.indices[0] in range(d)]
    expression = expression.xreplace({x: axes[int(x.indices[0])] for x in entries})
    names = {symbol: re.sub(r"[\\_{}]", "", str(symbol)) for symbol in expression.free_symbols}
    names |= {symbol: str(symbol) for symbol in names if str(symbol) in parameters}
    # `symbols("x:3")` counts from 0.
    first = 0 if "x0" in names.values() else 1
    meanings = {f"x{first + k}": axis for k, axis in enumerate(axes)}
    meanings |= {key: sympy.Symbol(key) for key in ("t", "u", *parameters)}
    meanings |= dict(zip("xyz", axes, strict=False)) if d <= 3 else {}
    is_number = not (callable(alpha) or np.isnan(alpha))
    meanings |= {
        "alpha": sympy.Float(alpha, 17) if is_number else sympy.Symbol("alpha"),
        "d": sympy.Integer(d),
    }
    meanings |= {} if beta is None else {"beta": sympy.Float(beta, 17)}
    if "r" in names.values():
        meanings["r"] = sympy.sqrt(sympy.Add(*(axis**2 for axis in axes)))
    if unknown := sorted(set(names.values()) - set(meanings)):
        raise InputError(
            f"{name} has the symbol {unknown[0]}: give it a value in `parameters`, or with .subs. "
            "The coordinates are "
            f"{', '.join('xyz'[:d]) + ', or ' if d <= 3 else ''}x1 to x{d}, and there are r, t, u and alpha"
        )
    return expression.xreplace({symbol: meanings[own] for symbol, own in names.items()})


class _Printer(StrPrinter):
    """Writes the language of docs/guide/formulas.md."""

    def _print_Function(self, call: Any) -> str:
        name = type(call).__name__
        return f"{_RENAMED.get(name, name)}({self.stringify(call.args, ', ')})"

    _print_Max = _print_Min = _print_Function

    def _print_Float(self, number: Any) -> str:
        return repr(float(number))

    def _print_Exp1(self, _: Any) -> str:
        return "e"

    def _print_Relational(self, test: Any) -> str:
        return f"({self._print(test.lhs)} {test.rel_op} {self._print(test.rhs)})"

    def _print_And(self, test: Any) -> str:
        return f"({self.stringify(test.args, ' and ')})"

    def _print_Or(self, test: Any) -> str:
        return f"({self.stringify(test.args, ' or ')})"

    def _print_Not(self, test: Any) -> str:
        return f"(not {self._print(test.args[0])})"

    def _print_Heaviside(self, step: Any) -> str:
        return self._print(step.rewrite(sympy.Piecewise))

    def _print_Piecewise(self, choice: Any) -> str:
        text = "nan"
        for value, test in reversed(choice.args):
            own = self._print(value)
            text = own if test == sympy.true else f"where({self._print(test)}, {own}, {text})"
        return f"({text})"

    def _print_hyper(self, call: Any) -> str:
        arguments = self.stringify([*call.ap, *call.bq, call.argument], ", ")
        return f"hyp{len(call.ap)}f{len(call.bq)}({arguments})"


class _Lambdified(Declared):
    def __init__(self, expression: Any, d: int) -> None:
        self.variables = frozenset(map(str, expression.free_symbols)) & {"t", "u"}
        self._expression, self._d = expression, d
        symbols = [*sympy.symbols(f"x1:{d + 1}"), *map(sympy.Symbol, self.keywords)]
        self._function = sympy.lambdify(symbols, expression, ["scipy", "numpy"])

    @property
    def keywords(self) -> list[str]:
        """The names of its variables and parameters."""
        return sorted(
            name for name in map(str, self._expression.free_symbols) if not re.fullmatch(r"x\d+", name)
        )

    def __call__(self, points: Array, **variables: Array) -> Array:
        values = self._function(*np.asarray(points).T, *(variables[name] for name in self.keywords))
        return np.broadcast_to(values, len(points))

    def __reduce__(self) -> tuple[Any, ...]:
        return _Lambdified, (self._expression, self._d)

    def __repr__(self) -> str:
        return str(self._expression)
