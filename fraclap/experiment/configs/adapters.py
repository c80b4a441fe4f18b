"""Targets of conf/ for the classes whose arguments YAML cannot spell."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fraclap.errors import InputError
from fraclap.geometry.domain import Domain
from fraclap.problems.problem import FieldLike, Pole, Problem, as_field


def custom_problem(
    domain: Domain, alpha: float, f: FieldLike, g: FieldLike, exact: Any = None, poles: Any = ()
) -> Problem:
    if not isinstance(poles, list | tuple) or not all(
        isinstance(pole, dict) and pole.keys() == {"location", "order"} for pole in poles
    ):
        raise InputError(f"problem.poles must be a list like [{{location:[2,0],order:1}}], got {poles!r}")
    return Problem(domain, alpha, f, g, exact, [Pole(**pole) for pole in poles])


def signed_distance(function: FieldLike, lower: ArrayLike, upper: ArrayLike, alpha: float) -> Domain:
    from fraclap.geometry.shapes.signed_distance import SignedDistance

    return SignedDistance(as_field("domain.function", function, np.size(lower), alpha), lower, upper)
