"""Runs the timed walk, and says where it cannot be used or trusted."""

import re
from collections.abc import Callable, Generator, Sequence
from copy import copy
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np

from fraclap.analysis.maxima import Singularity
from fraclap.analysis.potential import longest_exit_time
from fraclap.analysis.potential_poles import growth_towards
from fraclap.analysis.pulse_density import PulseDensity
from fraclap.analysis.pulses import stated_field, trace_of
from fraclap.analysis.sides import Side
from fraclap.analysis.snapshots import Snapshots
from fraclap.analysis.trace import Trace
from fraclap.checks import Array, Mask, field_values
from fraclap.errors import InputError
from fraclap.numerics.threads import MakeWorker
from fraclap.operators.durations import DurationFactor
from fraclap.problems.fields import Constant, exterior_values, initial_values, is_zero
from fraclap.problems.problem import Problem, has_reaction, is_plain, lacks_exit_law, plain_problem
from fraclap.problems.terms import (
    PLAIN_TERMS,
    WITHOUT_EXIT_LAW,
    OtherOperator,
    PointSources,
    Poles,
    Potential,
    Reaction,
    Terms,
    TimeDerivative,
)
from fraclap.sampling.diagnostics import HEAVY_TAIL, RISKY_SHARE, diagnosis
from fraclap.sampling.free_space import interior_pole_balls
from fraclap.sampling.pulsed_walk import PulsedWalk
from fraclap.sampling.step_plan import StepPlan, step_size
from fraclap.sampling.stepped_walk import SteppedReplication
from fraclap.sampling.tails import Extremes
from fraclap.sampling.tasks import Replication, Tally
from fraclap.sampling.timed_walk import TimedWalk
from fraclap.sampling.walks import JUMP_OVERHEAD, Walks
from fraclap.settings import Sampler
from fraclap.variables import is_timed

# The points drawn from narrow peaks of the data, to bound their range; and those that are searched in t.
_PEAK_POINTS, _TRACED_PEAKS = 256, 8
# Shares of T at which the growth of the data towards t = 0 is measured. A fast decay is flat at the last.
_NEAR_THE_START = ((1e-8, 1e-12), (1e-26, 1e-30))
# The points and walks that estimate the longest mean exit time. More are more exact, and slower.
_TIMED_POINTS, _TIMING_WALKS = 32, Replication(2, 128)
# A steady c below −this × (a lower bound of λ₁) is refused: the squared weights may then have no mean.
_SAFE_SHARE = 0.4


def walks_for(problem: Problem, sampler: Sampler | None, cluster: Any = None) -> Walks:
    """Returns the simplest walks for the problem. The caller must check that they handle its `terms`."""
    is_exact = problem.operator.has_exact_steps and not (problem.drift or problem.diffusion)
    if lacks_exit_law(problem) and not is_exact:
        return SteppedWalks(problem, sampler, cluster)
    return (Walks if is_plain(problem) else TimedWalks)(problem, sampler, cluster)


class TimedWalks(Walks):
    terms: Terms = (*PLAIN_TERMS, Potential, *WITHOUT_EXIT_LAW, TimeDerivative)
    notes: ClassVar[dict[str, str]] = {
        Reaction.name: "walks cannot average a nonlinear equation, which `solve` takes for d ≤ 3 "
        "or with a symmetry"
    }
    _has_walked = False

    unresolved: str | None = None
    """What a method that measures its error with these walks could not resolve of the data, if anything."""

    def __init__(self, problem: Problem, sampler: Sampler | None, cluster: Any = None) -> None:
        super().__init__(problem, sampler, cluster)
        for key, plain in (("directions", "uniform"), ("occupation", "exact"), ("points", "domain")):
            if (chosen := getattr(self.sampler, key)) != plain:
                raise InputError(
                    f"sampler.{key} = {chosen} is the paper's, which has no problems in time, and none "
                    "with c or with u in f"
                )

    def refusal(self) -> str | None:
        names = [term.name for term in self.problem.terms if isinstance(term, PointSources | Poles)]
        if names and lacks_exit_law(self.problem):
            others = [term.name for term in self.problem.terms if isinstance(term, OtherOperator)]
            cause = others[0] if others else "a drift or a diffusion"
            return f"with {cause} it cannot handle the term {', nor '.join(names)}"
        if endless := self.analysis.event_refusal:
            return endless
        if self.problem.T is None and self._excess_growth > 0:
            return (
                f"c reaches {self.analysis.potential.least:.3g}, and below about {self._least_safe_c:.2g} "
                "the walks may have no variance"
            )
        return None

    def worker_factory(self) -> MakeWorker:
        self._has_walked, has_events = True, not is_zero(self.problem.c)
        walk = partial(PulsedWalk, self._sampled, self._factor) if self._sampled else TimedWalk
        return partial(
            walk, self.blind_problem, self._stepping, self.analysis.potential if has_events else None
        )

    def description(self) -> list[Any]:
        return list(self._sampled.items()) + [self.shape] * (self.shape != "balls")

    @property
    def _is_rough(self) -> bool:
        return super()._is_rough or bool(self._traces)

    def exit_times(self, points: Array, replication: Replication, key: int, indices: np.ndarray) -> Array:
        plain, sampler = plain_problem(self.problem, f=1), Sampler(threads=self.sampler.threads)
        return walks_for(plain, sampler, self.cluster).run(points, replication, key, indices).mean

    @property
    def step_cost(self) -> float:
        """The nominal work of a step. It is halved, which gives the walk on balls twice the budget."""
        if self.shape == "boxes":
            return super().step_cost
        problem = self.problem
        reads = sum(not isinstance(field, Constant) for field in (problem.f, problem.g))
        reads += 2 * (len(problem.sources) + len(problem.poles))
        return self._moves * ((JUMP_OVERHEAD + problem.d) * (1 + reads) + problem.domain.query_cost) / 2

    @property
    def _moves(self) -> float:
        return self.problem.operator.timed_step_cost(self.problem.domain)

    @cached_property
    def sampled_poles(self) -> list[Singularity]:
        """The poles of f that are declared, unless the initial data or c are singular there too."""
        problem, near = self.problem, 1e-6 * self.problem.domain.size
        others = [field for field in (problem.initial, problem.c) if field]
        return [
            found
            for ball in interior_pole_balls(problem, self.sampler)
            for found in self.analysis.features.f.singularities
            if np.allclose(found.location, ball.location, 0, near)
            and not any(growth_towards(problem, field, ball.location) for field in others)
        ]

    @property
    def may_resonate(self) -> bool:
        """Whether A + c may have an eigenvalue that is not positive."""
        least = self.analysis.effective_potential.least
        return self.problem.T is None and least < 0 and least * _SAFE_SHARE < self._least_safe_c

    def unseen_error(self, times: Array | float, M: int) -> Array:
        """Returns a standard error for events that M walks may miss: half of 3/M × the data's range."""
        (values, sources), longest = self._ranges, self._longest_exit_time
        longest /= 1 + max(self.analysis.potential.least, 0) * longest
        ranges = values + sources * np.minimum(times**self.problem.beta, longest)
        for name, pulses in self._sampled.items():
            ranges += pulses.largest_effect(np.asarray(times), self.problem.beta * (name == "f"))
        return 1.5 * ranges / M

    @property
    def _longest_exit_time(self) -> float:
        return longest_exit_time(self.problem)

    @cached_property
    def _traces(self) -> dict[str, Trace]:
        """Those of f and g that are abrupt in t, at typical points or where they peak in x."""
        traces = dict(self.analysis.pulses.traces)
        for name, peaks in self._peaks.items():
            if is_timed(stated_field(self.problem, name)):
                traces[name] = trace_of(self.problem, name, peaks[:: len(peaks) // _TRACED_PEAKS + 1])
        return {name: trace for name, trace in traces.items() if name != "c" and trace.is_abrupt}

    @cached_property
    def _sampled(self) -> dict[str, PulseDensity]:
        """The pulses of f and g whose times are sampled by importance."""
        found = {name: trace.density for name, trace in self._traces.items() if trace.density}
        return {name: each for name, each in found.items() if name == "f" or self._factor}

    @cached_property
    def _factor(self) -> DurationFactor | None:
        if not ("g" in self._traces and self._traces["g"].density):
            return None
        point = Side.of_f(self.problem).typical_points(32, np.random.default_rng(0))[0]
        return DurationFactor.of(
            self.problem.operator.timed_stepper(self.problem.domain, self._stepping), point
        )

    @cached_property
    def _peaks(self) -> dict[str, Array]:
        """Points of the bounded features that are narrow in x, inside for f and outside for g."""
        found, proxy = self.analysis.features, self.analysis.proxy
        return {
            side.name: findings.excess.sample(side, _PEAK_POINTS)[0]
            for side, findings in ((Side.of_f(proxy), found.f), (Side.of_g(proxy), found.g))
            if findings.excess and not findings.singularities
        }

    @cached_property
    def _excess_growth(self) -> float:
        """By how much the squares of weights may grow faster than walkers leave."""
        potential = self.analysis.potential
        return 0.0 if potential.least >= 0 else potential.growth + self._least_safe_c / _SAFE_SHARE

    @cached_property
    def _least_safe_c(self) -> float:
        """The least c that is taken to leave a finite variance, from λ₁ ≥ 1 / (longest mean exit time)."""
        domain = self.problem.domain
        points = domain.sample_evaluation(_TIMED_POINTS, np.random.default_rng(0))
        points = np.vstack([points, domain.inscribed_ball(points[domain.contains(points)])[0]])
        points = points[domain.contains(points)]
        return float(-_SAFE_SHARE / self.exit_times(points, _TIMING_WALKS, 0, np.arange(len(points))).max())

    @cached_property
    def _ranges(self) -> tuple[float, float]:
        """The range of g and the initial data, and the size of f, with the peaks that the search found."""
        problem, snapshots = self.problem, self.analysis.snapshots
        if reacts := has_reaction(problem):
            problem = self.analysis.splitting.base_problem(with_offset=False)
            snapshots = Snapshots(problem, self.analysis.pulses)

        def unsampled(name: str, t: Array) -> Mask:
            return self._sampled[name].height(t) == 0 if name in self._sampled else np.ones(len(t), bool)

        f, g = snapshots.f_values, snapshots.g_values[:, unsampled("g", snapshots.read_times)]
        # A walk that c has ended scores 0.
        values = [snapshots.initial_values, g.ravel(), np.zeros(int(reacts))]
        # The earliest times are left out, where f may be unbounded.
        sources = [np.quantile(np.abs(f).max(axis=0) * unsampled("f", snapshots.read_times), [0.9])]
        for name, peaks in self._peaks.items():
            t = (problem.T or 1) * np.random.default_rng(0).uniform(0.01, 1, len(peaks))
            if name == "f":
                values += [initial_values(problem.initial, peaks)] if problem.initial else []
                sources.append(np.abs(field_values("f", problem.f, peaks, t=t)) * unsampled(name, t))
            else:
                values.append(exterior_values(problem.domain, problem.g, peaks, t=t)[unsampled(name, t)])
        missed = {"f": 0.0, "g": 0.0}
        for name, trace in self._traces.items():
            # The share of a pole is scored elsewhere, at times that do not follow the pulses.
            is_covered = name in self._sampled and trace.is_complete and not problem.poles
            missed[name] = max(trace.density.level, 0 if is_covered else trace.density.heights.max())
        spread, size = np.ptp(np.concatenate(values)), np.concatenate(sources).max()
        return float(max(spread, missed["g"])), float(max(size, missed["f"]))

    @property
    def diagnosis(self) -> str | None:
        return super().diagnosis or self.unresolved

    def _diagnose(self) -> str | None:
        tail, proxy = copy(self.tail), self.analysis.proxy
        tail.sources, points = Extremes(), self.tail.sources.points
        tail.sources.add(np.nan_to_num(Side.of_f(proxy).read(points)), points)
        reason = diagnosis(proxy, self.sampler, self.analysis.features, tail, self.sampled_poles)
        # The proxy's f holds other fields too.
        names = "f" + " or initial" * bool(self.problem.initial) + " or c" * has_reaction(self.problem)
        names += " or the drift" * bool(self.problem.drift)
        reason = reason and re.sub(r"\bf (has|grows)", rf"{names} \1", reason)
        return reason or self._unbounded_start() or self._growing_weights()

    def _growing_weights(self) -> str | None:
        T, beta = self.problem.T, self.problem.beta
        if not self._has_walked or T is None or self._excess_growth * T**beta < 3**beta:
            return None
        return (
            f"c reaches {self.analysis.potential.least:.3g}, so by T a few walks may carry most of the "
            "weight, and neither the values nor their errors can be trusted. `solve` by collocation has no "
            "such limit"
        )

    def _unbounded_start(self) -> str | None:
        snapshots = self.analysis.snapshots
        if self.problem.T is None or not snapshots.varies:
            return None
        rows = len(snapshots.f_values) + len(snapshots.g_values)
        for shares in _NEAR_THE_START:
            later, earlier = np.abs(snapshots.samples(self.problem.T * np.array(shares))[:rows]).max(axis=0)
            if (
                power := np.log(max(earlier, 1) / max(later, 1)) / np.log(shares[0] / shares[1])
            ) < RISKY_SHARE:
                return None
        return f"{HEAVY_TAIL}f or g grows like t^-{power:.2g} towards t = 0"


class SteppedWalks(TimedWalks):
    """Timed walks with a drift, a diffusion, or no exact steps. Their replications carry the step size."""

    _sampled: dict[str, PulseDensity] = {}  # noqa: RUF012  (pulses count in `unseen_error` instead)
    _moves, shape = 3, "balls"

    @property
    def bias_share(self) -> float:  # type: ignore[override]
        """The bias is of second order, but of first if α is frozen in each step."""
        return 1.0 if self.problem.operator.varying_order else 1 / 3

    def replication(self, M: int, fewest: int, averaged: float | None = None) -> SteppedReplication:
        plain = super().replication(M, fewest)
        return SteppedReplication(plain.count, plain.length, step_size(averaged or M))

    def worker_factory(self) -> MakeWorker:
        self._has_walked = True
        return self._plan.worker_factory()

    def run_each(
        self,
        groups: Sequence[tuple[Array, np.ndarray]],
        replication: Replication,
        key: int,
        progress: Callable[[float], None],
    ) -> Generator[Tally, None, None]:
        assert isinstance(replication, SteppedReplication)
        if len(ends := np.concatenate([np.zeros(0), *(points[:, -1] for points, _ in groups)])):
            latest = np.inf if self.problem.T is None else ends.max()
            self._plan.announce(len(ends) * replication.walks, replication.step_size, latest)
        return super().run_each(groups, replication, key, progress)

    @property
    def length(self) -> float:  # type: ignore[override]
        return max(self._plan.forecast.steps / 2, 1)

    @property
    def may_resonate(self) -> bool:
        least = self.analysis.effective_potential.least
        return self.problem.T is None and least * longest_exit_time(self.problem) < -1

    @property
    def _longest_exit_time(self) -> float:
        """That of the pilot. Before any walk there is no error to bound, and a typical time will do."""
        return self._plan.forecast.lifetime if self._has_walked else self.analysis.potential.typical_exit_time

    @cached_property
    def _least_safe_c(self) -> float:
        return -_SAFE_SHARE / self._plan.forecast.lifetime

    @cached_property
    def _plan(self) -> StepPlan:
        return StepPlan(self.blind_problem, self.sampler, self.analysis.potential)
