"""The numbers of a problem that can be varied by name: its `parameters`, and α, κ and ν."""

import math

from fraclap.errors import InputError
from fraclap.problems.problem import Problem, used_parameters

# The arguments of `Problem` that count as parameters, and the least and greatest value of each.
_ARGUMENTS = {"alpha": (0.0, 2.0), "intensity": (0.0, math.inf), "diffusion": (0.0, math.inf)}


def value_of(problem: Problem, name: str) -> float:
    """Returns the value of one of the problem's `parameters`, or of alpha, intensity or diffusion."""
    known = [*_ARGUMENTS, *problem.parameters]
    if not isinstance(name, str) or name not in known:
        raise InputError(f"the problem has no parameter {name!r}: it has {', '.join(known)}")
    if name == "alpha" and problem.operator.varying_order:
        raise InputError("alpha varies in space, so it is no number: put a parameter in its formula")
    return float(getattr(problem, name) if name in _ARGUMENTS else problem.parameters[name])


def unused_parameters(problem: Problem) -> list[str]:
    """Lists the problem's `parameters` that none of its formulas names, and none of its functions takes."""
    used = used_parameters(problem)
    return [name for name in problem.parameters if name not in used]


def range_of(name: str) -> tuple[float, float]:
    """Returns the bounds of a parameter's values."""
    return _ARGUMENTS.get(name, (-math.inf, math.inf))


def with_values(problem: Problem, values: dict[str, float]) -> Problem:
    """Returns the problem with other values for some of the names that `value_of` knows."""
    arguments = {name: float(value) for name, value in values.items() if name in _ARGUMENTS}
    named = {name: value for name, value in values.items() if name not in _ARGUMENTS}
    return problem.replace(**arguments, **({"parameters": named} if named else {}))
