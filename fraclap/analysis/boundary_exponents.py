"""The power p of the distance from the boundary with which u tends to g. It is 0 where u jumps."""

import numpy as np

from fraclap.checks import Array
from fraclap.geometry.inscribed_balls import distance_gradient, unit_vectors
from fraclap.problems.problem import Problem, diffusivity

_POINTS = 512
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
