"""Monte Carlo targets, walked in shards that are stored as they finish, and reused when they match.

A shard is a NumPy archive, named by a digest of everything that shapes it. Format 1 holds `format`, `digest`,
`points`, `mean`, `variance`, `steps` and the largest scores: `tail`, `tail_count`, `tail_location`.
Format 2 adds the least and greatest f that were read: `extremes`, `extremes_points`.
"""

import math
import time
import warnings
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from fraclap.checks import Array
from fraclap.errors import FraclapWarning
from fraclap.files.atomic import atomic_write
from fraclap.surrogate.storage import first_release
from fraclap.surrogate.storage.archive import ArchiveError, read_archive
from fraclap.surrogate.storage.fingerprint import digest
from fraclap.walk.runner import Walks
from fraclap.walk.tails import Tail
from fraclap.walk.tasks import Replication

SHARD_FORMAT = 2
WALK_REVISION = 1
"""Raise this when a correction to the walk makes stored targets wrong."""

_SHARD_WALKS = (2**20, 2**25)

Shard = TypeVar("Shard")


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


class Shelf:
    """Keeps shards in a folder, if there is one, and counts those that were `built` and `reused`."""

    def __init__(self, folder: Path | None) -> None:
        self.folder = folder
        self.built = self.reused = 0

    def shards(
        self,
        names: Sequence[Any],
        make: Callable[[list[int]], Generator[Shard, None, None]],
        read: Callable[[Path], Shard],
        write: Callable[[Path, Shard], None],
    ) -> Generator[Shard, None, None]:
        """Yields each shard. `make` gets the numbers of all that are missing, so that their work overlaps."""
        paths = [self.folder / f"{digest(*name)}.npz" if self.folder else None for name in names]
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


class ShardStore(Shelf):
    """Walks targets shard by shard. `problem_digest` stands for the problem in the shards' names."""

    def __init__(self, walks: Walks, folder: Path | None, problem_digest: str) -> None:
        super().__init__(folder)
        self.walks, self.problem_digest, self._identity = walks, problem_digest, ""
        if folder:
            # What the search changes is in the walks' identity.
            choices = {
                name: value
                for name, value in vars(walks.sampler).items()
                if name not in ("threads", "search", "rules")
            }
            self._identity = digest(
                WALK_REVISION, problem_digest, first_release.Sampler(**choices), *walks.identity
            )

    def targets(
        self,
        points: Array,
        replication: Replication,
        key: int,
        progress: Callable[[float], None] = lambda share: None,
        deadline: float = math.inf,
        fewest_points: int = 256,
    ) -> Targets:
        """Walks or reads the points' targets. Past the deadline, only `fewest_points` are owed."""
        cost = replication.walks * self.walks.cost
        work = np.clip(len(points) * cost // 32, *_SHARD_WALKS) / max(points.shape[1] / 16, 1)
        stride, indices = max(int(work) // cost, 1), np.arange(len(points))
        groups = [(points[k : k + stride], indices[k : k + stride]) for k in range(0, len(points), stride)]
        names = [(self._identity, own, int(rows[0]), replication, key) for own, rows in groups]

        def make(numbers: list[int]) -> Generator[tuple[Targets, Tail], None, None]:
            chosen, left = [groups[number] for number in numbers], len(numbers) / len(groups)
            tallies = self.walks.run_each(
                chosen, replication, key, lambda done: progress(1 - left * (1 - done))
            )
            with closing(tallies):
                for (own, _), tally in zip(chosen, tallies, strict=True):
                    yield Targets(own, tally.mean, tally.variance, tally.steps), tally.tail

        def read(path: Path) -> tuple[Targets, Tail]:
            targets, tail = read_shard(path)
            self.walks.tail.merge(tail)
            return targets, tail

        parts: list[Targets] = []
        with closing(self.shards(names, make, read, lambda path, shard: write_shard(path, *shard))) as shards:
            for targets, _ in shards:
                parts.append(targets)
                if len(parts) * stride >= fewest_points and time.monotonic() > deadline:
                    break
        progress(1.0)
        return Targets.joined(parts) if parts else Targets(points, np.zeros(0), np.zeros(0), 0)


def write_shard(path: Path, targets: Targets, tail: Tail) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    tail_arrays: dict[str, Any] = {
        "tail": tail.largest,
        "tail_count": tail.count,
        "tail_location": tail.location,
        "extremes": tail.sources.values,
        "extremes_points": tail.sources.points,
    }
    with atomic_write(path) as file:
        np.savez(file, format=SHARD_FORMAT, digest=path.stem, **vars(targets), **tail_arrays)


def read_shard(path: Path) -> tuple[Targets, Tail]:
    arrays = read_archive(path)
    try:
        if arrays["format"] > SHARD_FORMAT or arrays["digest"] != path.stem:
            raise ArchiveError(f"{path} holds other targets than its name says")
        tail = Tail()
        tail.largest, tail.count, tail.location = (
            arrays["tail"],
            int(arrays["tail_count"]),
            arrays["tail_location"],
        )
        if arrays["format"] > 1:
            tail.sources.add(arrays["extremes"], arrays["extremes_points"])
        return Targets(arrays["points"], arrays["mean"], arrays["variance"], int(arrays["steps"])), tail
    except KeyError as error:
        raise ArchiveError(f"{path} lacks the entry {error}") from None
