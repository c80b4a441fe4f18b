"""`solve`: from a problem to a solution that is defined everywhere."""

import math
import os
import time
import warnings
from functools import cache
from pathlib import Path
from typing import Any

from fraclap.errors import FraclapWarning, InputError
from fraclap.geometry.shapes.ball import Ball
from fraclap.monitor import Monitor
from fraclap.problems.problem import Problem, checked_problem
from fraclap.surrogate import sizes
from fraclap.surrogate.result.solution import Solution
from fraclap.surrogate.rounds import Solver
from fraclap.surrogate.settings import DEFAULT_TIME_LIMIT, Network, Trainer, checked_sizes
from fraclap.surrogate.training.fitting import lightning_trainer
from fraclap.walk.cluster import connected
from fraclap.walk.runner import Walks
from fraclap.walk.settings import Sampler
from fraclap.walk.tails import tail_warning


def solve(
    problem: Problem,
    seed: int = 0,
    M: int | None = None,
    P: int | None = None,
    *,
    tolerance: float | None = None,
    time_limit: float = DEFAULT_TIME_LIMIT,
    sampler: Sampler | None = None,
    network: Network | None = None,
    trainer: Trainer | None = None,
    cluster: Any = None,
    monitor: Monitor | None = None,
    targets: str | os.PathLike[str] | None = None,
    checkpoints: str | os.PathLike[str] | None = None,
) -> Solution:
    """Trains a network on M walks from each of P points, and estimates its error from fresh walks.

    M, P: chosen from the problem if None.
    tolerance: adds walks, points and units, round by round, until the upper end of the relative L2 error's
        interval is below it, or about `time_limit` seconds have passed. `history.stopped_by` says which.
    cluster: a Dask client, cluster or scheduler address, for the walks.
    targets, checkpoints: folders that keep finished walks and the state of training. With them, a second
        call continues where the first stopped. Without them, no file is written.
    """
    start, problem = time.monotonic(), checked_problem(problem)
    seed, M, P = checked_sizes(problem.d, seed, M, P, tolerance, time_limit)
    for name, value, kind in (("network", network, Network), ("trainer", trainer, Trainer)):
        if not isinstance(value, kind | None):
            raise InputError(f"{name} must be a {kind.__name__}, got {value!r}")
    network, trainer = network or Network(), trainer or Trainer()
    lightning_trainer(trainer.accelerator, [])  # A missing device should fail before the walks, not after.
    deadline = math.inf if tolerance is None else start + time_limit

    with connected(cluster) as client:
        walks = Walks(problem, sampler, client)
        folders = (None if folder is None else Path(folder) for folder in (targets, checkpoints))
        solver = Solver(walks, seed, network, trainer, monitor or Monitor(), *folders)
        first_sizes = solver.first_sizes(M, P, sizes.NOISE_AIM if tolerance is None else tolerance / 4)
        best, error = solver.round(*first_sizes, deadline - time.monotonic())
        stopped_by = None
        if tolerance is not None:
            # A round needs at least the time of the first to be of any use.
            last_start = deadline - min(time.monotonic() - start, time_limit / 2)
            while error.high > tolerance and time.monotonic() < last_start:
                if tail_warning(problem, solver.judge.tail):
                    break
                latest, latest_error = solver.round(*solver.next_sizes(), deadline - time.monotonic())
                if latest_error.high <= error.high:
                    best, error = latest, latest_error
            stopped_by = "tolerance" if error.high <= tolerance else "time_limit"

    if stopped_by and tail_warning(problem, solver.judge.tail):
        stopped_by = "heavy_tail"
    if not walks.warn_of_heavy_tail():
        solver.judge.warn_of_heavy_tail()
    if stopped_by == "time_limit":
        message = (
            f"time_limit = {time_limit:g} s ended the solve before tolerance = {tolerance:g} was met: "
            f"the error is at most {error.high:.2g}"
        )
        warnings.warn(message, FraclapWarning, stacklevel=2)
    return Solution(best, problem.domain, problem.alpha, problem.g, error, solver.history(best, stopped_by))


@cache
def warm_up() -> None:
    """Loads the kernels and torch's lazy parts, so that a clock started afterwards sees only work."""
    problem = Problem(Ball(2), alpha=1.0, f="x1", g="1/(1 + r^2)")
    sampler, trainer = Sampler(walk="centred", threads=1), Trainer(adam_steps=1, lm_steps=1)
    solve(problem, M=16, P=16, sampler=sampler, network=Network(width=2), trainer=trainer)
