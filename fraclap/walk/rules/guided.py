"""Guided walks: u is the guide, less the mean sum of the guide's defects along a walk."""

import threading
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from fraclap.checks import Array, Field, field_values
from fraclap.features.search import Features
from fraclap.problems.problem import Problem
from fraclap.walk.bookkeeping import keys_of_points
from fraclap.walk.rules.equations import JumpRules, RuleSizes
from fraclap.walk.rules.nodes import Nodes
from fraclap.walk.runner import Walks
from fraclap.walk.tails import Tail
from fraclap.walk.tasks import Tally, Task
from fraclap.walk.threads import MakeWorker
from fraclap.walk.uniforms import Keys, advance, branched, uniform_rows

RULE_REVISION = 1
"""Raise this when a change to the rules makes what was stored of them wrong."""

# In plain walks.
_COST_OF_A_NODE = 4


@dataclass(frozen=True)
class Guidance:
    """A guide, which only a ball can do without, and the rules for its defects.

    Unless it `follows` the walk, only the first defect counts.
    """

    sizes: RuleSizes
    basis: Array | None = None
    guide: Field | None = None
    follows: bool = True


class GuidedWalks(Walks):
    """Guided walks, where `walks` run. `name` stands for the guide in the names of stored shards."""

    def __init__(self, walks: Walks, guidance: Guidance, name: str = "") -> None:
        super().__init__(walks.steady, walks.sampler, walks.cluster)
        self.tail, self._guidance, self._name = walks.tail, guidance, name
        self.cost = _COST_OF_A_NODE * guidance.sizes.nodes

    @property
    def identity(self) -> list[Any]:
        guidance = self._guidance
        return [RULE_REVISION, vars(guidance.sizes), guidance.basis, guidance.follows, self._name]

    def _make_engine(self) -> MakeWorker:
        return partial(GuidedEngine, self.blind_problem, self._guidance)


def are_ordinary(problem: Problem, features: Features) -> bool:
    """Tells whether nothing is known of the data that rules would miss, or that has no variance."""
    is_narrow = any(each.excess and not each.is_broad for each in (features.f, features.g))
    return are_bounded(problem, features) and not is_narrow


def are_bounded(problem: Problem, features: Features) -> bool:
    """Tells whether the data have no known pole, and grow slowly enough to have a variance."""
    poles = problem.poles or problem.sources or features.f.singularities or features.g.singularities
    return not poles and max(features.growth.even, features.growth.odd) < problem.alpha / 2 - 1e-6


class GuidedEngine:
    def __init__(self, problem: Problem, guidance: Guidance, cancelled: threading.Event | None) -> None:
        self._rules, self._follows = JumpRules(problem, guidance.sizes, guidance.basis), guidance.follows
        self._guide = partial(field_values, "guide", guidance.guide) if guidance.guide else None
        self._cancelled = cancelled or threading.Event()

    def run(self, task: Task) -> Tally:
        """A walk goes on from one of its rule's own nodes, and with their total weight as its chance.

        The first jump always goes on, with that weight as a factor: from near the boundary, few would.
        """
        places, numbers = np.divmod(task.skipped + np.arange(task.replicates), task.replication.count)
        keys = keys_of_points(np.uint64(task.key), task.indices.astype(np.int64))
        streams = branched(keys[places] + numbers.astype(np.uint64), 0)
        x, walks, weights = task.points[places], np.arange(len(places)), np.ones(len(places))
        scores, steps = self._guide(x) if self._guide else np.zeros(len(x)), 0
        while len(walks):
            picks, chances = uniform_rows(branched(streams, 4), 2)
            defects, masses, x = self._jump(x, streams, picks)
            scores[walks] -= weights * defects
            survival = np.minimum(masses, 1) if steps else 1.0 * (masses > 0)
            steps, alive = steps + len(walks), (chances < survival) & self._follows
            weights = weights[alive] * masses[alive] / survival[alive]
            x, walks, streams = x[alive], walks[alive], advance(streams[alive], 8)
        tail = Tail()
        tail.sources = self._rules.take_extremes()
        return Tally.of(task, scores, steps, tail)

    def _jump(self, x: Array, streams: Keys, picks: Array) -> tuple[Array, Array, Array]:
        defects, masses, landed = np.empty(len(x)), np.empty(len(x)), np.empty(x.shape)
        for rows in self._rules.batches(len(x)):
            if self._cancelled.is_set():
                raise InterruptedError("the estimate was cancelled")
            equations = self._rules.equations(x[rows], streams[rows])
            defects[rows] = equations.defects(self._guide, x[rows]) if self._guide else -equations.known
            masses[rows], landed[rows] = equations.landings.sums(), _picked(equations.landings, picks[rows])
        return defects, masses, landed


def _picked(nodes: Nodes, uniforms: Array) -> Array:
    """Picks a node of each origin by its weight. An origin without any gets zeros."""
    picked = np.zeros((len(uniforms), len(nodes.x)))
    for origin in np.flatnonzero(np.diff(nodes.starts)):
        first, stop = nodes.starts[origin : origin + 2]
        totals = np.cumsum(nodes.weights[first:stop])
        picked[origin] = nodes.x[:, first + np.searchsorted(totals, uniforms[origin] * totals[-1])]
    return picked
