"""Walks from points inside the domain, on threads or on a cluster."""

import warnings
from collections.abc import Callable, Generator, Iterable, Sequence
from contextlib import closing
from copy import copy
from functools import cached_property, partial
from typing import Any

import numpy as np

from fraclap.checks import Array
from fraclap.cores import available_cores
from fraclap.errors import FraclapWarning, InputError
from fraclap.features.search import Features, features_of, growth_of_g
from fraclap.problems.problem import Problem
from fraclap.walk.cluster import connected, run_on_cluster
from fraclap.walk.engine import Engine
from fraclap.walk.settings import Sampler
from fraclap.walk.tails import Tail
from fraclap.walk.tasks import Replication, Tally, cut_into_tasks
from fraclap.walk.threads import MakeWorker, run_on_threads
from fraclap.walk.verdict import verdict


class Walks:
    """Runs any number of sets of walks for one problem, and watches the tail of all their scores."""

    cost = 1
    """What one walk costs, in plain ones."""

    def __init__(self, problem: Problem, sampler: Sampler | None, cluster: Any = None) -> None:
        if not isinstance(sampler, Sampler | None):
            raise InputError(f"sampler must be a Sampler, got {sampler!r}")
        self.problem, self.sampler, self.cluster = problem, sampler or Sampler(), cluster
        self.tail = Tail()
        self._verdict: tuple[object, str | None] | None = None
        if self.sampler.directions == "angles" and problem.d >= 3:
            message = f"the paper's angles are not uniform for d ≥ 3: the values are biased (d = {problem.d})"
            warnings.warn(message, FraclapWarning, stacklevel=3)

    @property
    def steady(self) -> Problem:
        """The problem whose f and g are searched, and examined for symmetry."""
        return self.problem

    @cached_property
    def features(self) -> Features:
        """What is sampled on purpose, which is nothing in a plain walk."""
        if not self.sampler.variance_reduction:
            return Features(growth=growth_of_g(self.steady))
        return features_of(self.steady, self.sampler.search, self.sampler.threads or available_cores())

    def refuse_the_impossible(self) -> None:
        """Raises unless walks can solve the problem, as these always can."""

    def replication(self, M: int, fewest: int) -> Replication:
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
        with closing(self.results(self._make_engine(), tasks)) as results:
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

    def long_jumps(self, points: Array, rarities: Array, key: int, indices: np.ndarray) -> Array:
        """Scores one walk a point, whose first jump is exceeded with the probability in `rarities`."""
        tasks = cut_into_tasks(points, indices, key, Replication(count=1, length=1), rarities)
        return np.concatenate([part.mean for _, part in self.results(self._make_engine(), tasks)])

    def results(
        self, make_worker: MakeWorker, tasks: Iterable[tuple[Any, Any]]
    ) -> Generator[tuple[Any, Any], None, None]:
        """Runs any labelled tasks where the walks run."""
        with connected(self.cluster) as client:
            if client is None:
                yield from run_on_threads(make_worker, self.sampler.threads or available_cores(), tasks)
            else:
                yield from run_on_cluster(client, make_worker, tasks)

    @property
    def blind_problem(self) -> Problem:
        """The problem as workers get it, without its solution."""
        problem = copy(self.problem)
        problem.exact = None
        return problem

    @property
    def identity(self) -> list[Any]:
        """What shapes the scores, besides the problem and the sampler."""
        findings = [self.features.f.excess, self.features.g.excess]
        # Without findings, the names of stored shards are the first release's.
        return findings * any(findings)

    def _make_engine(self) -> MakeWorker:
        return partial(Engine, self.blind_problem, self.sampler, self.features)

    @property
    def tail_verdict(self) -> str | None:
        """Says why the scores so far have no error bar, or is None. Judged anew only after more scores."""
        seen = self.tail.count, self.tail.sources.values.tolist()
        if self._verdict is None or self._verdict[0] != seen:
            self._verdict = seen, self._judge()
        return self._verdict[1]

    def _judge(self) -> str | None:
        return verdict(self.problem, self.sampler, self.features, self.tail)


def refuse_overflow(*scores: Array) -> None:
    if not all(np.isfinite(each).all() for each in scores):
        raise InputError("the scores overflow: f or g is too large, or g grows too fast far away")
