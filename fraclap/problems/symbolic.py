"""SymPy's expressions as fields: formulas where possible, since a saved solution can hold those."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy
from sympy.matrices.expressions.matexpr import MatrixElement

from fraclap.checks import Field
from fraclap.errors import InputError
from fraclap.formulas.expression import Expression
from fraclap.formulas.formula import Formula
from fraclap.formulas.from_sympy import Printer
from fraclap.formulas.parameters import WithParameters
from fraclap.formulas.program import Unsuitable
from fraclap.problems.symbols import plain_name

_ADVICE = {
    "DiracDelta": "give a point mass as a PointSource, or drop it with .replace(DiracDelta, lambda *_: 0)",
    "Derivative": "substitute an explicit function, and differentiate that",
}


def as_formula(
    name: str, given: Any, d: int, alpha: Any, beta: float | None, parameters: Mapping[str, float], first: int
) -> Field:
    """Returns a SymPy expression as a Formula, or as a Python function if formulas cannot express it."""
    axes, placed = sympy.symbols(f"x1:{d + 1}"), {}
    if isinstance(given, sympy.Lambda):
        if len(given.variables) > d:
            raise InputError(f"{name} is a Lambda of {len(given.variables)} coordinates, but d = {d}")
        given, placed = given.expr, dict(zip(given.variables, axes, strict=False))
    if isinstance(given, sympy.Poly):
        given = given.as_expr()
    if not isinstance(given, sympy.Indexed) and (shape := getattr(given, "shape", None)):
        raise InputError(f"{name} must be one expression, got a matrix of shape {shape}")
    if not isinstance(given, sympy.Expr | sympy.logic.boolalg.Boolean):
        raise InputError(f"{name} must be an expression such as sin(x1), got SymPy's {str(given)[:60]}")
    given = given.doit()
    if given.has(sympy.Sum, sympy.Product, sympy.Integral):
        # A sum may run to d. Bound variables get names of their own, which no coordinate can take.
        given = given.subs({x: d for x in given.free_symbols if str(x) == "d"}).doit().as_dummy()
    entries = {f"x[{k}{column}]": axis for k, axis in enumerate(axes) for column in ("", ", 0")}
    placed |= {x: entries[str(x)] for x in given.atoms(sympy.Indexed, MatrixElement) if str(x) in entries}
    others = given.xreplace({x: sympy.Dummy() for x in placed}).free_symbols & given.free_symbols
    if matrices := [x for x in others if isinstance(x, sympy.MatrixSymbol)]:
        raise InputError(
            f"{name} has the matrix {matrices[0]}: only x[0, 0] to x[{d - 1}, 0] are coordinates"
        )
    placed |= _meanings(name, others, axes, first, alpha, beta, parameters)
    if given.has(sympy.Derivative, sympy.re, sympy.im, sympy.conjugate):
        # SymPy takes a plain symbol to be complex, and so cannot differentiate its size.
        real = {x: x if x.is_real else sympy.Dummy(real=True) for x in placed}
        given, placed = given.xreplace(real).doit(), {real[x]: placed[x] for x in placed}
    given = given.xreplace(placed)
    # Such as Γ(d/2) in many dimensions: as floats of SymPy's, they cancel before they can overflow.
    huge = {n: n.evalf(17) for n in given.atoms(sympy.Rational) if max(abs(n.p), n.q) > 1e300}
    return _as_field(name, given.xreplace(huge), d, alpha, beta, parameters)


def _as_field(
    name: str, expression: Any, d: int, alpha: Any, beta: float | None, parameters: Mapping[str, float]
) -> Field:
    has_order = sympy.Symbol("alpha") in expression.free_symbols
    try:
        text = Printer().doprint(expression)
        return Formula(text, d=d, alpha=alpha, name=name, beta=beta, parameters=parameters)
    except InputError:
        # It may be too long or too deep for a formula.
        if has_order:
            raise
    except Unsuitable as lacked:
        if has_order:
            raise InputError(
                f"{name} has {lacked}, which formulas lack, so it cannot use an alpha that varies"
            ) from None
    try:
        function = Expression(expression, d)
    except Unsuitable as lacked:
        advice = _ADVICE.get(str(lacked), f"rewrite it, or give {name} as a Python function")
        raise InputError(f"{name} has {lacked}, for which SymPy gives no values: {advice}") from None
    is_undefined = expression.has(sympy.zoo, sympy.nan) and not expression.has(sympy.Piecewise)
    if is_undefined or not (expression.free_symbols or np.isfinite(function(np.zeros((1, d)))[0])):
        raise InputError(f"{name} must be real and finite, but is {str(expression)[:60]}")
    used = {key: parameters[key] for key in function.keywords if key in parameters}
    return WithParameters(function, used) if used else function


def _meanings(
    name: str,
    symbols: set[Any],
    axes: Any,
    first: int,
    alpha: Any,
    beta: float | None,
    parameters: Mapping[str, float],
) -> dict[Any, Any]:
    """Returns what each symbol stands for, in the symbols of formulas."""
    d = len(axes)
    names = {symbol: str(symbol) if str(symbol) in parameters else plain_name(symbol) for symbol in symbols}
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
            f"The coordinates are {', '.join('xyz'[:d]) + ', or ' if d <= 3 else ''}"
            f"x{first} to x{first + d - 1}, and there are r, t, u and alpha"
        )
    return {symbol: meanings[own] for symbol, own in names.items()}
