"""The matrices of one jump, for a layer's units φ and weights a:

    A = φ − E φ(X₁)    and    B = Γφ,    so that the equation is  A a = Γf + E g(X₁).

Each entry is unbiased. A row depends only on its point, its index and the key.
"""

import threading
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from fraclap.checks import Array, Field, field_values
from fraclap.problems.problem import Constant, Problem
from fraclap.problems.reaction import Reaction
from fraclap.surrogate.layer.units import Layer
from fraclap.walk.bookkeeping import keys_of_points
from fraclap.walk.rules.equations import JumpRules, RuleSizes
from fraclap.walk.rules.fans import Origins
from fraclap.walk.runner import Walks, refuse_overflow

_NODES_A_TASK, _MOST_POINTS_A_TASK = 2**17, 256

MakeRules = Callable[[Problem, RuleSizes, Array | None], JumpRules]


@dataclass
class JumpRows:
    """Rows of the matrices, as the parts that took the rules' work.

    `landed` is E φ(X₁), which a ball lacks. Single precision rounds it far below its noise. `occupied` is B,
    if that was asked for, and then Γ(cφ) if c varies. `leaving` is what A makes of the constant 1.
    """

    points: Array
    own: Array
    leaving: Array
    known: Array
    landed: Array
    occupied: Array = field(default_factory=lambda: np.zeros(0))

    @classmethod
    def joined(cls, parts: Sequence["JumpRows"]) -> "JumpRows":
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))

    def matrix(self, layer: Layer) -> Array:
        """Returns A."""
        matrix = layer.at(self.points)
        matrix *= self.own[:, None]
        return np.subtract(matrix, self.landed, out=matrix) if self.landed.size else matrix


def jump_rows(
    walks: Walks,
    layer: Layer,
    sizes: RuleSizes,
    groups: Sequence[tuple[Array, np.ndarray]],
    key: int,
    progress: Callable[[float], None] = lambda share: None,
    with_occupation: bool = False,
    make_rules: MakeRules = JumpRules,
) -> Generator[JumpRows, None, None]:
    """Yields the rows of each group of points and indices. They are worked out where the walks run."""
    stride = int(np.clip(_NODES_A_TASK // sizes.nodes, 1, _MOST_POINTS_A_TASK))
    tasks = (
        (None, (points[first : first + stride], indices[first : first + stride], key))
        for points, indices in groups
        for first in range(0, len(points), stride)
    )
    reaction = Reaction(walks.blind_problem)
    rules = partial(make_rules, reaction.base_problem(), sizes)
    make_worker = partial(_Assembler, rules, layer, reaction.potential if with_occupation else None)
    done, total = 0, sum(len(points) for points, _ in groups)
    with closing(walks.results(make_worker, tasks)) as results:
        for points, _ in groups:
            parts = []
            for _ in range(0, len(points), stride):
                rows, extremes = next(results)[1]
                walks.tail.sources.add(extremes.values, extremes.points)
                parts.append(rows)
                progress((done := done + len(rows.points)) / total)
            refuse_overflow(*(part.known for part in parts))
            yield JumpRows.joined(parts)


class _Assembler:
    def __init__(
        self,
        make_rules: Callable[[Array | None], JumpRules],
        layer: Layer,
        potential: Field | None,
        _: threading.Event | None,
    ) -> None:
        self._rules, self._layer = make_rules(layer.basis), layer
        self._potential = potential

    def run(self, task: tuple[Array, np.ndarray, int]) -> tuple[JumpRows, object]:
        points, indices, key = task
        streams = keys_of_points(np.uint64(key), indices.astype(np.int64))
        parts = [self._rows(points[rows], streams[rows]) for rows in self._rules.batches(len(points))]
        return JumpRows.joined(parts), self._rules.take_extremes()

    def _rows(self, points: Array, streams: np.ndarray) -> JumpRows:
        layer, (own, landings, known) = self._layer, self._rules.equations(points, streams)
        landed = np.zeros((len(points), 0)) if layer.domain.is_its_inscribed_ball else layer.moments(landings)
        rows = JumpRows(points, own, own - landings.sums(), known.T, landed.astype(np.float32))
        if c := self._potential:
            weights, nodes = self._rules.occupation(Origins.of(layer.domain, points), streams)
            units = weights[:, None] * layer.at(points)
            rows.occupied = units + layer.moments(nodes)
            if not isinstance(c, Constant):
                nodes = nodes._replace(weights=nodes.weights * field_values("c", c, nodes.x.T))
                killed = field_values("c", c, points)[:, None] * units + layer.moments(nodes)
                rows.occupied = np.hstack([rows.occupied, killed])
        return rows
