"""Which variables a field takes besides the point: the time, and for f also u."""

import inspect
from collections.abc import Callable
from typing import Any

_NAMES = frozenset({"t", "u"})


class Declared:
    """A field that names its own `variables`, since its signature is the same for any."""

    variables: frozenset[str] = frozenset()

    def failure(self, point: Any, **variables: Any) -> str | None:
        """Returns the call, with its arguments, that makes the value at a point NaN or infinite, if known."""
        return None


def variables_of(function: Callable[..., Any]) -> frozenset[str]:
    """Returns which of t and u a function takes: parameters after the first that have no default."""
    if isinstance(function, Declared):
        return function.variables
    try:
        parameters = list(inspect.signature(function).parameters.values())[1:]
    except (TypeError, ValueError):
        return frozenset()
    by_keyword = (inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY)
    return _NAMES & {
        each.name for each in parameters if each.default is each.empty and each.kind in by_keyword
    }


def is_timed(function: Callable[..., Any]) -> bool:
    return "t" in variables_of(function)


def takes_u(function: Callable[..., Any]) -> bool:
    return "u" in variables_of(function)
