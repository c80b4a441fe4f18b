"""Functions of x written as text. The text is translated by a whitelist, and never run as Python."""

import ast
import difflib
import math
import re
from collections.abc import Callable, Mapping
from functools import partial, reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fraclap.checks import Array, Field
from fraclap.errors import InputError
from fraclap.formulas.program import ARGUMENT_COUNTS, OPERATORS, RESERVED, Program, Term, Terms, Unsuitable
from fraclap.formulas.syntax import Source
from fraclap.variables import Declared

# Keeps the translation within Python's limit on recursion.
MAX_NESTING = 50
_AXES = {"x": 0, "y": 1, "z": 2}
_HINTS = {"s": "the order is alpha = 2s", "ln": "write log"}
_HINTS |= {"pow": "write a^b", "maximum": "write max", "minimum": "write min", "time": "write t"}


class Formula(Declared):
    """A function from points (n, d) to values (n,), which several threads may call at once.

    `name` says in messages what the formula is for. The language is in docs/guide/formulas.md.
    If it `is_vector`, the values have the shape (n, d). `alpha` is a number or a field, or NaN to forbid it.
    In `text`, on which files and digests rest, the `parameters` of the `written` text stand as numbers.
    """

    def __init__(
        self,
        text: str,
        *,
        d: int,
        alpha: float | Field,
        name: str = "f",
        beta: float | None = None,
        is_vector: bool = False,
        parameters: Mapping[str, float] | None = None,
    ) -> None:
        source, given = Source(text, name), dict(parameters or {})
        translate = partial(Translation, source, d, alpha, beta, given, length=d if is_vector else None)
        try:
            translation = translate(x_is_x1=False)
        except InputError as as_point:
            if not _may_mean_x1(source.tree, d, given):
                raise
            try:
                translation = translate(x_is_x1=True)
            except InputError:
                raise as_point from None
        closed, self.parameters = source.with_values(given)
        self.written, self.text = text, closed if self.parameters else text
        self.d = d
        self.alpha = alpha
        self.beta = beta
        self.name = name
        self.is_vector = is_vector
        self.is_constant = translation.result.is_constant
        self.program = Program(translation.terms, translation.result)
        self.variables = frozenset(self.program.variable_slots)

    def __call__(self, points: ArrayLike, **variables: ArrayLike) -> Array:
        array = np.asarray(points, dtype=np.float64)
        if array.ndim != 2 or array.shape[1] != self.d:
            raise InputError(f"{self.name} takes points of shape (n, {self.d}), got shape {array.shape}")
        if missing := self.variables - variables.keys():
            raise InputError(f"{self.name} depends on {min(missing)}: pass {min(missing)}=")
        given = {k: np.broadcast_to(np.asarray(variables[k], np.float64), len(array)) for k in self.variables}
        return self.program(array, given)

    def failure(self, point: Array, **variables: Array) -> str | None:
        return self.program.failure(point, variables)

    def with_values(self, parameters: Mapping[str, float]) -> "Formula":
        """Returns the formula with these values for those of its parameters that they name."""
        own = {name: parameters.get(name, value) for name, value in self.parameters.items()}
        return self if own == self.parameters else self.__reduce__()[0](self.written, parameters=own)

    def __reduce__(self) -> tuple[Callable[..., "Formula"], tuple[str]]:
        names = ("d", "alpha", "name", "beta", "is_vector", "parameters")
        return partial(Formula, **{name: getattr(self, name) for name in names}), (self.written,)

    def __repr__(self) -> str:
        return f"Formula({self.text!r}, d={self.d}, alpha={self.alpha})"


class Translation:
    """A syntax tree as `terms`, of which `result` is the value. x is the whole point, unless `x_is_x1`."""

    def __init__(
        self,
        source: Source,
        d: int,
        alpha: float | Field,
        beta: float | None,
        parameters: Mapping[str, float],
        x_is_x1: bool,
        length: int | None = None,
    ) -> None:
        self._x_is_x1 = x_is_x1
        self.terms = Terms(d)
        self._source = source
        self._d = d
        self._order_at = partial(_at_columns, alpha)
        self._numbers: dict[str, Any] = {"alpha": alpha, "d": d, "pi": math.pi, "e": math.e, "nan": math.nan}
        self._numbers |= {} if beta is None else {"beta": beta}
        self._numbers |= parameters
        self._depth = 0
        self._branches = 0
        self.result = self.term(source.tree)
        if length and self.result.length != length:
            found = f"a vector of length {self.result.length}" if self.result.length else "a number"
            cause = f"the result is {found}, not a vector of length d = {length}"
            raise source.error(source.tree, f"{cause}: write a list such as [-x2, x1], or use x, as in -x")
        if self.result.length != length:
            cause = f"the result is a vector of length {self.result.length}, not a number"
            advice = "use a coordinate such as x1, the radius r, or sum, prod, norm or dot"
            raise source.error(source.tree, f"{cause}: {advice}")

    def term(self, node: ast.expr) -> Term:
        self._depth += 1
        try:
            if self._depth > MAX_NESTING:
                raise Unsuitable(f"the nesting is deeper than {MAX_NESTING} levels")
            term = self._translate(node)
            # A branch of `where` may be undefined, since it may never be taken.
            if term.is_constant and not self._branches and not np.isfinite(term.value).all():
                raise Unsuitable("this is undefined or too large for a floating-point number")
        except Unsuitable as error:
            raise self._source.error(node, str(error)) from None
        self._depth -= 1
        return term

    def _translate(self, node: ast.expr) -> Term:
        match node:
            case ast.Constant(int() | float() as number) if not isinstance(number, bool):
                return self.terms.constant(number if number < 1e308 else math.inf)
            case ast.Name(name):
                return self._name(name)
            case ast.BinOp():
                return self._chain(node)
            case ast.UnaryOp(operator, operand):
                return self._operate(operator, self.term(operand))
            case ast.BoolOp(operator, operands):
                return reduce(partial(self._operate, operator), [self.term(operand) for operand in operands])
            case ast.Compare(first, operators, others):
                sides = [self.term(side) for side in (first, *others)]
                tests = list(map(self._operate, operators, sides, sides[1:]))
                return reduce(partial(self._operate, ast.And()), tests)
            case ast.List(entries):
                return self.terms.vector([self.term(entry) for entry in entries])
            case ast.Subscript(vector, index):
                return self._part(self.term(vector), index)
            case ast.Call(ast.Name(name) as function, arguments, []):
                if name not in ARGUMENT_COUNTS:
                    raise self._source.error(function, _unknown_function(name))
                return self._call(name, arguments)
            case ast.Call(ast.Attribute()) | ast.Attribute():
                raise Unsuitable("names have no dots: write sin(x1), not np.sin(x1)")
            case ast.Call(_, _, []):
                raise Unsuitable("an operator is missing: write 2*(x1), not 2(x1)")
            case ast.IfExp():
                raise Unsuitable("write where(condition, a, b) instead of if and else")
            case ast.Tuple():
                raise Unsuitable("decimals take a point, as in 1.5, and vectors brackets, as in [1, 5]")
        raise Unsuitable("only numbers, names, arithmetic, comparisons and functions are allowed")

    def _name(self, name: str) -> Term:
        if callable(meaning := self._numbers.get(name)):
            return self.terms.call(self._order_at, self.terms.x)
        if name == "alpha" and math.isnan(self._numbers[name]):
            raise Unsuitable("alpha has no value: an order that varies is known only at points of the domain")
        if name in self._numbers:
            return self.terms.constant(meaning)
        if name in ("t", "u"):
            return self.terms.variable(name)
        if _AXES.get(name, 3) < self._d <= 3 and (name != "x" or self._x_is_x1):
            return self.terms.part(self.terms.x, _AXES[name])
        if name in ("x", "r"):
            return self.terms.x if name == "x" else self.terms.named("norm", self.terms.x)
        coordinates = "x1" if self._d == 1 else f"x1 to x{self._d}"
        if re.fullmatch(r"x\d{1,9}", name):
            if not 1 <= int(name[1:]) <= self._d:
                raise Unsuitable(f"there is no {name}: d = {self._d} has {coordinates}, and x1 is x[0]")
            return self.terms.part(self.terms.x, int(name[1:]) - 1)
        if name in _AXES:
            raise Unsuitable(f"there is no {name}: with d = {self._d}, the coordinates are {coordinates}")
        if name in ARGUMENT_COUNTS:
            in_time = ". It is the order in time only with `initial` and T" * (name == "beta")
            own = ", or give it a value in the problem's `parameters`" * (name not in RESERVED)
            raise Unsuitable(f"{name} is a function: write {name}(...){in_time}{own}")
        known = f"the names are {coordinates}, x, r, t, u, {', '.join(self._numbers)}"
        known += ". A number of your own needs a value in the problem's `parameters`"
        raise Unsuitable(f"{name[:40]} is unknown: {_HINTS.get(name, known)}")

    def _chain(self, node: ast.expr) -> Term:
        """Translates a + b + c + ... in a loop: its tree is as deep as it is long, but is no nesting."""
        links = []
        while isinstance(node, ast.BinOp):
            links.append(node)
            node = node.left
        result = self.term(node)
        for link in reversed(links):
            result = self._operate(link.op, result, self.term(link.right))
        return result

    def _operate(self, operator: ast.AST, *operands: Term) -> Term:
        if type(operator) not in OPERATORS:
            raise Unsuitable("the operators are + - * / ^ ** % < <= > >= == != and or not")
        return self.terms.elementwise(OPERATORS[type(operator)], *operands)

    def _call(self, name: str, arguments: list[ast.expr]) -> Term:
        count = ARGUMENT_COUNTS[name]
        if name == "zeta" and len(arguments) == 1:
            arguments = [*arguments, ast.Constant(1)]
        if not arguments or count not in (None, len(arguments)):
            raise Unsuitable(f"{name} takes {count or '1 or more'} argument(s), not {len(arguments)}")
        first = self.term(arguments[0])
        self._branches += name == "where"
        others = [self.term(argument) for argument in arguments[1:]]
        self._branches -= name == "where"
        return self.terms.named(name, first, *others)

    def _part(self, vector: Term, index: ast.expr) -> Term:
        if vector.length is None:
            raise Unsuitable("only a vector has entries")
        if isinstance(index, ast.Tuple):
            raise Unsuitable("x is one point: write x1 or x[0], not x[:, 0]")
        if isinstance(index, ast.Slice):
            start, stop, step = (end and self._whole(end) for end in (index.lower, index.upper, index.step))
            if step == 0:
                raise Unsuitable("a slice's step cannot be 0")
            return self.terms.part(vector, slice(start, stop, step))
        position = self._whole(index)
        if not -vector.length <= position < vector.length:
            raise Unsuitable(f"the index must be from 0 to {vector.length - 1}, got {position:g}")
        return self.terms.part(vector, position % vector.length)

    def _whole(self, node: ast.expr) -> int:
        term = self.term(node)
        if not term.is_constant or term.length is not None or not float(term.value).is_integer():
            raise self._source.error(node, "an index must be a constant whole number")
        return int(term.value)


def _at_columns(field: Any, x: Array) -> Array:
    return np.array(field(x.reshape(len(x), -1).T)).reshape(x.shape[1:])


def _may_mean_x1(tree: ast.expr, d: int, parameters: Mapping[str, float]) -> bool:
    """Tells whether x may be the first coordinate, in a formula that makes no sense with x as the point.

    Beside x1 it cannot. Without y or z, x^2 and abs(x) could as well stand for r^2 and r.
    """
    names = _names(tree)
    if d > 3 or "x" not in names or (d > 1 and any(re.fullmatch(r"x\d+", name) for name in names)):
        return False
    if any(_takes_x_as_vector(node) for node in ast.walk(tree)):
        return False
    sizes = (_may_be_a_size(node, parameters) for node in ast.walk(tree))
    return d == 1 or bool(names & {"y", "z"}) or not any(sizes)


def _takes_x_as_vector(node: ast.AST) -> bool:
    match node:
        case ast.Call(ast.Name("sum" | "prod" | "norm" | "dot"), _) | ast.Call(ast.Name("min" | "max"), [_]):
            # In a list, x can only be a number.
            lists = [each for each in ast.walk(node) if isinstance(each, ast.List)]
            bare = set(ast.walk(node)).difference(*map(ast.walk, lists))
            return any(isinstance(each, ast.Name) and each.id == "x" for each in bare)
    return False


def _may_be_a_size(node: ast.AST, parameters: Mapping[str, float]) -> bool:
    match node:
        case ast.BinOp(inner, ast.Pow(), ast.Name(name)) if name in parameters:
            return _may_be_a_size(ast.BinOp(inner, ast.Pow(), ast.Constant(2)), parameters)
        case ast.Call(ast.Name("abs"), [inner]) | ast.BinOp(inner, ast.Pow(), ast.Constant(2 | 4)):
            return "x" in _names(inner) and not any(isinstance(each, ast.Call) for each in ast.walk(inner))
        case ast.BinOp(ast.Name("x"), ast.Mult(), ast.Name("x")):
            return True
    return False


def _names(tree: ast.AST) -> set[str]:
    return {node.id for node in ast.walk(tree) if isinstance(node, ast.Name)}


def _unknown_function(name: str) -> str:
    if re.fullmatch(r"x\d*|r|t|u|d|e|y|z|pi|alpha", name):
        return f"{name} is not a function: write {name}*(...) for a product, and x[0] for an entry"
    close = [f"did you mean {match}?" for match in difflib.get_close_matches(name.lower(), ARGUMENT_COUNTS)]
    hint = close[0] if close else f"the functions are {', '.join(sorted(ARGUMENT_COUNTS))}"
    return f"{name[:40]} is not a known function: {_HINTS.get(name, hint)}"
