"""`solve`: from a problem to a solution that is defined everywhere."""

import math
import os
import time
import warnings
from copy import deepcopy
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

from torch import nn

from fraclap.errors import FraclapWarning
from fraclap.geometry.shapes.ball import Ball
from fraclap.monitor import Monitor
from fraclap.problems.problem import Problem, checked_problem, note_if_without_data
from fraclap.progress import watched
from fraclap.surrogate.result.solution import Solution
from fraclap.surrogate.settings import DEFAULT_TIME_LIMIT, Network, Trainer, checked_sizes
from fraclap.surrogate.targets.data_module import TargetsDataModule
from fraclap.surrogate.torch_state import plain_torch
from fraclap.surrogate.training.fitting import fit, lightning_trainer
from fraclap.surrogate.training.lightning_module import SurrogateModule
from fraclap.walk.cluster import connected
from fraclap.walk.settings import Sampler

_POOR = 0.05


@plain_torch()
def solve(
    problem: Problem,
    seed: int = 0,
    M: int | None = None,
    P: int | None = None,
    *,
    tolerance: float | None = None,
    time_limit: float = DEFAULT_TIME_LIMIT,
    sampler: Sampler | None = None,
    network: Network | nn.Module | None = None,
    trainer: Trainer | None = None,
    cluster: Any = None,
    monitor: Monitor | None = None,
    targets: str | os.PathLike[str] | None = None,
    checkpoints: str | os.PathLike[str] | None = None,
) -> Solution:
    """Trains a network on M walks from each of P points, and estimates its error from fresh walks.

    Args:
        problem: The equation.
        seed: Seeds the points, the walks and the network.
        M: Walks a point. Chosen from the problem if None.
        P: Training points. Chosen from the problem if None.
        tolerance: Adds walks, points and units, round by round, until the upper end of the relative L2
            error's interval is below it. `history.stopped_by` says whether that was reached.
        time_limit: About the most seconds to spend on reaching `tolerance`.
        sampler: How the walks are drawn.
        network: The built-in network's shape, or a torch module of which a copy is trained in its place.
        trainer: The optimisers' steps and settings.
        cluster: A Dask client, cluster or scheduler address, for the walks.
        monitor: Hears of progress and of the losses. If None, a terminal or a notebook shows the progress.
        targets: A folder that keeps finished walks, so that a second call need not repeat them.
        checkpoints: A folder that keeps the state of training. Without these two, no file is written.

    Returns:
        u everywhere, with its error and its history.
    """
    start, problem = time.monotonic(), checked_problem(problem)
    seed, M, P = checked_sizes(problem.d, seed, M, P, tolerance, time_limit)
    module = SurrogateModule(problem, deepcopy(network), trainer)
    # A missing device should fail before the walks, not after.
    lightning_trainer((trainer or Trainer()).accelerator, [])
    deadline = math.inf if tolerance is None else start + time_limit
    note_if_without_data(problem, stacklevel=4)

    with connected(cluster) as client, watched(monitor) as monitor:
        data = TargetsDataModule(
            problem, M, P, seed, sampler=sampler, cluster=client, monitor=monitor, targets=targets
        )
        source = data._source

        def one_round(M: int | None, P: int | None) -> Solution:
            """Walks, trains and judges. Each stage is cut short after its share of the time left."""
            now = time.monotonic()
            data._ask_for_round(M, P, tolerance, 0.45 * (deadline - now))
            fit(
                module, data, None if checkpoints is None else Path(checkpoints), now + 0.8 * (deadline - now)
            )
            return module._judged(deadline)

        best = latest = one_round(M, P)
        if tolerance is None:
            if M is None and P is None and best.error.high > _POOR and not source.has_warned:
                warnings.warn(_advice(best), FraclapWarning, stacklevel=3)
            return best
        # A round needs at least the time of the first to be of any use.
        last_start = deadline - min(time.monotonic() - start, time_limit / 2)
        while (
            best.error.high > tolerance
            and time.monotonic() < last_start
            and not source.tail_verdict
            and not source.saw_nothing
        ):
            latest = one_round(*module._current.source.next_sizes())
            best = min(latest, best, key=lambda solution: solution.error.high)

    stopped_by = "tolerance" if best.error.high <= tolerance else "time_limit"
    if source.tail_verdict or source.saw_nothing:
        stopped_by = "heavy_tail" if source.tail_verdict else "no_evidence"
    if stopped_by == "time_limit":
        message = (
            f"time_limit = {time_limit:g} s ended the solve before tolerance = {tolerance:g} was met: "
            f"the error is at most {best.error.high:.2g}"
        )
        warnings.warn(message, FraclapWarning, stacklevel=3)
    best.history = replace(latest.history, parameters=best.history.parameters, stopped_by=stopped_by)
    return best


def _advice(solution: Solution) -> str:
    error = solution.error
    bound = "has no bound" if math.isinf(error.high) else f"may be as high as {error.high:.0%}"
    # Where noise hides the error, the interval reaches down to 0.
    remedy = (
        "a larger M"
        if error.low == 0
        else "a larger P" + " and network.width" * (solution.history.method == "walks")
    )
    return (
        f"the relative L2 error {bound}. Try a tolerance such as 0.01, which adds walks, points and units, "
        f"or {remedy}. Name any narrow feature in `spots`, and for a few values use `estimate`"
    )


@cache
@plain_torch()
def warm_up() -> None:
    """Loads the kernels and torch's lazy parts, so that a clock started afterwards sees only work."""
    problem = Problem(Ball(2), alpha=1.0, f="x1", g="1/(1 + r^2)")
    data = TargetsDataModule(problem, M=16, P=16, sampler=Sampler(walk="centred", threads=1, search=False))
    fit(SurrogateModule(problem, Network(width=2), Trainer(adam_steps=1, lm_steps=1)), data, None, math.inf)
