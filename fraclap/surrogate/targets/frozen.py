"""Guided walks that judge a network for any equation, through a plain one.

Freeze the source at F = f(·, û) − c û − ∂^β û. Then û is right if it solves (−Δ)^{α/2} u = F.
"""

import threading
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fraclap.checks import Array, Field
from fraclap.problems.problem import Problem, has_reaction
from fraclap.problems.reaction import whole_source
from fraclap.problems.times import at_time
from fraclap.surrogate.evolution.evolution import Evolution
from fraclap.surrogate.layer.units import Sum
from fraclap.walk.rules.guided import Guidance, GuidedEngine, GuidedWalks
from fraclap.walk.runner import Walks
from fraclap.walk.tasks import Tally, Task
from fraclap.walk.threads import MakeWorker


@dataclass(frozen=True)
class Vibration(Sum):
    """A sum of eigenfunctions. `change` is that of each times minus its eigenvalue."""

    change: Sum


def _frozen(problem: Problem, u: Sum, change: Field | None, t: float = 0.0) -> Problem:
    def source(points: Array) -> Array:
        here = u(points) if has_reaction(problem) else np.zeros(len(points))
        values = whole_source(problem, points, np.full(len(points), t), here)
        return values - change(points) if change else values

    return Problem(problem.domain, problem.alpha, source, at_time(problem.g, t))


class FrozenWalks(GuidedWalks):
    """In time, neighbours that share their time share the work of freezing it."""

    def __init__(self, walks: Walks, guidance: Guidance, name: str) -> None:
        super().__init__(walks, guidance, name)
        self.problem = walks.problem

    def _make_engine(self) -> MakeWorker:
        return partial(_FrozenEngine, self.blind_problem, self._guidance)


class _FrozenEngine:
    def __init__(self, problem: Problem, guidance: Guidance, cancelled: threading.Event | None) -> None:
        self._problem, self._guidance, self._cancelled = problem, guidance, cancelled

    def run(self, task: Task) -> Tally:
        guide, initial = self._guidance.guide, self._problem.initial
        if isinstance(guide, Sum):
            frozen = _frozen(self._problem, guide, guide.change if isinstance(guide, Vibration) else None)
            return GuidedEngine(frozen, self._guidance, self._cancelled).run(task)
        assert isinstance(guide, Evolution) and initial is not None
        t, count, tally = task.points[:, -1], task.replication.count, Tally.empty(len(task.points))
        starts = np.flatnonzero(np.diff(t, prepend=-1)).tolist()
        for first, stop in zip(starts, [*starts[1:], len(t)], strict=True):
            begin, end = max(first * count, task.skipped), min(stop * count, task.skipped + task.replicates)
            own = replace(
                task,
                points=task.points[first:stop, :-1],
                indices=task.indices[first:stop],
                skipped=begin - first * count,
                replicates=end - begin,
            )
            u = guide.at(t[first])
            frozen = _frozen(self._problem, u, guide.change(initial, t[first]), t[first])
            engine = GuidedEngine(frozen, replace(self._guidance, guide=u), self._cancelled)
            tally.merge(engine.run(own), first)
        return tally
