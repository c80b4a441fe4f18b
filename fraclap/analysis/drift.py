"""The drift's course in time, found by analysing a scalar field that mixes its components."""

import numpy as np

from fraclap.analysis.pulses import pulses_of
from fraclap.analysis.snapshots import Snapshots
from fraclap.checks import Array
from fraclap.problems.fields import at_time
from fraclap.problems.problem import Problem, plain_problem
from fraclap.variables import is_timed

REFERENCE_TIME = 1e-3
"""The share of T at which collocation's matrix holds the drift.

It is early, since only the matrix's own spurious modes are kept from growing, and long slabs damp the others.
"""


def has_timed_drift(problem: Problem) -> bool:
    return bool(problem.drift and is_timed(problem.drift))


def with_reference_drift(problem: Problem) -> Problem:
    """Returns the problem with its drift frozen at the reference time."""
    if not (problem.drift and problem.T and is_timed(problem.drift)):
        return problem
    return problem.replace(drift=at_time(problem.drift, REFERENCE_TIME * problem.T))


def drift_snapshots(problem: Problem) -> Snapshots:
    """Returns the times tₖ and the weights of b(x, t) ≈ Σₖ wₖ(t) b(x, tₖ), and the pulses of b."""
    domain, drift = problem.domain, problem.drift
    assert drift
    phases, waves = np.random.default_rng(0).uniform(2, 8, (2, problem.d))

    def mixed(x: Array, t: Array) -> Array:
        # Along a direction that turns with x, so that no combination of snapshots is normal to it.
        angles = phases + waves * ((x - domain.midpoint) @ np.cos(waves))[:, None] / domain.size
        return np.sum(drift(x, t) * np.cos(angles), axis=1)

    scalar = plain_problem(problem, mixed, initial=0, T=problem.T, spots=problem.spots)
    return Snapshots(scalar, pulses_of(scalar))
