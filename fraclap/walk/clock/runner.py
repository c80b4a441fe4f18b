"""Walks with a clock, from points and times inside the domain."""

import re
from copy import copy
from functools import cached_property, partial
from typing import Any

import numpy as np

from fraclap.checks import Array, field_values
from fraclap.errors import InputError
from fraclap.features.sides import Side
from fraclap.features.snapshots import Snapshots
from fraclap.problems.problem import Problem, exterior_values
from fraclap.problems.times import initial_values
from fraclap.walk.clock.engine import ClockEngine
from fraclap.walk.evidence import longest_stay
from fraclap.walk.runner import Walks
from fraclap.walk.settings import Sampler
from fraclap.walk.tails import Extremes
from fraclap.walk.threads import MakeWorker
from fraclap.walk.verdict import RISKY_SHARE, verdict

_PEAK_POINTS = 256
_NEAR_THE_START = (1e-8, 1e-12)


def walks_for(problem: Problem, sampler: Sampler | None, cluster: Any = None) -> Walks:
    return (Walks if problem.T is None else ClockWalks)(problem, sampler, cluster)


class ClockWalks(Walks):
    def __init__(self, problem: Problem, sampler: Sampler | None, cluster: Any = None) -> None:
        if isinstance(sampler, Sampler):
            for key, plain in (("directions", "uniform"), ("occupation", "exact"), ("points", "domain")):
                if (chosen := getattr(sampler, key)) != plain:
                    raise InputError(
                        f"sampler.{key} = {chosen} is the paper's, which has no problems in time"
                    )
        super().__init__(problem, sampler, cluster)

    @cached_property
    def snapshots(self) -> Snapshots:
        return Snapshots(self.problem)

    @property
    def steady(self) -> Problem:
        return self.snapshots.shadow

    @property
    def identity(self) -> list[Any]:
        return []

    def unseen_error(self, times: Array, M: int) -> Array:
        """Allows for what M walks never met: its chance is up to 3/M, and its size the data's range."""
        problem, (values, sources) = self.problem, self._ranges
        return 1.5 * (values + sources * np.minimum(times**problem.beta, longest_stay(problem))) / M

    @cached_property
    def _ranges(self) -> tuple[float, float]:
        """The range of g and the initial data, and the size of f, with the peaks that the search found."""
        problem, snapshots, found = self.problem, self.snapshots, self.features
        assert problem.initial is not None and problem.T is not None
        values = [snapshots.initial_values, snapshots.g_values.ravel()]
        # The earliest times are left out, where f may be unbounded.
        sources = [np.quantile(np.abs(snapshots.f_values).max(axis=0), [0.9])]
        for side, findings in ((Side.of_f(self.steady), found.f), (Side.of_g(self.steady), found.g)):
            if findings.excess and not findings.singularities:
                peaks = findings.excess.sample(side, _PEAK_POINTS)[0]
                t = problem.T * np.random.default_rng(0).uniform(0.01, 1, len(peaks))
                if side.is_inside:
                    values.append(initial_values(problem.initial, peaks))
                    sources.append(np.abs(field_values("f", problem.f, peaks, t=t)))
                else:
                    values.append(exterior_values(problem.domain, problem.g, peaks, t=t))
        return float(np.ptp(np.concatenate(values))), float(np.concatenate(sources).max())

    def _make_engine(self) -> MakeWorker:
        return partial(ClockEngine, self.blind_problem, self.sampler)

    def _judge(self) -> str | None:
        tail = copy(self.tail)
        tail.sources, points = Extremes(), self.tail.sources.points
        tail.sources.add(np.nan_to_num(Side.of_f(self.steady).read(points)), points)
        reason = verdict(self.steady, self.sampler, self.features, tail, covers=False)
        # The steady problem's f holds the initial data, and poles cannot be declared in time.
        reason = reason and re.sub(
            r"\bf (has|grows)", r"f or initial \1", reason.partition(". Declare it")[0]
        )
        return reason or self._unbounded_start()

    def _unbounded_start(self) -> str | None:
        assert self.problem.T is not None
        if not self.snapshots.varies:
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
