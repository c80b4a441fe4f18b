"""The one assembler. For basis functions φ and their weights a, each point gives a row of

    A = φ − E φ(X₁) + Γ Lφ    and    B = Γφ,    so that the equation is    A a = Γf + E g(X₁).

X₁ is the exit from a ball, Γ the integral against its Green function, and L the sum of the linear terms.
Each entry is unbiased. In the strong form, Γ is a factor, X₁ stands for the nodes of `StrongForm`, and
entries have the bias of its differences. A row depends only on its point, its index and the key.

Rows are stored in shards. Format 1 holds `format`, `digest`, the fields of `MatrixRows`, and the least and
the greatest f that were read so far: `extremes`, `extremes_points`.
"""

import dataclasses
import threading
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from copy import copy
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from fraclap.analysis.drift import with_reference_drift
from fraclap.bases.basis import Basis
from fraclap.checks import Array
from fraclap.monitor import Progress
from fraclap.numerics.streams import Keys, keys_of_points
from fraclap.operators.quadrature import Nodes, PotentialPole, RuleSizes
from fraclap.problems.problem import Problem, is_plain
from fraclap.problems.splitting import Splitting
from fraclap.problems.terms import WITHOUT_EXIT_LAW, LinearTerm
from fraclap.sampling.rules import RULE_REVISION, quadrature_of
from fraclap.sampling.tails import Extremes
from fraclap.sampling.walks import refuse_overflow
from fraclap.storage import ROWS_FOLDER
from fraclap.storage.keys import Key
from fraclap.storage.shards import Groups, ShardFolder, ShardStore, stored_arrays, write_arrays

ROWS_FORMAT = 1

# A task should outweigh Python's overhead, and leave several for each thread.
_NODES_A_TASK, _MOST_POINTS_A_TASK = 2**17, 256
# A kill loses a sixteenth of the rows at most. A shard holds no more than 32 MB for each matrix.
_SHARDS, _FEWEST_ROWS, _MOST_ENTRIES = 16, 256, 2**22


@dataclass
class MatrixRows:
    """Rows of the matrices, as the parts that took the quadrature's work.

    `landed` is E φ(X₁), in single precision unless the rule is pointwise; it may be empty. `occupied` is B,
    if that is needed, and then Γ Lφ for the terms that vary. `leaving` is 1 − E 1(X₁ in D).
    """

    points: Array
    own: Array
    leaving: Array
    known: Array
    landed: Array
    occupied: Array

    @classmethod
    def joined(cls, parts: Sequence["MatrixRows"]) -> "MatrixRows":
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))

    def matrices(self, basis: Basis, multiple: float = 0.0) -> tuple[Array, Array]:
        """Returns A + `multiple` × B, and B, which has no columns if it was not needed."""
        matrix, occupied = basis.at(self.points), self.occupied.reshape(len(self.points), -1)
        matrix *= self.own[:, None]
        if self.landed.size:
            matrix -= self.landed
        if occupied.shape[1] > basis.width:
            matrix += occupied[:, basis.width :]
        if multiple:
            matrix += multiple * occupied[:, : basis.width]
        return matrix, occupied[:, : basis.width]


class MissingRows(Exception):
    """Some shards of another problem are gone."""


class RowStore(ShardFolder):
    """Assembles rows where the walks of `targets` run, and stores them beside its shards.

    They are the rows of the walks' problem, or of the one that is `posed` in its place.
    """

    def __init__(self, targets: ShardStore, posed: Problem | None = None) -> None:
        super().__init__(targets.folder and targets.folder / ROWS_FOLDER)
        self._walks, self._key = targets.walks, targets.problem_key
        self._problem = posed or self._walks.blind_problem
        self._times = (
            None if is_plain(self._walks.problem, *WITHOUT_EXIT_LAW) else self._walks.analysis.snapshots.times
        )
        if self._times is not None:
            self._key = Key.of(self._key, self._times)
        self.has_mass = self._times is not None

    def identity(self, basis: Basis, sizes: RuleSizes, key: int) -> Key:
        """Returns the key of a set of rows."""
        return Key.of(RULE_REVISION, self._key, basis.description(), vars(sizes), key)

    def rows(
        self, basis: Basis, sizes: RuleSizes, points: Array, key: int, progress: Progress
    ) -> Generator[MatrixRows, None, None]:
        """Yields the rows of the points, shard by shard."""
        work = partial(self._assembled, Assembler, basis, sizes, key)
        return self._shards(
            self.identity(basis, sizes, key), basis, points, work, progress, self._walks.tail.sources
        )

    def rows_of(self, identity: Key, basis: Basis, points: Array) -> Generator[MatrixRows, None, None]:
        """Yields the rows that another problem has stored, or raises `MissingRows`."""

        def missing(groups: Groups, _: Progress) -> Generator[MatrixRows, None, None]:
            raise MissingRows
            yield

        return self._shards(identity, basis, points, missing, lambda share: None, Extremes())

    def data_rows(
        self, basis: Basis, sizes: RuleSizes, points: Array, key: int, worker: type["Assembler"] | None = None
    ) -> MatrixRows:
        """Returns the rows without their matrices, which takes far less work. They are not stored."""
        groups = [(points, np.arange(len(points)))]
        (rows,) = self._assembled(worker or DataAssembler, basis, sizes, key, groups, lambda share: None)
        return rows

    def _shards(
        self,
        identity: Key,
        basis: Basis,
        points: Array,
        work: Callable[[Groups, Progress], Generator[MatrixRows, None, None]],
        progress: Progress,
        extremes: Extremes,
    ) -> Generator[MatrixRows, None, None]:
        return self.shards(
            points,
            min(max(len(points) // _SHARDS, _FEWEST_ROWS), _MOST_ENTRIES // basis.width),
            lambda own, first: Key.of(identity, own, first),
            work,
            progress,
            lambda path: read_rows(path, extremes),
            lambda path, rows: write_arrays(path, ROWS_FORMAT, vars(rows), extremes),
        )

    def _assembled(
        self,
        worker: type["Assembler"],
        basis: Basis,
        sizes: RuleSizes,
        key: int,
        groups: Groups,
        progress: Progress,
    ) -> Generator[MatrixRows, None, None]:
        walks, stride = self._walks, int(np.clip(_NODES_A_TASK // sizes.nodes, 1, _MOST_POINTS_A_TASK))
        tasks = (
            (None, (points[first : first + stride], keys_of_points(key, indices[first : first + stride])))
            for points, indices in groups
            for first in range(0, len(points), stride)
        )
        poles = walks.analysis.potential_poles
        make_worker = partial(worker, Splitting(self._problem), basis, sizes, self._times, poles=poles)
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
                yield MatrixRows.joined(parts)


class Assembler:
    """One thread's worker. With `times`, those of the data's snapshots, the rows have B and the terms too."""

    def __init__(
        self,
        splitting: Splitting,
        basis: Basis,
        sizes: RuleSizes,
        times: Array | None,
        _: threading.Event | None = None,
        poles: Sequence[PotentialPole] = (),
    ) -> None:
        self._basis = basis
        self._extremes = Extremes()
        self._terms = None if times is None else splitting.varying
        self._rule = quadrature_of(
            with_reference_drift(splitting.base_problem()),
            sizes,
            basis.subspace,
            self._extremes,
            times,
            basis.breaks,
            poles,
        )

    def run(self, task: tuple[Array, Keys]) -> tuple[MatrixRows, Extremes]:
        (points, streams), batch = task, self._rule.batch
        parts = [
            self._rows(points[k : k + batch], streams[k : k + batch]) for k in range(0, len(points), batch)
        ]
        return MatrixRows.joined(parts), copy(self._extremes)

    def _rows(self, points: Array, streams: Keys) -> MatrixRows:
        basis, (own, landings, known) = self._basis, self._rule.equations(points, streams)
        if self._rule.is_pointwise:
            landed = basis.moments(landings, may_round=False)
        elif basis.domain.is_its_inscribed_ball:
            landed = np.zeros((len(points), 0), np.float32)
        else:
            landed = basis.moments(landings).astype(np.float32)
        occupied = np.zeros(0)
        if self._terms is not None:
            weights, nodes = self._rule.average(points, streams)
            occupied = weights[:, None] * basis.at(points) + basis.moments(nodes)
            if self._terms:
                rows = (term_rows(term, basis, points, weights, nodes) for term in self._terms)
                occupied = np.hstack([occupied, sum(rows)])
        return MatrixRows(points, own, own - landings.sums(), known.T, landed, occupied)


class DataAssembler(Assembler):
    """A worker that integrates only the data."""

    def _rows(self, points: Array, streams: Keys) -> MatrixRows:
        own, landings, known = self._rule.equations(points, streams)
        return MatrixRows(points, own, own - landings.sums(), known.T, np.zeros(0), np.zeros(0))


def term_rows(term: LinearTerm, basis: Basis, points: Array, weights: Array, nodes: Nodes) -> Array:
    """Returns Γ Lφ for one term, where the rule for Γ has `weights` at the points themselves, and `nodes`."""
    rows = np.zeros((len(points), basis.width))
    for factors, y in term.stencil(points, None):
        rows += factors[:, None] * (weights[:, None] * basis.at(y))
    for factors, y in term.stencil(nodes.x.T, None):
        rows += basis.moments(Nodes(y.T, nodes.weights * factors, nodes.starts))
    return rows


def read_rows(path: Path, extremes: Extremes) -> MatrixRows:
    with stored_arrays(path, ROWS_FORMAT) as arrays:
        extremes.add(arrays["extremes"], arrays["extremes_points"])
        return MatrixRows(*(arrays[field.name] for field in dataclasses.fields(MatrixRows)))
