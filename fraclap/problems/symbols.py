"""How a problem's SymPy expressions number the coordinates, found without importing SymPy."""

import re
from collections.abc import Mapping
from typing import Any

from fraclap.errors import InputError


def is_symbolic(value: Any) -> bool:
    return any(str(kind.__module__).startswith("sympy.") for kind in type(value).__mro__)


def numbered_symbols(fields: Mapping[str, Any]) -> dict[str, str]:
    """Returns the symbols such as x1 in expressions and lists of them, each with a field that has it."""
    return {
        plain_name(symbol): name
        for name, field in fields.items()
        for entry in (field if isinstance(field, list | tuple) or getattr(field, "ndim", 0) == 1 else [field])
        for symbol in (() if isinstance(entry, type) else getattr(entry, "free_symbols", ()))
        if re.fullmatch(r"x\d+", plain_name(symbol))
    }


def first_index(fields: Mapping[str, Any], d: int, otherwise: int = 1) -> int:
    """Returns the number of the first coordinate in SymPy expressions: 0 if one has x0, 1 if one has x<d>."""
    users = numbered_symbols(fields)
    if "x0" in users and f"x{d}" in users:
        raise InputError(
            f"{users['x0']} has the symbol x0, and {users[f'x{d}']} the symbol x{d}: in all of a problem's "
            f"SymPy expressions, count the coordinates either from 0 to {d - 1} or from 1 to {d}"
        )
    return 0 if "x0" in users else 1 if f"x{d}" in users else otherwise


def plain_name(symbol: Any) -> str:
    """Returns a symbol's name without LaTeX's marks, so that x_{1} is x1."""
    return re.sub(r"[\\_{}]", "", str(symbol))
