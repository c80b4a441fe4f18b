"""The points at which u is infinite."""

import numpy as np

from fraclap.checks import Array
from fraclap.features.search import Features
from fraclap.features.sides import Side
from fraclap.features.summits import core_radius
from fraclap.problems.problem import Problem


def infinities(problem: Problem, features: Features) -> list[tuple[Array, float]]:
    """Lists each such point with u's sign there: point sources for α ≤ d, and poles of an order from α on."""
    found = [
        (each.location, np.sign(each.strength)) for each in problem.sources if problem.alpha <= problem.d
    ]
    for pole in features.f.singularities:
        if not pole.is_ridge and pole.order >= problem.alpha - 1e-6:
            steps = core_radius(pole.location, problem.d, problem.domain) * np.eye(problem.d)
            sign = np.sign(np.nansum(Side.of_f(problem).values(pole.location + np.vstack([steps, -steps]))))
            found += [(pole.location, sign)] if sign else []
    return found


def infinite_values(problem: Problem, features: Features, points: Array) -> Array:
    """Returns ±∞ at those points, and 0 at all others."""
    values = np.zeros(len(points))
    for location, sign in infinities(problem, features):
        values[np.abs(points - location).max(axis=1) <= problem.domain.resolution] = sign * np.inf
    return values
