"""From the error of the problem with a frozen source to that of u, and what the user must hear of it."""

import warnings
from dataclasses import replace

from fraclap.errors import FraclapWarning, InputError
from fraclap.problems.problem import Problem, has_reaction
from fraclap.surrogate.result.error_interval import ErrorEstimate
from fraclap.variables import takes_u

_SENSITIVE = 25
# A function that certainly misses its own frozen problem by this much is no solution.
_UNSOLVED = 0.05


def amplified(frozen: ErrorEstimate, factor: float, problem: Problem, is_trivial: bool) -> ErrorEstimate:
    """Returns a bound from above. `is_trivial` says that u is the constant g."""
    is_nonlinear, is_steady = takes_u(problem.f), problem.T is None
    if is_nonlinear and frozen.low > _UNSOLVED:
        raise InputError(
            f"no solution was found: the iteration ended at a function that misses the equation by "
            f"{frozen.rel_l2:.0%}. The problem may have none, or one too narrow for the network: raise P"
            + ", or give a `guess`"
            * is_steady
        )
    error = replace(frozen, low=0.0)
    if has_reaction(problem) and frozen.high:
        error = replace(error, rel_l2=factor * frozen.rel_l2, high=factor * frozen.high)
    if is_steady and is_nonlinear and is_trivial:
        _warn("the iteration ended at the constant solution. For others, try a `guess`, or a larger one")
    elif is_steady and is_nonlinear and factor > _SENSITIVE:
        _warn(
            f"the solution is near a fold or a bifurcation: errors in the data grow about {factor:.2g} times"
        )
    elif is_steady and factor > _SENSITIVE:
        near = f"−c is near an eigenvalue: errors in the data grow about {factor:.2g} times"
        if error.rel_l2 > _UNSOLVED:
            raise InputError(f"{near}, and no solution was found. At an eigenvalue there is none, or many")
        _warn(f"{near}. `eigen` gives the eigenvalues")
    return error


def _warn(message: str) -> None:
    warnings.warn(message, FraclapWarning, stacklevel=8)
