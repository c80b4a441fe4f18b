"""Chooses the M and P that the user leaves open: by counts of work, never clocks, so that runs repeat."""

import math

import numpy as np

from fraclap.checks import MAX_COORDINATES, MAX_WALKS
from fraclap.problems.problem import Constant, is_plain, poles_of_g
from fraclap.surrogate.targets.shards import Targets
from fraclap.surrogate.targets.symmetry import Directions
from fraclap.walk.runner import Walks
from fraclap.walk.tasks import power_of_two_below

MOST_DIRECTIONS = 32
PILOT_POINTS = 128
NOISE_AIM = 2e-5
"""The relative error from noise below which more walks are not worth their time."""

# Jumps times their cost in coordinates: at most about 15 s on two cores.
_WORK = 2.7e9
_JUMP_OVERHEAD = 12
# A walk with a clock gets this many times the work.
_WORK_IN_TIME = 2
# In jumps: what sampling an excess adds to each.
_DRAW_COST = 3
_PILOT_SHARE = 0.0054
# How many of a network's parameters the noise moves, as seen on smooth problems.
_FITTED_PARAMETERS = 200


def default_points(directions: Directions, is_detailed: bool) -> int:
    if not directions.complete:
        return 32_768
    return 8192 if directions.basis.shape[1] <= 4 and not is_detailed else 16_384


def most_points(d: int) -> int:
    """Bounds the points of a search for a tolerance, since each slows every step of training."""
    return min(2**16, MAX_COORDINATES // (4 * d))


def jump_cost(walks: Walks) -> float:
    problem, features = walks.problem, walks.features
    if not is_plain(problem):
        varying = sum(not isinstance(field, Constant) for field in (problem.f, problem.g))
        return ((_JUMP_OVERHEAD + problem.d) * (1 + varying) + problem.domain.query_cost) / _WORK_IN_TIME
    draws = len(poles_of_g(problem)) + _DRAW_COST * (
        bool(features.f.excess) + bool(features.g.excess) + len(problem.sources) / 2
    )
    return (_JUMP_OVERHEAD + problem.d) * (1 + draws) + problem.domain.query_cost


def pilot_walks(walks: Walks) -> int:
    """Spends a small share of the work on the pilot: short Sobol runs would overstate the variance."""
    return power_of_two_below(np.clip(_PILOT_SHARE * _WORK / (PILOT_POINTS * jump_cost(walks)), 16, 4096))


def default_walks(walks: Walks, P: int, pilot: Targets, pilot_M: int, noise_aim: float) -> int:
    """Chooses M, a power of two: enough for `noise_aim`, or as many as the work allows."""
    problem = walks.problem
    jumps_a_walk = max(pilot.steps / max(len(pilot.mean) * pilot_M, 1), 1)
    affordable = _WORK / (P * jumps_a_walk * jump_cost(walks))
    size = np.abs(pilot.mean).max(initial=0)
    # A pilot that saw nothing may have missed a small feature.
    needed = 0.0 if isinstance(problem.f, Constant) and isinstance(problem.g, Constant) else math.inf
    if size:
        relative_variance = np.mean(pilot.variance / size / size) / np.mean((pilot.mean / size) ** 2)
        excess = relative_variance * _FITTED_PARAMETERS / (P * noise_aim**2)
        # Cautious both ways: the variance may fall as slowly as 1/M, and with Sobol points as fast as 1/M³.
        needed = pilot_M * max(excess, excess ** (1 / 3))
    enough = 2 ** round(math.log2(min(max(needed, 64), MAX_WALKS)))
    return max(min(enough, power_of_two_below(affordable)), 2)
