"""Functions of x written as text. The text is translated, never run as Python."""

import ast
from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from fraclap.checks import Array
from fraclap.errors import InputError
from fraclap.problems.formula_program import Program, Term
from fraclap.problems.formula_syntax import Source
from fraclap.problems.formula_translation import Translation, may_mean_x1
from fraclap.variables import Declared


class Formula(Declared):
    """A function from points (n, d) to values (n,), which several threads may call at once.

    `name` says in messages what the formula is for. The language is in docs/formulas.md.
    """

    def __init__(
        self, text: str, *, d: int, alpha: float, name: str = "f", beta: float | None = None
    ) -> None:
        source = Source(text, name)
        tree = source.parse()
        try:
            translation, result = _translated(source, tree, Translation(source, d, alpha, beta, False))
        except InputError as as_point:
            if not may_mean_x1(tree, d):
                raise
            try:
                translation, result = _translated(source, tree, Translation(source, d, alpha, beta, True))
            except InputError:
                raise as_point from None
        self.text = text
        self.d = d
        self.alpha = alpha
        self.beta = beta
        self.name = name
        self.is_constant = result.is_constant
        self._program = Program(translation.terms, result)
        self.variables = frozenset(self._program.variable_slots)

    def __call__(self, points: ArrayLike, **variables: ArrayLike) -> Array:
        array = np.asarray(points, dtype=np.float64)
        if array.ndim != 2 or array.shape[1] != self.d:
            raise InputError(f"{self.name} takes points of shape (n, {self.d}), got shape {array.shape}")
        if missing := self.variables - variables.keys():
            raise InputError(f"{self.name} depends on {min(missing)}: pass {min(missing)}=")
        given = {
            name: np.broadcast_to(np.asarray(variables[name], np.float64), len(array))
            for name in self.variables
        }
        return self._program(array, given)

    def __reduce__(self) -> tuple[Callable[[str], "Formula"], tuple[str]]:
        return partial(Formula, d=self.d, alpha=self.alpha, name=self.name, beta=self.beta), (self.text,)

    def __repr__(self) -> str:
        return f"Formula({self.text!r}, d={self.d}, alpha={self.alpha})"


def _translated(source: Source, tree: ast.expr, translation: Translation) -> tuple[Translation, Term]:
    result = translation.term(tree)
    if result.length is not None:
        raise source.error(
            tree,
            f"the result is a vector of length {result.length}, not a number: "
            "use a coordinate such as x1, the radius r, or sum, prod, norm or dot",
        )
    return translation, result
