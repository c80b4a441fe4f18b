"""The sizes that the user leaves open. They follow counts of work, never clocks, so that runs repeat."""

import dataclasses
import math

import numpy as np

from fraclap.checks import MAX_COORDINATES, MAX_WALKS
from fraclap.problems.problem import Constant, Problem
from fraclap.surrogate.networks.symmetry import Directions
from fraclap.surrogate.settings import Trainer
from fraclap.surrogate.targets.shards import Targets
from fraclap.walk.tasks import power_of_two_below

MOST_DIRECTIONS = 32
WIDTH = 24
PILOT_POINTS = 128
NOISE_AIM = 2e-5
"""The relative error from noise below which more walks are not worth their time."""

_LM_STEPS = 60
_ADAM_STEPS = 4000
# Jumps times their cost in coordinates: at most about 15 s on two cores.
_WORK = 2.7e9
_JUMP_OVERHEAD = 12
_PILOT_SHARE = 0.0054
# How many of a network's parameters the noise moves, as seen on smooth problems.
_FITTED_PARAMETERS = 200


def default_points(directions: Directions) -> int:
    if not directions.complete:
        return 32_768
    return 8192 if directions.basis.shape[1] <= 4 else 16_384


def most_points(d: int) -> int:
    """Beyond this, a search for a tolerance adds mostly walks: each point slows every step of training."""
    return min(2**16, MAX_COORDINATES // (4 * d))


def completed_trainer(trainer: Trainer, directions: Directions) -> Trainer:
    """Levenberg–Marquardt needs no warm start, but only Adam can learn directions that were not found."""
    lm_steps = _LM_STEPS if trainer.lm_steps is None else trainer.lm_steps
    default_adam_steps = 0 if directions.complete and lm_steps else _ADAM_STEPS
    adam_steps = default_adam_steps if trainer.adam_steps is None else trainer.adam_steps
    return dataclasses.replace(trainer, adam_steps=adam_steps, lm_steps=lm_steps)


def jump_cost(problem: Problem) -> float:
    return (_JUMP_OVERHEAD + problem.d) * (1 + len(problem.poles)) + problem.domain.query_cost


def pilot_walks(problem: Problem) -> int:
    """As many as a small share of the work buys: short Sobol runs would overstate the variance."""
    return power_of_two_below(np.clip(_PILOT_SHARE * _WORK / (PILOT_POINTS * jump_cost(problem)), 16, 4096))


def default_walks(problem: Problem, P: int, pilot: Targets, walks: int, noise_aim: float) -> int:
    """A power of two, as Sobol points like: enough for `noise_aim`, or as many as the work allows."""
    jumps_a_walk = max(pilot.steps / max(len(pilot.mean) * walks, 1), 1)
    affordable = _WORK / (P * jumps_a_walk * jump_cost(problem))
    size = np.abs(pilot.mean).max(initial=0)
    # A pilot that saw nothing may have missed a small feature.
    needed = 0.0 if isinstance(problem.f, Constant) and isinstance(problem.g, Constant) else math.inf
    if size:
        relative_variance = np.mean(pilot.variance / size / size) / np.mean((pilot.mean / size) ** 2)
        excess = relative_variance * _FITTED_PARAMETERS / (P * noise_aim**2)
        # Cautious both ways: the variance may fall as slowly as 1/M, and with Sobol points as fast as 1/M³.
        needed = walks * max(excess, excess ** (1 / 3))
    enough = 2 ** round(math.log2(min(max(needed, 64), MAX_WALKS)))
    return max(min(enough, power_of_two_below(affordable)), 2)
