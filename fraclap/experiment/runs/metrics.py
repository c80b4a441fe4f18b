"""The numbers of metrics.json."""

import math
import warnings
from typing import TYPE_CHECKING, Any

import numpy as np

from fraclap.checks import Array, field_values
from fraclap.errors import FraclapWarning
from fraclap.problems.problem import Problem

if TYPE_CHECKING:
    from fraclap.surrogate.result.solution import Solution

TEST_POINTS = 5000
# The same points for every run on a domain, from a stream that no seed of the solver gives.
_TEST_STREAM = np.random.SeedSequence(0, spawn_key=tuple(b"test points"))


def run_metrics(problem: Problem, solution: "Solution", seconds_total: float) -> dict[str, Any]:
    """A number that is not finite becomes None: JSON has no other word for it."""
    error, history = solution.error, solution.history
    values: dict[str, Any] = {}
    if problem.exact is not None:
        points = problem.domain.sample_evaluation(TEST_POINTS, np.random.default_rng(_TEST_STREAM))
        values |= errors_against(field_values("exact", problem.exact, points), solution(points))
        values["test_points"] = f"{TEST_POINTS:,} points, {problem.domain.evaluation_law}"
    values |= {
        "rel_l2_estimated": error.rel_l2,
        "rel_l2_low": error.low,
        "rel_l2_high": error.high,
        "estimate_points": error.points,
        "stopped_by": history.stopped_by,
        "M_used": history.M,
        "P_used": history.P,
        "network_parameters": history.parameters,
        "seconds_sampling": history.seconds_sampling,
        "seconds_training": history.seconds_training,
        "seconds_error": history.seconds_error,
        "seconds_total": seconds_total,
        "shards_built": history.shards_built,
        "shards_reused": history.shards_reused,
    }
    return {name: _for_json(value) for name, value in values.items()}


def errors_against(exact: Array, learned: Array) -> dict[str, float]:
    """MSE, mean of |û − u| / |u| where u ≠ 0, and ‖û − u‖ / ‖u‖."""
    misses = learned - exact
    errors = {"mse": float(np.mean(misses**2))}
    nonzero = exact != 0
    if not nonzero.any():
        warnings.warn("the exact solution is 0, so mre and rel_l2 do not exist", FraclapWarning, stacklevel=2)
        return errors
    if not nonzero.all():
        left_out = f"mre leaves out the {np.sum(~nonzero):,} test points where the exact solution is 0"
        warnings.warn(left_out, FraclapWarning, stacklevel=2)
    scale = np.abs(exact).max()
    return errors | {
        "mre": float(np.mean(np.abs(misses[nonzero] / exact[nonzero]))),
        "rel_l2": float(np.linalg.norm(misses / scale) / np.linalg.norm(exact / scale)),
    }


def _for_json(value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value
