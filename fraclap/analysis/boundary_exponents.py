"""The power p of the distance from the boundary with which u tends to g. It is 0 where u jumps."""

import numpy as np
from scipy.spatial import KDTree

from fraclap.analysis.boundary_jumps import boundary_jumps
from fraclap.checks import Array
from fraclap.geometry.corners import Corner
from fraclap.geometry.inscribed_balls import distance_gradient, unit_vectors
from fraclap.problems.fields import Constant, at_time
from fraclap.problems.problem import Problem, diffusivity, plain_problem
from fraclap.variables import is_timed

_POINTS = 512
# For the breaks: the points that look for them, the most, and their least distance in domain sizes.
_FINE_POINTS, _MOST_BREAKS, _APART = 2**15, 6, 0.02
_DEPTH = 1e-7  # At which the drift is read, in domain sizes.


def outflow(problem: Problem, edge: Array, t: Array | None) -> Array:
    """Returns b·n at points of the boundary, for the outward normal n."""
    domain = problem.domain
    normals = unit_vectors(distance_gradient(domain, edge, domain.signed_distance(edge)))
    inside, speeds = edge - max(_DEPTH * domain.size, 64 * domain.resolution) * normals, np.zeros(len(edge))
    if problem.drift and (rows := domain.contains(inside)).any():
        speeds[rows] = np.sum(problem.drift(inside[rows], None if t is None else t[rows]) * normals[rows], 1)
    return speeds


def boundary_exponents(problem: Problem, edge: Array | None = None) -> Array:
    """Returns p at these or some points of the boundary, at random times. The leading term sets it."""
    operator, rng = problem.operator, np.random.default_rng(0)
    if diffusivity(problem) or operator.order > 1 or not problem.drift:
        return np.full(
            1 if edge is None else len(edge), 1.0 if diffusivity(problem) else operator.boundary_exponent
        )
    edge = problem.domain.sample_boundary(_POINTS, rng) if edge is None else edge
    speeds = outflow(problem, edge, None if problem.T is None else problem.T * (1 - rng.random(len(edge))))
    if operator.order == 1:
        return 0.5 + np.arctan(speeds / operator.intensity) / np.pi
    # A speed that vanishes at the boundary is of the order of the depth at which it was read.
    is_tangent = np.abs(speeds) < 1e3 * _DEPTH * operator.intensity * problem.domain.size ** (
        1 - operator.order
    )
    return np.where(is_tangent, operator.boundary_exponent, speeds > 0)


def layer_width(problem: Problem) -> float:
    """Returns the least depth at which the leading term gives way to another, in domain sizes, or 1."""
    operator, size, rng = problem.operator, problem.domain.size, np.random.default_rng(0)
    edge = problem.domain.sample_boundary(_POINTS, rng)
    speeds = outflow(problem, edge, None if problem.T is None else problem.T * (1 - rng.random(_POINTS)))
    # Each term's order, and its rate at the scale of the domain.
    terms = [(2.0, diffusivity(problem)), (operator.order, operator.intensity), (1.0, np.abs(speeds).max())]
    (top, leading), *others = sorted(((k, rate / size**k) for k, rate in terms if rate), reverse=True)
    return min([1.0, *(min(leading / rate, 1) ** (1 / (top - k)) for k, rate in others if k < top)])


def boundary_breaks(problem: Problem, corners: list[Corner]) -> list[Corner]:
    """Returns the points of a boundary in the plane at which g jumps, or at which u begins to jump.

    One that lies at one of the `corners` has that corner's angle.
    """
    domain, found = problem.domain, list[Corner]()
    if domain.d != 2:
        return found
    places = _inflow_ends(problem)
    if not isinstance(problem.g, Constant):
        steady = plain_problem(problem, 0.0, at_time(problem.g, problem.T or 0.0))
        places = np.vstack([boundary_jumps(steady, np.zeros((0, 2)))[0], places])
    for place in places:
        if all(np.linalg.norm(place - each.location) > _APART * domain.size for each in found):
            inwards = -distance_gradient(domain, place[None], domain.signed_distance(place[None]))[0]
            straight = Corner(place, np.pi, float(np.arctan2(inwards[1], inwards[0])))
            near = (each for each in corners if np.linalg.norm(place - each.location) < 1e-3 * domain.size)
            found.append(next(near, straight))
    return found[:_MOST_BREAKS]


def _inflow_ends(problem: Problem) -> Array:
    """Returns points of the inflow next to the rest of the boundary, the nearest first."""
    if not problem.drift or is_timed(problem.drift):
        return np.zeros((0, 2))
    edge = problem.domain.sample_boundary(_FINE_POINTS, np.random.default_rng(0))
    if (jumps := boundary_exponents(problem, edge) == 0).all() or not jumps.any():
        return np.zeros((0, 2))
    gaps = KDTree(edge[~jumps]).query(edge[jumps])[0]
    return edge[jumps][np.argsort(gaps)[: np.count_nonzero(gaps < _APART / 2 * problem.domain.size)]]
