"""SymPy's functions in terms of those of formulas, and an expression as the text of a formula."""

from collections.abc import Callable
from typing import Any

import sympy
from sympy import Function, Piecewise, S, exp, gamma, pi
from sympy.core.function import AppliedUndef
from sympy.printing.str import StrPrinter

from fraclap.formulas.program import ARGUMENT_COUNTS, Unsuitable

_RENAMED = {"Abs": "abs", "Max": "max", "Min": "min", "ceiling": "ceil", "Ei": "expi", "binomial": "binom"}
_RENAMED |= {"chebyshevt": "chebyt", "chebyshevu": "chebyu", "assoc_laguerre": "laguerre"}
_RENAMED |= {"RisingFactorial": "poch", "elliptic_k": "ellipk", "elliptic_f": "ellipkinc"}
_CONNECTIVES = {sympy.And: " and ", sympy.Or: " or "}


def _ours(name: str, *arguments: Any) -> Any:
    return Function(name)(*arguments)


def _log_gamma(z: Any) -> Any:
    """SymPy's is complex for z < 0, where `lgamma` is log |Γ|."""
    real = {x: sympy.Dummy(real=True, nonnegative=x.name == "t" or None) for x in z.free_symbols}
    value = _ours("lgamma", z)
    return value if z.xreplace(real).is_nonnegative else Piecewise((value, sympy.Ge(z, 0, evaluate=False)))


def _incomplete_beta(a: Any, b: Any, start: Any, end: Any) -> Any:
    """SymPy's has two limits and is not regularized, so it also has values for b ≤ 0."""
    if not (a.is_positive and b.is_positive):
        low, high = (z**a / a * _ours("hyp2f1", a, 1 - b, a + 1, z) if z != 0 else 0 for z in (start, end))
        return high - low
    return _ours("beta", a, b) * _regularized_beta(a, b, start, end)


def _regularized_beta(a: Any, b: Any, start: Any, end: Any) -> Any:
    if end == 1:
        return _ours("betaincc", a, b, start)
    return _ours("betainc", a, b, end) - (_ours("betainc", a, b, start) if start != 0 else 0)


def _spherical_bessel(n: Any, z: Any) -> Any:
    order = n + S(3) / 2
    return gamma(S(3) / 2) / gamma(order) * (z / 2) ** n * _ours("hyp0f1", order, -(z**2) / 4)


def _hypergeometric(upper: Any, lower: Any, z: Any) -> Any:
    name = f"hyp{len(upper)}f{len(lower)}"
    return _ours(name, *upper, *lower, z) if name in ARGUMENT_COUNTS else None


# Those that formulas lack, or define differently. None leaves the call as it is.
_DEFINITIONS: dict[Any, Callable[..., Any]] = {
    sympy.sec: lambda z: 1 / sympy.cos(z),
    sympy.csc: lambda z: 1 / sympy.sin(z),
    sympy.cot: lambda z: sympy.cos(z) / sympy.sin(z),
    sympy.sech: lambda z: 1 / sympy.cosh(z),
    sympy.csch: lambda z: 1 / sympy.sinh(z),
    sympy.coth: lambda z: 1 / sympy.tanh(z),
    sympy.asec: lambda z: sympy.acos(1 / z),
    sympy.acsc: lambda z: sympy.asin(1 / z),
    sympy.acot: lambda z: sympy.atan(1 / z),
    sympy.asech: lambda z: sympy.acosh(1 / z),
    sympy.acsch: lambda z: sympy.asinh(1 / z),
    sympy.acoth: lambda z: sympy.atanh(1 / z),
    sympy.sinc: lambda z: Piecewise((1, sympy.Eq(z, 0)), (sympy.sin(z) / z, True)),
    sympy.frac: lambda z: z - sympy.floor(z),
    sympy.factorial: lambda z: gamma(z + 1),
    sympy.loggamma: _log_gamma,
    sympy.FallingFactorial: lambda z, k: _ours("poch", z - k + 1, k),
    sympy.polygamma: lambda n, z: _ours("digamma", z) if n == 0 else None,
    sympy.betainc: _incomplete_beta,
    sympy.betainc_regularized: _regularized_beta,
    sympy.lowergamma: lambda a, z: (
        gamma(a) * _ours("gammainc", a, z) if a.is_positive else z**a / a * _ours("hyp1f1", a, a + 1, -z)
    ),
    sympy.uppergamma: lambda a, z: (
        gamma(a) * _ours("gammaincc", a, z) if a.is_positive else exp(-z) * _ours("hyperu", 1 - a, 1 - a, z)
    ),
    sympy.hyper: _hypergeometric,
    sympy.laguerre: lambda n, z: _ours("laguerre", n, 0, z),
    sympy.elliptic_e: lambda *own: _ours("ellipe" if len(own) == 1 else "ellipeinc", *own),
    sympy.erf2: lambda start, end: sympy.erf(end) - sympy.erf(start),
    sympy.jn: _spherical_bessel,
    sympy.yn: lambda n, z: (
        (-1) ** (n + 1) * _spherical_bessel(-n - 1, z)
        if n.is_integer
        else sympy.yn(n, z).rewrite(sympy.bessely)
    ),
}


def rewritten(node: Any) -> Any:
    """Returns an equal expression whose outermost operation formulas have, if there is one."""
    if isinstance(node, sympy.Heaviside | sympy.KroneckerDelta):
        return node.rewrite(Piecewise)
    if isinstance(node, sympy.SingularityFunction):
        return node.rewrite(Piecewise if node.args[2].is_nonnegative else sympy.Heaviside)
    if isinstance(node, sympy.logic.boolalg.BooleanFunction) and type(node) not in (*_CONNECTIVES, sympy.Not):
        return node.to_nnf(simplify=False)
    if isinstance(node, sympy.Contains) and hasattr(node.args[1], "as_relational"):
        return node.args[1].as_relational(node.args[0])
    new = _DEFINITIONS[type(node)](*node.args) if type(node) in _DEFINITIONS else None
    # The special functions of formulas are real.
    return node if new is None or (node.has(S.ImaginaryUnit) and new.has(AppliedUndef)) else new


def is_built_in(node: Any) -> bool:
    """Tells whether the outermost operation is one of SymPy's own, and not a user's."""
    return str(type(node).__module__).startswith("sympy.")


def formula_name(node: Any) -> str | None:
    """Returns the name that formulas have for a call's function, if it means the same there."""
    kind = type(node)
    name = _RENAMED.get(kind.__name__, kind.__name__)
    is_undefined = isinstance(node, AppliedUndef) and not hasattr(node, "_imp_")
    is_plain = is_undefined or (is_built_in(node) and kind not in _DEFINITIONS)
    fits = ARGUMENT_COUNTS.get(name, -1) in (None, len(node.args)) or kind is sympy.zeta
    return name if is_plain and fits else None


class Printer(StrPrinter):
    """Writes the language of docs/guide/formulas.md. What that lacks is `Unsuitable`, by its name."""

    def _print(self, node: Any, **_: Any) -> str:
        if not isinstance(node, sympy.Basic):
            return str(node)
        if (new := rewritten(node)) is not node:
            return self._print(new) if new.is_Function else f"({self._print(new)})"
        if name := formula_name(node):
            return f"{name}({self.stringify(node.args, ', ')})"
        if type(node) in _CONNECTIVES:
            return f"({self.stringify(node.args, _CONNECTIVES[type(node)])})"
        if isinstance(node, sympy.Mod):
            return f"(({self._print(node.args[0])}) % ({self._print(node.args[1])}))"
        if node.is_Relational:
            return f"({self._print(node.lhs)} {node.rel_op} {self._print(node.rhs)})"
        if isinstance(node, sympy.Not):
            return f"(not {self._print(node.args[0])})"
        if isinstance(node, Piecewise):
            return self._choice(node)
        if node.is_Symbol or node.is_Rational or node.is_Add or node.is_Mul or node.is_Pow or node is pi:
            return str(super()._print(node))
        if node is S.Exp1 or node in (S.true, S.false):
            return "e" if node is S.Exp1 else str(int(bool(node)))
        if node.is_number and (value := node.evalf(17)).is_Float:
            return repr(float(value)) if node.is_Float else f"({float(value)!r})"
        raise Unsuitable(type(node).__name__)

    def _choice(self, choice: Any) -> str:
        text = "nan"
        for value, test in reversed(choice.args):
            own = self._print(value)
            text = own if test == sympy.true else f"where({self._print(test)}, {own}, {text})"
        return f"({text})"
