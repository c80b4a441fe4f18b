"""`solve`: from a problem to a solution that is defined everywhere."""

import math
import os
import warnings
from collections.abc import Callable
from copy import deepcopy
from dataclasses import replace
from functools import partial
from inspect import signature
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from torch import nn

from fraclap.errors import FraclapWarning
from fraclap.lightning.data_module import TargetsDataModule
from fraclap.lightning.module import SurrogateModule
from fraclap.lightning.running import lightning_trainer, run_fit
from fraclap.methods.context import Request
from fraclap.methods.fit import FunctionMethod
from fraclap.methods.regression.forecast import Limit, limited
from fraclap.methods.regression.method import Regression
from fraclap.methods.regression.sizes import fit_seconds
from fraclap.methods.tolerance import Controller, Rounds
from fraclap.monitor import Monitor
from fraclap.networks.torch_state import plain_torch
from fraclap.problems.problem import Problem, checked_problem, note_if_without_data
from fraclap.problems.releases import remainder_of
from fraclap.progress import watched
from fraclap.results.solution import Solution
from fraclap.sampling.cluster import connected
from fraclap.settings import DEFAULT_TIME_LIMIT, Network, Sampler, Trainer, checked_sizes
from fraclap.timing import clock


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
    method: str = "auto",
) -> Solution:
    """Finds u everywhere, by collocation or by regression on walks, and estimates its error from fresh walks.

    Args:
        problem: The equation.
        seed: Seeds the points, the walks and the network.
        M: Walks a point, or in collocation its quadrature nodes. Chosen from the problem if None.
        P: Points. Chosen from the problem if None.
        tolerance: Adds walks, points and parameters, round by round, until the upper end of the relative L2
            error's interval is below it. `history.stopped_by` says whether that was reached.
        time_limit: About the most seconds to spend. Default sizes that would take longer are cut, with a
            warning, and the rounds for a `tolerance` end. Sizes that are given are kept.
        sampler: How the walks are drawn.
        network: The built-in network's shape, or a torch module of which a copy is trained in its place.
        trainer: The optimisers' steps and settings.
        cluster: A Dask client, cluster or scheduler address, for the walks.
        monitor: Receives the progress and the losses. If None, a terminal or a notebook shows the progress.
        targets: A folder that keeps finished walks, so that a second call need not repeat them.
        checkpoints: A folder that keeps the state of training. Without these two, no file is written.
        method: "rules" for collocation, "walks" for regression on walks, or "auto". See `history.reason`.

    Returns:
        u everywhere, with its error and its history.
    """
    run = Solve(**locals())
    note_if_without_data(problem, stacklevel=4)
    return run.solution()


def unmeasured_solution(problem: Problem, **settings: Any) -> Solution:
    """Solves as `solve` does, but estimates the error only if it is read."""
    defaults = {name: each.default for name, each in signature(solve).parameters.items() if name != "problem"}
    return Solve(problem, **defaults | settings).solution(defers_error=True)


class Solve:
    """One call of `solve`, with its `module` and its `data`."""

    def __init__(self, problem: Problem, **settings: Any) -> None:
        given = SimpleNamespace(**settings)
        sizes = given.seed, given.M, given.P, given.tolerance, given.time_limit, True
        seed, M, P = checked_sizes(checked_problem(problem).d, *sizes)
        self._given, self._controller = given, Controller(given.tolerance, given.time_limit)
        self._limit = Limit(given.time_limit, clock() + given.time_limit, self._fit_seconds)
        self.module = SurrogateModule(problem, deepcopy(given.network), given.trainer, method=given.method)
        shared = {name: settings[name] for name in ("sampler", "cluster", "monitor", "targets")}
        self.data = TargetsDataModule(problem, M, P, seed, **shared)

    @property
    def method(self) -> FunctionMethod:
        return self.module.method_for(self.data)

    def solution(self, defers_error: bool = False) -> Solution:
        """Runs the rounds. Without a tolerance, the error may be left until it is read."""
        given, controller, module = self._given, self._controller, self.module
        accelerator = (given.trainer or Trainer()).accelerator
        # A missing device should fail before the walks, not after.
        lightning_trainer(accelerator, [])
        fit = partial(run_fit, module, self.data, accelerator, given.checkpoints and Path(given.checkpoints))
        with (
            connected(given.cluster) as client,
            watched(given.monitor) as monitor,
            self.data.using(client, monitor),
            limited(remainder_of(self.data.problem), self._limit, bool(given.M)),
        ):
            if defers_error and given.tolerance is None:
                fit(math.inf)
                return module.unmeasured()
            rounds = _SolveRounds(module, self.data, fit, self._limit)
            stopped_by, best = controller.run(rounds), rounds.best
        if stopped_by == "time_limit":
            message = controller.shortfall(f"the error is at most {best.error.high:.2g}")
            warnings.warn(message, FraclapWarning, stacklevel=4)
        elif stopped_by != "tolerance":
            module.judged(best)
        best.history = replace(
            rounds.latest.history, parameters=best.history.parameters, stopped_by=stopped_by
        )
        return best

    def _fit_seconds(self, P: int) -> float:
        method = self.method
        assert isinstance(method, Regression)
        return fit_seconds(P, method.design.fitted_parameters, method.design.trainer)


class _SolveRounds(Rounds):
    """Each round samples, fits and measures. The `best` solution need not be the `latest`."""

    def __init__(
        self, module: SurrogateModule, data: TargetsDataModule, fit: Callable[[float], None], limit: Limit
    ) -> None:
        self._module, self._data, self._fit, self._limit = module, data, fit, limit

    @property
    def error(self) -> float:
        return self.best.error.high

    @property
    def obstacle(self) -> str | None:
        return self._module.method_for(self._data).obstacle

    def first(self, controller: Controller) -> None:
        self.best = self.latest = self._round(controller, *self._data.request[:2])

    def refine(self, controller: Controller) -> bool:
        if has_time := controller.has_time_for_a_round:
            self.latest = self._round(controller, *self._module.method_for(self._data).next_sizes())
            self.best = min(self.latest, self.best, key=lambda solution: solution.error.high)
        return has_time

    def _round(self, controller: Controller, M: int | None, P: int | None) -> Solution:
        """Each stage is cut short after its share of the time that is left."""
        seconds, method = controller.seconds_left, self._module.method_for(self._data)
        is_timed = not (controller.tolerance or P or method.has_forecast)
        sampling = 0.8 * (self._limit.end - clock()) if is_timed else 0.45 * seconds
        self._data.request, start = Request(M, P, controller.tolerance, sampling), clock()
        self._fit(start + 0.8 * seconds)
        if is_timed and clock() > start + sampling / 2:
            self._limit.warn("collocation may have been cut short by", "Raise that for a smaller error")
        return self._module.measured(controller.deadline)
