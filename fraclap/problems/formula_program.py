"""A formula as a flat list of NumPy calls.

A number is an array of shape (n,) and a vector one of shape (length, n), so that the two broadcast.
Their constants have the shapes () and (length, 1).
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from operator import getitem
from typing import Any, NamedTuple

import numpy as np

from fraclap.checks import Array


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
    """Makes terms. Constants are folded, and equal terms are one object, which is computed once."""

    def __init__(self, d: int) -> None:
        self.x = Term(length=d)
        self.variables: dict[str, Term] = {}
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
        return self.call(
            getitem, vector, self._known.setdefault(repr(index), Term(value=index)), length=length
        )

    def needed_for(self, result: Term) -> list[Term]:
        """Lists the terms that `result` needs, each after its arguments, and x first."""
        needed = {self.x, result}
        for term in reversed(self._known.values()):
            if term in needed:
                needed.update(term.arguments)
        return [term for term in self._known.values() if term in needed]


class _Step(NamedTuple):
    function: Callable[..., Any]
    inputs: list[int]
    output: int
    overwrites: int | None
    frees: list[int]


class Program:
    """Computes `result`, writing over each temporary array or freeing it at its last use."""

    def __init__(self, terms: Terms, result: Term) -> None:
        ordered = terms.needed_for(result)
        slots = {term: slot for slot, term in enumerate(ordered)}
        last_user = {argument: term for term in ordered for argument in term.arguments}
        owned = {term for term in ordered if term.function not in (None, getitem)}
        owned -= {term.arguments[0] for term in ordered if term.function is getitem}
        self._constants = [term.value for term in ordered]
        self.variable_slots = {name: slots[term] for name, term in terms.variables.items() if term in slots}
        self._result = slots[result]
        self._result_is_owned = result in owned
        self._steps = []
        for term in ordered:
            if term.function is None:
                continue
            finished = [argument for argument in term.arguments if last_user[argument] is term]
            spare = [slots[other] for other in finished if other in owned and other.length == term.length]
            overwrites = spare[0] if spare and isinstance(term.function, np.ufunc) else None
            inputs = [slots[argument] for argument in term.arguments]
            frees = [slots[other] for other in finished]
            self._steps.append(_Step(term.function, inputs, slots[term], overwrites, frees))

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
        return result if self._result_is_owned else np.full(len(points), result)
