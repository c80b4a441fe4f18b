"""Walks with a control variate û: u is û, less the mean sum of û's residuals along a walk.

Each residual is that of one step, û − E û(X₁) − Γf, by quadrature. The walk goes on from one of the nodes.
"""

import threading
from collections.abc import Callable, Sequence
from copy import deepcopy
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from fraclap.checks import Array, Field
from fraclap.numerics.streams import branched, keys_of_points, uniform_rows
from fraclap.numerics.threads import MakeWorker, Worker
from fraclap.operators.quadrature import Breaks, Nodes, PotentialPole, Quadrature, RuleSizes
from fraclap.problems.problem import Problem
from fraclap.problems.times import values_at
from fraclap.sampling.driver import Block, Driver, Moved, roulette
from fraclap.sampling.rules import RULE_REVISION, SampledRule, quadrature_of
from fraclap.sampling.tails import Tail
from fraclap.sampling.tasks import Tally, Task
from fraclap.sampling.timed_walk import TimedWalk
from fraclap.sampling.walks import Walks

# The nominal cost of a quadrature node, in plain walks. It sizes tasks and shards.
_COST_OF_A_NODE = 4


@dataclass(frozen=True)
class Guidance:
    """The control variate û (`guide`; optional in a ball), and the quadrature sizes for its residuals.

    If `follows` is False, or the rule is pointwise, only the residual at the starting point is scored.
    """

    sizes: RuleSizes
    subspace: Array | None = None
    guide: Field | None = None
    follows: bool = True
    breaks: Breaks | None = None
    poles: Sequence[PotentialPole] = ()


class GuidedWalk:
    """One thread's walk with a control variate. With c or time, its steps come from the `timed` walk."""

    def __init__(
        self,
        problem: Problem,
        guidance: Guidance,
        cancelled: threading.Event | None,
        timed: TimedWalk | None = None,
    ) -> None:
        self._d, self._guidance, self._cancelled, self._tail = problem.d, guidance, cancelled, Tail()
        self._rule: Quadrature | SampledRule = (
            SampledRule(timed, problem.d, guidance.sizes.nodes, self._tail)
            if timed
            else quadrature_of(
                problem,
                guidance.sizes,
                guidance.subspace,
                self._tail.sources,
                None,
                guidance.breaks,
                guidance.poles,
            )
        )

    def run(self, task: Task) -> Tally:
        places, numbers = np.divmod(task.skipped + np.arange(task.replicates), task.replication.count)
        streams = branched(keys_of_points(task.key, task.indices)[places] + numbers.astype(np.uint64), 0)
        x, n = task.points[places], len(places)
        scores, driver = self._guide(x), Driver(n, x.shape[1] + 1, 8, self._cancelled)
        # The first step plays no roulette: from near the boundary, few walks would survive it.
        first = self._step(scores, Block(np.vstack([x.T, np.ones(n)]), streams, np.arange(n)), floor=0)
        driver.drive([first], partial(self._step, scores))
        tail, self._tail.largest, self._tail.count = deepcopy(self._tail), np.zeros(0), 0
        return Tally.of(task, scores, driver.steps, tail)

    def _guide(self, places: Array) -> Array:
        guide = self._guidance.guide
        return values_at("guide", guide, places, self._d) if guide else np.zeros(len(places))

    def _step(self, scores: Array, block: Block, floor: float = 1) -> Moved:
        x, weights = np.ascontiguousarray(block.state[:-1].T), block.state[-1]
        (picks, chances), after = uniform_rows(branched(block.streams, 4), 2), np.zeros(block.state.shape)
        for rows in (slice(first, first + self._rule.batch) for first in range(0, len(x), self._rule.batch)):
            if self._cancelled and self._cancelled.is_set():
                break
            equations = self._rule.equations(x[rows], block.streams[rows])
            scores[block.slots[rows]] -= weights[rows] * equations.residuals(self._guide, x[rows])
            if self._guidance.follows and not self._rule.is_pointwise:
                _pick(equations.landings, picks[rows], after[:, rows])
        after[-1] = weights * roulette(after[-1], floor, chances)
        return block._replace(state=after), after[-1] != 0


def _pick(nodes: Nodes, uniforms: Array, picked: Array) -> None:
    """Draws a node for each origin with chance ∝ |weight|. Writes it, and below it ±Σ |weight|."""
    for origin in np.flatnonzero(np.diff(nodes.starts)):
        first, stop = nodes.starts[origin : origin + 2]
        totals = np.cumsum(np.abs(nodes.weights[first:stop]))
        node = first + np.searchsorted(totals, uniforms[origin] * totals[-1])
        picked[:-1, origin], picked[-1, origin] = (
            nodes.x[:, node],
            np.copysign(totals[-1], nodes.weights[node]),
        )


class GuidedWalks(Walks):
    """Runs walks with a control variate where `walks` run: on the proxy problem, or by `make_worker`.

    `name` stands for the guide in the keys of stored shards.
    """

    def __init__(
        self,
        walks: Walks,
        guidance: Guidance,
        make_worker: Callable[..., Worker] | None = None,
        name: str = "",
    ) -> None:
        super().__init__(walks.problem if make_worker else walks.analysis.proxy, walks.sampler, walks.cluster)
        self.tail, self._guidance, self._name = walks.tail, guidance, name
        self._make_worker, self.cost = make_worker or GuidedWalk, _COST_OF_A_NODE * guidance.sizes.nodes

    def description(self) -> list[Any]:
        guidance = self._guidance
        described = [RULE_REVISION, vars(guidance.sizes), guidance.subspace, guidance.follows, self._name]
        return described + ["cut at jumps"] * bool(guidance.breaks)

    def worker_factory(self) -> MakeWorker:
        return partial(self._make_worker, self.blind_problem, self._guidance)
