"""Walks with a clock, for problems in time and for those with a potential."""

import re
from copy import copy
from functools import cached_property, partial
from typing import Any

import numpy as np

from fraclap.checks import Array, field_values
from fraclap.errors import InputError
from fraclap.features.shadow import shadow_of
from fraclap.features.sides import Side
from fraclap.features.snapshots import Snapshots
from fraclap.problems.problem import Problem, exterior_values, has_reaction, is_plain
from fraclap.problems.reaction import Reaction
from fraclap.problems.times import initial_values
from fraclap.variables import takes_u
from fraclap.walk.clock.engine import ClockEngine
from fraclap.walk.clock.potential import Potential
from fraclap.walk.clock.rings import RingEngine
from fraclap.walk.evidence import longest_stay
from fraclap.walk.runner import Walks
from fraclap.walk.settings import Sampler
from fraclap.walk.tails import Extremes
from fraclap.walk.tasks import Replication
from fraclap.walk.threads import MakeWorker
from fraclap.walk.verdict import RISKY_SHARE, verdict

_PEAK_POINTS = 256
_NEAR_THE_START = (1e-8, 1e-12)
_TIMED_POINTS, _TIMING_WALKS = 32, 128
# In units of the least that λ₁ can be.
_BEARABLE = 0.4
_USE_SOLVE = (
    "`solve` takes such a problem for d ≤ 3, or if it depends only on the radius and two directions. It "
    "needs bounded data, the default sampler and network, and if they are given, M ≥ 256 and P ≥ 2,048"
)


def walks_for(problem: Problem, sampler: Sampler | None, cluster: Any = None) -> Walks:
    return (Walks if is_plain(problem) else ClockWalks)(problem, sampler, cluster)


class ClockWalks(Walks):
    _has_walked = False

    def __init__(self, problem: Problem, sampler: Sampler | None, cluster: Any = None) -> None:
        if isinstance(sampler, Sampler):
            for key, plain in (("directions", "uniform"), ("occupation", "exact"), ("points", "domain")):
                if (chosen := getattr(sampler, key)) != plain:
                    raise InputError(
                        f"sampler.{key} = {chosen} is the paper's, which has no problems in time, and none "
                        "with c or with u in f"
                    )
        super().__init__(problem, sampler, cluster)

    @cached_property
    def snapshots(self) -> Snapshots:
        return Snapshots(self.reaction.base_problem())

    @cached_property
    def reaction(self) -> Reaction:
        return Reaction(self.problem)

    @cached_property
    def steady(self) -> Problem:
        return shadow_of(self.problem, self.snapshots)

    @cached_property
    def potential(self) -> Potential:
        return Potential.of(self.problem, self.features, self.steady)

    @property
    def identity(self) -> list[Any]:
        return []

    def refuse_the_impossible(self) -> None:
        """Raises unless walks can solve the problem."""
        if takes_u(self.problem.f):
            raise InputError(f"f depends on u, and walks cannot average a nonlinear equation. {_USE_SOLVE}")
        self.refuse_endless_walks()
        if self.problem.T is None and self._excess_growth > 0:
            raise InputError(
                f"c reaches {self.potential.least:.3g}, and below about {self._least_bearable:.2g} the walks "
                f"may have no variance. {_USE_SOLVE}"
            )

    def refuse_endless_walks(self) -> None:
        if has_reaction(self.problem):
            self.potential.refuse_endless_walks(self.problem)

    @property
    def may_resonate(self) -> bool:
        """Whether (−Δ)^{α/2} + c may have an eigenvalue that is not positive."""
        is_negative = self.problem.T is None and has_reaction(self.problem) and self.potential.least < 0
        return is_negative and self.potential.least * _BEARABLE < self._least_bearable

    @cached_property
    def _excess_growth(self) -> float:
        """By how much the squares of weights may grow faster than walkers leave."""
        if not has_reaction(self.problem) or self.potential.least >= 0:
            return 0.0
        return self.potential.growth + 2.5 * self._least_bearable

    @cached_property
    def _least_bearable(self) -> float:
        """λ₁ is at least one over the longest mean exit time. Error bars need over twice c's growth rate."""
        domain, rng = self.problem.domain, np.random.default_rng(0)
        points = domain.sample_evaluation(_TIMED_POINTS, rng)
        points = np.vstack([points, domain.inscribed_ball(points[domain.contains(points)])[0]])
        points = points[domain.contains(points)]
        clock = Walks(Problem(domain, self.problem.alpha, f=1), Sampler(threads=self.sampler.threads))
        stays = clock.run(points, Replication(2, _TIMING_WALKS), 0, np.arange(len(points))).mean
        return float(-_BEARABLE / stays.max())

    def unseen_error(self, times: Array | float, M: int) -> Array:
        """Allows for what M walks never met: its chance is up to 3/M, and its size the data's range."""
        problem, (values, sources) = self.problem, self._ranges
        stay = longest_stay(problem)
        if has_reaction(problem):
            stay /= 1 + max(self.potential.least, 0) * stay
        return 1.5 * (values + sources * np.minimum(times**problem.beta, stay)) / M

    @cached_property
    def _ranges(self) -> tuple[float, float]:
        """The range of g and the initial data, and the size of f, with the peaks that the search found."""
        problem, snapshots, found = self.problem, self.snapshots, self.features
        if has_reaction(problem):
            snapshots = Snapshots(problem := self.reaction.base_problem(with_offset=False))
        # A walk that c has ended scores 0.
        values = [
            snapshots.initial_values,
            snapshots.g_values.ravel(),
            np.zeros(int(problem is not self.problem)),
        ]
        # The earliest times are left out, where f may be unbounded.
        sources = [np.quantile(np.abs(snapshots.f_values).max(axis=0), [0.9])]
        for side, findings in ((Side.of_f(self.steady), found.f), (Side.of_g(self.steady), found.g)):
            if findings.excess and not findings.singularities:
                peaks = findings.excess.sample(side, _PEAK_POINTS)[0]
                t = (problem.T or 1) * np.random.default_rng(0).uniform(0.01, 1, len(peaks))
                if side.is_inside:
                    values += [initial_values(problem.initial, peaks)] if problem.initial else []
                    sources.append(np.abs(field_values("f", problem.f, peaks, t=t)))
                else:
                    values.append(exterior_values(problem.domain, problem.g, peaks, t=t))
        return float(np.ptp(np.concatenate(values))), float(np.concatenate(sources).max())

    def _make_engine(self) -> MakeWorker:
        self.refuse_the_impossible()
        self._has_walked = True
        if has_reaction(self.problem):
            return partial(RingEngine, self.blind_problem, self.sampler, self.potential)
        return partial(ClockEngine, self.blind_problem, self.sampler)

    def _judge(self) -> str | None:
        tail = copy(self.tail)
        tail.sources, points = Extremes(), self.tail.sources.points
        tail.sources.add(np.nan_to_num(Side.of_f(self.steady).read(points)), points)
        reason = verdict(self.steady, self.sampler, self.features, tail, covers=False)
        # The shadow's f holds other fields too, and poles cannot be declared here.
        names = "f" + " or initial" * bool(self.problem.initial) + " or c" * has_reaction(self.problem)
        reason = reason and re.sub(r"\bf (has|grows)", rf"{names} \1", reason.partition(". Declare it")[0])
        return reason or self._unbounded_start() or self._growing_weights()

    def _growing_weights(self) -> str | None:
        problem = self.problem
        if (
            not self._has_walked
            or problem.T is None
            or self._excess_growth * problem.T**problem.beta < 3**problem.beta
        ):
            return None
        return (
            f"c reaches {self.potential.least:.3g}, so by T a few walks may carry most of the weight, and "
            f"neither the values nor their errors can be trusted. {_USE_SOLVE}"
        )

    def _unbounded_start(self) -> str | None:
        if self.problem.T is None or not self.snapshots.varies:
            return None
        later, earlier = np.abs(self.snapshots.samples(self.problem.T * np.array(_NEAR_THE_START))).max(
            axis=0
        )
        power = np.log(max(earlier, 1) / max(later, 1)) / np.log(_NEAR_THE_START[0] / _NEAR_THE_START[1])
        if power < RISKY_SHARE:
            return None
        return (
            "the scores have a heavy tail, so their variance may not exist, and neither the values nor their "
            f"errors can be trusted. Likely cause: f or g grows like t^-{power:.2g} towards t = 0"
        )
