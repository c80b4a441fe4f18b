"""Walks that measure the error of û in any equation, by reducing it to A u = F.

The source is frozen at F = f(·, û) − L û − ∂^β û. Then û is exact if it solves A u = F.
"""

import threading
from dataclasses import dataclass, replace

import numpy as np

from fraclap.bases.basis import Expansion
from fraclap.bases.time_grid import TimeExpansion
from fraclap.checks import Array, Field
from fraclap.problems.fields import at_time
from fraclap.problems.problem import Problem, plain_problem
from fraclap.problems.splitting import whole_source
from fraclap.sampling.control_variate import Guidance, GuidedWalk
from fraclap.sampling.tasks import Tally, Task


@dataclass(frozen=True)
class ModeSum(Expansion):
    """A sum of eigenfunctions. `change` is that of each times minus its eigenvalue, which stands for ∂û."""

    change: Expansion


class FrozenWalk:
    """One thread's worker. In time, neighbouring points that share their time share its frozen problem."""

    def __init__(self, problem: Problem, guidance: Guidance, cancelled: threading.Event | None) -> None:
        self._problem, self._guidance, self._cancelled = problem, guidance, cancelled

    def run(self, task: Task) -> Tally:
        guide, initial = self._guidance.guide, self._problem.initial
        if isinstance(guide, Expansion):
            frozen = _frozen(self._problem, guide, guide.change if isinstance(guide, ModeSum) else None)
            return GuidedWalk(frozen, self._guidance, self._cancelled).run(task)
        assert isinstance(guide, TimeExpansion) and initial is not None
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
            walk = GuidedWalk(frozen, replace(self._guidance, guide=u), self._cancelled)
            tally.merge(walk.run(own), first)
        return tally


def _frozen(problem: Problem, u: Expansion, change: Field | None, t: float = 0.0) -> Problem:
    def source(points: Array) -> Array:
        values = whole_source(problem, u, points, np.full(len(points), t))
        return values - change(points) if change else values

    return plain_problem(
        problem,
        source,
        at_time(problem.g, t),
        drift=problem.drift and at_time(problem.drift, t),
        diffusion=problem.diffusion * (not problem.operator.is_local),
    )
