"""The mean-value equation of one step: by the operator's quadrature, or by Sobol steps of the timed walk."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from fraclap.checks import Array, field_values
from fraclap.numerics.streams import Keys
from fraclap.operators.quadrature import Breaks, Data, Equations, Nodes, PotentialPole, Quadrature, RuleSizes
from fraclap.problems.fields import Constant, constant_part, initial_values, off_boundary
from fraclap.problems.problem import Problem, lacks_exit_law
from fraclap.sampling.strong_form import StrongForm
from fraclap.sampling.tails import Extremes, Tail
from fraclap.sampling.tasks import Replication, Task, block_size
from fraclap.sampling.timed_walk import TimedWalk

RULE_REVISION = 1
"""Raise this when a change to the quadrature makes what was stored of it wrong."""


def quadrature_of(
    problem: Problem,
    sizes: RuleSizes,
    subspace: Array | None,
    extremes: Extremes,
    times: Array | None = None,
    breaks: Breaks | None = None,
    poles: Sequence[PotentialPole] = (),
) -> Quadrature:
    """Returns the quadrature for A u = f, with any drift and diffusion. It records the `extremes` of f.

    With `times`, the data have a row for each, and a last one in which the initial data are the source.
    A constant g is then taken off u beforehand.
    """
    domain, f, g, initial = problem.domain, problem.f, problem.g, problem.initial

    def at_times(read: Callable[..., Array], points: Array, last: Array) -> Array:
        assert times is not None
        return np.array([*(read(points, t=np.full(len(points), t)) for t in times), last])

    def source(points: Array) -> Array:
        read = partial(field_values, "f", f)
        if initial is None:
            extremes.add(values := read(points), points)
            return values
        values = at_times(read, points, initial_values(initial, points) - constant_part(g))
        extremes.add(values.sum(axis=0), points)
        return values

    def exterior(points: Array, may_touch: bool) -> Array:
        points, read = off_boundary(domain, points) if may_touch else points, partial(field_values, "g", g)
        return read(points) if initial is None else at_times(read, points, np.zeros(len(points)))

    data = Data(
        f.value if isinstance(f, Constant) and initial is None else source,
        (g.value if initial is None else 0.0) if isinstance(g, Constant) else exterior,
        breaks,
        poles,
    )
    if lacks_exit_law(problem):
        return StrongForm(problem, sizes, subspace, data)
    return problem.operator.quadrature(domain, sizes, subspace, data)


class SampledRule:
    """The equations of one step of a `TimedWalk`, as the mean over `count` steps from each point."""

    is_pointwise = False

    def __init__(self, walk: TimedWalk, d: int, count: int, tail: Tail) -> None:
        self._tail = tail
        capacity = block_size(2 * d + 16)
        self._walk, self._count, self.batch = walk, min(count, capacity), max(capacity // count, 1)

    def equations(self, points: Array, streams: Keys) -> Equations:
        task = Task(points, streams, 0, Replication(1, self._count), 0, len(points))
        ((block, goes_on),) = self._walk.first_steps(task)
        self._tail.merge(self._walk.tail)
        block = block.take(np.flatnonzero(goes_on))
        places, weights, scores = self._walk.stopped(block)
        landings = Nodes(
            places, weights / self._count, np.searchsorted(block.slots, np.arange(len(points) + 1))
        )
        known = self._walk.means(task)[:, 0] + np.bincount(block.slots, scores, len(points)) / self._count
        return Equations(np.ones(len(points)), landings, known)
