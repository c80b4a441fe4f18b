"""Monte Carlo targets, walked in shards that are stored as they finish, and reused when they match.

A shard is a NumPy archive, named by a digest of everything that shapes it. Format 1 holds `format`, `digest`,
`points`, `mean`, `variance`, `steps` and the largest scores: `tail`, `tail_count`, `tail_location`.
Format 2 adds the least and greatest f that were read: `extremes`, `extremes_points`.
"""

import math
import warnings
from collections.abc import Callable, Generator, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from fraclap.checks import Array
from fraclap.errors import FraclapWarning
from fraclap.files.atomic import atomic_write
from fraclap.monitor import Progress
from fraclap.sampling.tails import Extremes, Tail
from fraclap.sampling.tasks import Replication
from fraclap.sampling.walks import Walks
from fraclap.storage.archive import ArchiveError, read_archive
from fraclap.storage.keys import Key
from fraclap.timing import clock

SHARD_FORMAT = 2
WALK_REVISION = 1
"""Raise this when a correction to the walk makes stored targets wrong."""

# The least and the most walks of a shard: a file should be worth writing, and a kill should lose little.
_SHARD_WALKS = (2**20, 2**25)

Shard = TypeVar("Shard")
Groups = list[tuple[Array, np.ndarray]]


@dataclass
class Targets:
    """Estimates of u at points, with unbiased estimates of their variances."""

    points: Array
    mean: Array
    variance: Array
    steps: int

    @classmethod
    def joined(cls, parts: list["Targets"]) -> "Targets":
        columns = (
            np.concatenate([getattr(part, name) for part in parts]) for name in ("points", "mean", "variance")
        )
        return cls(next(columns), next(columns), next(columns), sum(part.steps for part in parts))


class ShardFolder:
    """Keeps shards in a folder, if there is one, and counts those that were `built` and `reused`."""

    def __init__(self, folder: Path | None) -> None:
        self.folder = folder
        self.built = self.reused = 0

    def shards(
        self,
        points: Array,
        stride: int,
        name: Callable[[Array, int], Key],
        work: Callable[[Groups, Progress], Generator[Shard, None, None]],
        progress: Progress,
        read: Callable[[Path], Shard],
        write: Callable[[Path, Shard], None],
    ) -> Generator[Shard, None, None]:
        """Yields a shard for each `stride` points, named by them and their first index.

        `work` gets the points and indices of all that are missing, so that their tasks overlap.
        """
        indices = np.arange(len(points))
        groups = [(points[k : k + stride], indices[k : k + stride]) for k in range(0, len(points), stride)]

        def make(numbers: list[int]) -> Generator[Shard, None, None]:
            left = len(numbers) / max(len(groups), 1)
            return work([groups[number] for number in numbers], lambda done: progress(1 - left * (1 - done)))

        paths = [self.folder and name(own, int(rows[0])).path(self.folder, ".npz") for own, rows in groups]
        missing = [number for number, path in enumerate(paths) if not (path and path.exists())]
        with closing(make(missing)) as made:
            for number, path in enumerate(paths):
                if path is None or number in missing:
                    shard = next(made)
                else:
                    try:
                        shard = read(path)
                    except ArchiveError as error:
                        warnings.warn(f"a damaged shard is rebuilt: {error}", FraclapWarning, stacklevel=2)
                        (shard,) = make([number])
                    else:
                        self.reused += 1
                        yield shard
                        continue
                if path:
                    write(path, shard)
                self.built += 1
                yield shard


class ShardStore(ShardFolder):
    """Walks targets shard by shard. `problem_key` is needed only if there is a folder."""

    def __init__(self, walks: Walks, folder: Path | None, problem_key: Key | None) -> None:
        super().__init__(folder)
        self.walks, self.problem_key = walks, problem_key
        if folder:
            # What the search changes is in the walks' description, and so is the shape of their steps.
            walk = "centred" if walks.sampler.walk == "centred" else "inscribed"
            sampler = replace(walks.sampler, walk=walk, threads=None, search=True, rules=True)
            parts = [WALK_REVISION, problem_key, sampler, *walks.description()]
            # The default of the releases walked on balls alone. Its shards are as unbiased, and still serve.
            has_shape = isinstance(parts[-1], str) and parts[-1] == walks.shape
            released = parts[:-1] if has_shape and walks.sampler.walk == walk else parts
            self._key = Key(Key.of(*parts).current, Key.of(*released).released)

    def targets(
        self,
        points: Array,
        replication: Replication,
        key: int,
        progress: Callable[[float], None] = lambda share: None,
        deadline: float = math.inf,
        fewest_points: int = 256,
    ) -> Targets:
        """Returns the points' targets, walked or read. Past the deadline it stops after `fewest_points`."""
        cost = replication.walks * self.walks.cost
        work = np.clip(len(points) * cost // 32, *_SHARD_WALKS) / max(points.shape[1] / 16, 1)
        stride = max(int(work) // cost, 1)

        def walk(chosen: Groups, progress: Progress) -> Generator[tuple[Targets, Tail], None, None]:
            tallies = self.walks.run_each(chosen, replication, key, progress)
            with closing(tallies):
                for (own, _), tally in zip(chosen, tallies, strict=True):
                    yield Targets(own, tally.mean, tally.variance, tally.steps), tally.tail

        def read(path: Path) -> tuple[Targets, Tail]:
            targets, tail = read_shard(path)
            self.walks.tail.merge(tail)
            return targets, tail

        parts: list[Targets] = []
        shards = self.shards(
            points,
            stride,
            lambda own, first: Key.of(self._key, own, first, replication, key),
            walk,
            progress,
            read,
            lambda path, shard: write_shard(path, *shard),
        )
        with closing(shards):
            for targets, _ in shards:
                parts.append(targets)
                if len(parts) * stride >= fewest_points and clock() > deadline:
                    break
        progress(1.0)
        return Targets.joined(parts) if parts else Targets(points, np.zeros(0), np.zeros(0), 0)


def write_arrays(path: Path, version: int, arrays: dict[str, Any], extremes: Extremes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    arrays = arrays | {"extremes": extremes.values, "extremes_points": extremes.points}
    with atomic_write(path) as file:
        np.savez(file, format=version, digest=path.stem, **arrays)


@contextmanager
def stored_arrays(path: Path, newest: int) -> Iterator[dict[str, Any]]:
    """Gives a shard's arrays. Asking for one that it lacks marks it as damaged."""
    arrays = read_archive(path)
    try:
        if arrays["format"] > newest or arrays["digest"] != path.stem:
            raise ArchiveError(f"{path} holds other samples than its name says")
        yield arrays
    except KeyError as error:
        raise ArchiveError(f"{path} lacks the entry {error}") from None


def write_shard(path: Path, targets: Targets, tail: Tail) -> None:
    largest = {"tail": tail.largest, "tail_count": tail.count, "tail_location": tail.location}
    write_arrays(path, SHARD_FORMAT, vars(targets) | largest, tail.sources)


def read_shard(path: Path) -> tuple[Targets, Tail]:
    with stored_arrays(path, SHARD_FORMAT) as arrays:
        tail = Tail()
        tail.largest, tail.location = arrays["tail"], arrays["tail_location"]
        tail.count = int(arrays["tail_count"])
        if arrays["format"] > 1:
            tail.sources.add(arrays["extremes"], arrays["extremes_points"])
        return Targets(arrays["points"], arrays["mean"], arrays["variance"], int(arrays["steps"])), tail
