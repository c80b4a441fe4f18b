"""Runs the walks of a problem with a drift or a diffusion: chooses their steps, and forecasts their cost."""

import math
import warnings
from collections.abc import Callable, Generator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from fraclap.analysis.potential import PotentialRange, drift_scales, longest_exit_time
from fraclap.analysis.pulse_density import PulseDensity
from fraclap.checks import Array
from fraclap.errors import FraclapWarning, InputError
from fraclap.numerics.threads import MakeWorker
from fraclap.problems.fields import is_zero
from fraclap.problems.problem import diffusivity
from fraclap.problems.terms import PointSources, Poles
from fraclap.sampling.stepped_walk import USE_SOLVE, SteppedReplication, SteppedWalk
from fraclap.sampling.tasks import Replication, Tally, Task
from fraclap.sampling.timed_walks import SAFE_SHARE, TimedWalks

COARSER = 4
"""The ratio of two step sizes whose difference bounds the bias. The first is 1 / COARSER at most."""

WALKS_AT_LARGEST = 2**15  # From so many walks on, ε falls like their number to the power −1/4.
# The pilot, at ε = 1: its points, its walks from each, and its most steps.
_PILOT_POINTS, _PILOT_WALKS, _PILOT_STEPS = 32, 8, 2048
# The mean steps of a walk that get a warning, and the steps of all walks that are refused: days of work.
_MANY_STEPS, _HOPELESS_STEPS = 3000, 1e13
# No walk may be longer than so many times the forecast of a long one, nor need it be shorter than that.
_PATIENCE, _ALWAYS_ALLOWED = 64, 2**15


class Forecast(NamedTuple):
    """At ε = 1: the steps of a mean walk and a long one, those in unit time, and the longest mean time."""

    steps: float
    long_steps: float
    pace: float
    lifetime: float


class SteppedWalks(TimedWalks):
    """Timed walks by jump-adapted steps. Their replications carry the step size."""

    _sampled: dict[str, PulseDensity] = {}  # noqa: RUF012  (pulses count in `unseen_error` instead)
    bias_share, _has_warned = 1 / 3, False

    def refusal(self) -> str | None:
        if names := [term.name for term in self.problem.terms if isinstance(term, PointSources | Poles)]:
            return f"with a drift or a diffusion it cannot handle the term {', nor '.join(names)}"
        return super().refusal()

    def replication(self, M: int, fewest: int, averaged: float | None = None) -> SteppedReplication:
        plain, excess = super().replication(M, fewest), max((averaged or M) / WALKS_AT_LARGEST, 1)
        return SteppedReplication(plain.count, plain.length, excess**-0.25 / COARSER)

    def worker_factory(self) -> MakeWorker:
        self._has_walked, most = True, max(_PATIENCE * self._forecast.long_steps, _ALWAYS_ALLOWED)
        return partial(SteppedWalk, self._time_scale, most, self.blind_problem, self.sampler, self._potential)

    def run_each(
        self,
        groups: Sequence[tuple[Array, np.ndarray]],
        replication: Replication,
        key: int,
        progress: Callable[[float], None],
    ) -> Generator[Tally, None, None]:
        """Warns first if the walks will be long, and refuses them if they would not end."""
        assert isinstance(replication, SteppedReplication)
        if count := sum(len(points) for points, _ in groups) * replication.walks:
            steps, problem = self._forecast.steps, self.problem
            if problem.T is not None:
                latest = max(points[:, -1].max(initial=0) for points, _ in groups)
                steps = min(steps, self._forecast.pace * latest**problem.beta)
            steps /= replication.step_size
            cost = f"about {float(f'{steps:.2g}'):,.0f} steps each and {steps * count:.0e} in all"
            if steps * count > _HOPELESS_STEPS:
                cost = cost if steps < math.inf else "too many steps for a pilot run to see the end"
                raise InputError(f"the walks would practically never end: they take {cost}. {USE_SOLVE}")
            if steps > _MANY_STEPS and not self._has_warned:
                self._has_warned = True
                warnings.warn(f"the walks will be long, {cost}. {USE_SOLVE}", FraclapWarning, stacklevel=2)
        return super().run_each(groups, replication, key, progress)

    @property
    def step_cost(self) -> float:
        return 3 * super().step_cost

    @property
    def length(self) -> float:  # type: ignore[override]
        return max(self._forecast.steps / 2, 1)

    @property
    def may_resonate(self) -> bool:
        return self.problem.T is None and self.analysis.potential.least * longest_exit_time(self.problem) < -1

    @property
    def _longest_exit_time(self) -> float:
        return self._forecast.lifetime if self._has_walked else self.analysis.potential.typical_exit_time

    @cached_property
    def _least_safe_c(self) -> float:
        return -SAFE_SHARE / self._forecast.lifetime

    @cached_property
    def _potential(self) -> PotentialRange | None:
        """The range of c, with an exit time that allows for the drift, or the events would be too few."""
        if is_zero(self.problem.c):
            return None
        found = self.analysis.potential
        return replace(found, typical_exit_time=min(found.typical_exit_time, drift_scales(self.problem)[0]))

    @cached_property
    def _time_scale(self) -> float:
        """The shortest of the times in which walkers leave, the drift changes, and c acts."""
        events = 2 / float(self._potential.event_rate(math.inf)) if self._potential else math.inf
        # A diffusion's steps would else be bounded by the depth alone, and not by ε.
        leaving = self.analysis.potential.typical_exit_time / (4 if diffusivity(self.problem) else 1)
        return min(leaving, *drift_scales(self.problem), events) / 2

    @cached_property
    def _forecast(self) -> Forecast:
        """Runs a capped pilot, and extends its last walks by the rate at which they ended."""
        problem, domain = self.problem, self.problem.domain
        points = domain.sample_evaluation(_PILOT_POINTS, np.random.default_rng(0))
        points = points[domain.contains(points)]
        points[::2] = domain.inscribed_ball(points[::2])[0]
        points = points if problem.T is None else np.column_stack([points, np.full(len(points), problem.T)])
        replication, n = SteppedReplication(_PILOT_WALKS, 1, 1.0), len(points) * _PILOT_WALKS
        # A negative c is safe only by the exit times of the process itself.
        potential = self._potential if self.analysis.potential.least >= 0 else None
        walk = SteppedWalk(self._time_scale, math.inf, problem, self.sampler, potential)
        task = Task(points, np.arange(len(points)), 0, replication, 0, n)
        alive, times, cut = walk.survival(task, _PILOT_STEPS)
        steps, more = 1 + alive.sum() / n, 0.0
        pace = steps / times.mean()
        if len(cut):
            pace, late = _PILOT_STEPS / times[cut].mean(), alive[_PILOT_STEPS // 2 :]
            # So few that none ended may be chance. The worker's limit on steps guards against the rest.
            ended = max(late[0] - late[-1], len(cut) < n / 8)
            more = min(
                late.sum() / ended if ended else math.inf, pace * (problem.T or math.inf) ** problem.beta
            )
            times[cut] += more / pace
        lifetime = times.reshape(-1, _PILOT_WALKS).mean(axis=1).max()
        return Forecast(steps + more * len(cut) / n, more, pace, float(lifetime))
