"""Runs walk-on-spheres on threads or on a cluster. `Walks` is also the base class of the other walks."""

import warnings
from collections.abc import Callable, Generator, Iterable, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from fraclap.analysis.analysis import Analysis
from fraclap.analysis.maxima import Singularity
from fraclap.checks import Array
from fraclap.cores import available_cores
from fraclap.errors import FraclapWarning, InputError
from fraclap.numerics.threads import MakeWorker, run_on_threads
from fraclap.problems.fields import Constant, constant_part
from fraclap.problems.problem import Problem, is_plain, plain_problem, poles_of_g
from fraclap.problems.terms import PLAIN_TERMS, Terms
from fraclap.sampling.cluster import connected, run_on_cluster
from fraclap.sampling.diagnostics import diagnosis
from fraclap.sampling.exit_walk import ExitWalk
from fraclap.sampling.tails import Tail
from fraclap.sampling.tasks import Replication, Tally, cut_into_tasks
from fraclap.settings import Sampler

# What a jump costs besides its coordinates, and what sampling an excess adds, in the cost of a coordinate.
JUMP_OVERHEAD, _DRAW_COST = 12, 3
_LIFE_OVERHEAD = 24  # The same for a whole life in a box.


class Walks:
    """Runs walks for A u = f(x), u = g outside, and tracks the tail of all their scores."""

    terms: Terms = PLAIN_TERMS

    cost = 1
    """What one walk costs, in plain ones."""

    length = 1.0
    """The steps of a walk, in those of a walk that has no step size."""

    bias_share = 0.0
    """The walks' bias at most, as a share of their difference from those with steps twice as long."""

    def __init__(self, problem: Problem, sampler: Sampler | None, cluster: Any = None) -> None:
        if not isinstance(sampler, Sampler | None):
            raise InputError(f"sampler must be a Sampler, got {sampler!r}")
        self.problem, self.sampler, self.cluster = problem, sampler or Sampler(), cluster
        self.analysis, self.tail = Analysis(problem, self.sampler), Tail()
        self._diagnosed: tuple[object, str | None] | None = None
        if self.sampler.directions == "angles" and problem.d >= 3:
            message = f"the paper's angles are not uniform for d ≥ 3: the values are biased (d = {problem.d})"
            warnings.warn(message, FraclapWarning, stacklevel=3)

    def refusal(self) -> str | None:
        """Says why these walks cannot solve their problem although they know its terms, or returns None."""
        return None

    def worker_factory(self) -> MakeWorker:
        return partial(ExitWalk, self.blind_problem, self._stepping, self.analysis.features)

    @property
    def _is_rough(self) -> bool:
        """Whether the data have narrow features or poles, which the walk on balls samples better."""
        problem, found = self.problem, self.analysis.features
        return bool(problem.sources or problem.poles or found.f.excess or found.g.excess)

    @property
    def shape(self) -> str:
        """The operator's `step_shape` for these walks."""
        problem = self.problem
        shape = problem.operator.step_shape(problem.domain, self.sampler, not is_plain(problem))
        return "balls" if shape == "balls" or self._is_rough else shape

    @property
    def _stepping(self) -> Sampler:
        """The sampler as workers get it."""
        is_settled = self.shape != "balls" or self.sampler.walk == "centred"
        return self.sampler if is_settled else replace(self.sampler, walk="balls")

    def description(self) -> list[Any]:
        """Returns what shapes the scores besides the problem and the sampler, for the keys of shards."""
        densities = [self.analysis.features.f.excess, self.analysis.features.g.excess]
        return densities * any(densities) + [self.shape] * (self.shape != "balls")

    @property
    def step_cost(self) -> float:
        """The nominal work of a step, in units of the work for one coordinate."""
        problem, found = self.problem, self.analysis.features
        if self.shape == "boxes":
            # Each field that varies takes a position. So does an event, which is rare for a small constant c.
            fields = problem.f, problem.g, problem.initial, problem.c
            reads: float = sum(not isinstance(field, Constant | None) for field in fields)
            if c := constant_part(problem.c):
                reads += min(2 * c * self.analysis.potential.typical_exit_time, 1) if c > 0 else 1
            return (_LIFE_OVERHEAD + problem.d) * (1 + reads + (not is_plain(problem)) / 2)
        draws = len(poles_of_g(problem)) + _DRAW_COST * (
            bool(found.f.excess) + bool(found.g.excess) + len(problem.sources) / 2
        )
        return (JUMP_OVERHEAD + problem.d) * (1 + draws) + problem.domain.query_cost

    @property
    def sampled_poles(self) -> list[Singularity]:
        """The poles of f that are sampled by importance."""
        return self.analysis.features.f.singularities

    @property
    def blind_problem(self) -> Problem:
        """The problem as workers get it: without `exact`."""
        return self.problem if self.problem.exact is None else self.problem.replace(exact=None)

    @property
    def diagnosis(self) -> str | None:
        """Why the scores so far have no error bar, or None. It is worked out anew only after more scores."""
        seen = self.tail.count, self.tail.sources.values.tolist()
        if self._diagnosed is None or self._diagnosed[0] != seen:
            self._diagnosed = seen, self._diagnose()
        return self._diagnosed[1]

    def _diagnose(self) -> str | None:
        return diagnosis(self.problem, self.sampler, self.analysis.features, self.tail, self.sampled_poles)

    def exit_times(self, points: Array, replication: Replication, key: int, indices: np.ndarray) -> Array:
        """Estimates the mean time that the process takes to leave the domain from each point."""
        walks = Walks(plain_problem(self.problem, f=1), Sampler(threads=self.sampler.threads), self.cluster)
        return walks.run(points, replication, key, indices).mean

    def replication(self, M: int, fewest: int, averaged: float | None = None) -> Replication:
        """Groups M walks. Steps that have a bias keep it below the noise of M walks, or of `averaged`."""
        return Replication.of(M, self.problem.d, self.sampler, fewest)

    def run(
        self,
        points: Array,
        replication: Replication,
        key: int,
        indices: np.ndarray,
        progress: Callable[[float], None] = lambda share: None,
    ) -> Tally:
        """Walks from the points. A point's walks depend on `key` and on its entry of `indices`.

        In time, a point's coordinates are followed by ascending times, and the tally has a row for each.
        """
        (tally,) = self.run_each([(points, indices)], replication, key, progress)
        return tally

    def run_each(
        self,
        groups: Sequence[tuple[Array, np.ndarray]],
        replication: Replication,
        key: int,
        progress: Callable[[float], None],
    ) -> Generator[Tally, None, None]:
        """Yields the tally of each group of points and indices. Later groups start while earlier ones run."""
        d = self.problem.d
        tasks = (
            labelled
            for points, indices in groups
            for labelled in cut_into_tasks(
                points, indices, key, replication, cost=self.cost, times=points.shape[1] - d
            )
        )
        done, total = 0.0, sum(len(points) for points, _ in groups) * replication.count
        with closing(self.results(self.worker_factory(), tasks)) as results:
            for points, _ in groups:
                rows = max(points.shape[1] - d, 1)
                tally, goal = Tally.empty(rows * len(points)), done + len(points) * replication.count
                while done < goal:
                    first, part = next(results)
                    tally.merge(part, rows * first)
                    done += part.count.sum() / rows
                    progress(done / total)
                refuse_overflow(tally.mean, tally.deviations)
                self.tail.merge(tally.tail)
                yield tally

    def results(
        self, make_worker: MakeWorker, tasks: Iterable[tuple[Any, Any]]
    ) -> Generator[tuple[Any, Any], None, None]:
        """Runs any labelled tasks where the walks run."""
        with connected(self.cluster) as client:
            if client is None:
                yield from run_on_threads(make_worker, self.sampler.threads or available_cores(), tasks)
            else:
                yield from run_on_cluster(client, make_worker, tasks)


def refuse_overflow(*scores: Array) -> None:
    if not all(np.isfinite(each).all() for each in scores):
        raise InputError("the scores overflow: f or g is too large, or g grows too fast far away")
