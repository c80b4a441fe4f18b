"""Chooses the M and P that the user leaves open, from counts of work and not timings, so runs repeat."""

import math

import numpy as np

from fraclap.analysis.symmetry import Directions
from fraclap.checks import MAX_COORDINATES, MAX_WALKS, power_of_two_below
from fraclap.problems.fields import Constant
from fraclap.sampling.step_plan import WALKS_AT_LARGEST
from fraclap.sampling.walks import Walks
from fraclap.settings import Trainer
from fraclap.storage.shards import Targets

NOISE_AIM = 2e-5
"""The relative error from noise below which more walks are not worth their time."""
ERROR_SHARE, FEWEST_ERROR_WALKS = 0.6, 2**17
"""The error estimate's walks: as a share of the targets', and the fewest."""

# The default budget, in steps times their `step_cost`. More lowers the targets' noise, and takes longer.
_WORK = 2.7e9
# Without a symmetry a fit has more parameters, and so more error from noise. It gets so many budgets.
_BUDGETS_WITHOUT_SYMMETRY = 3
# The assumed degrees of freedom of a fit, whose squared error from noise is about variance × this / P.
_FITTED_PARAMETERS = 200
# Nominal seconds: of a step of Adam; of Levenberg–Marquardt, for a row and a pair of parameters.
_ADAM_STEP, _LM_ENTRY = 3.5e-3, 1e-11


def has_many_directions(directions: Directions) -> bool:
    """Tells whether u depends on four dimensions or more, which no symmetry reduces."""
    return len(directions.subspace) >= 4 and not directions.is_reduction


def budgets_for(directions: Directions) -> int:
    return _BUDGETS_WITHOUT_SYMMETRY if has_many_directions(directions) else 1


def default_points(directions: Directions, is_detailed: bool) -> int:
    if has_many_directions(directions):
        return 32_768
    return 8192 if directions.subspace.shape[1] <= 4 and not is_detailed else 16_384


def averaged_walks(walks: float) -> float:
    """Returns over how many of all the targets' walks a fitted value averages, which sets their steps."""
    return max(walks / _FITTED_PARAMETERS, WALKS_AT_LARGEST)


def most_points(d: int) -> int:
    """Bounds the points of a search for a tolerance, since each slows every step of training."""
    return min(2**16, MAX_COORDINATES // (4 * d))


def fit_seconds(P: int, parameters: int, trainer: Trainer) -> float:
    """Returns the nominal duration of a fit on two cores. Most stop after about half of their steps."""
    lm_step = _LM_ENTRY * P * parameters * (parameters + 500)
    return _ADAM_STEP * (trainer.adam_steps or 0) + lm_step * (trainer.lm_steps or 0) / 2


def affordable_walks(walks: Walks, steps: float) -> float:
    """Returns how many walks of so many steps the default budget buys, for all the targets together."""
    return _WORK / (steps * walks.step_cost + walks.analysis.extra_work(steps))


def default_walks(
    walks: Walks, P: int, pilot: Targets, pilot_M: int, noise_aim: float, budgets: int = 1
) -> int:
    """Chooses M, a power of two: enough for `noise_aim`, or as many as the work allows."""
    problem = walks.problem
    jumps_a_walk = max(pilot.steps / max(len(pilot.mean) * pilot_M, 1), 1)
    affordable = budgets * affordable_walks(walks, jumps_a_walk) / P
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
