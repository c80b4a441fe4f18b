"""Monte Carlo targets, walked in shards that are stored as they finish, and reused when they match.

A shard is a NumPy archive, named by a digest of everything that shapes it. Format 1 holds `format`, `digest`,
`points`, `mean`, `variance`, `steps` and the largest scores: `tail`, `tail_count`, `tail_location`.
Format 2 adds the least and greatest f that were read: `extremes`, `extremes_points`.
"""

import math
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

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


class ShardStore:
    """Walks targets shard by shard, and keeps the shards in a folder.

    Without a folder, nothing is stored. `problem_digest` stands for the problem in the shards' names.
    """

    def __init__(self, walks: Walks, folder: Path | None, problem_digest: str) -> None:
        self.walks, self._folder = walks, folder
        self._identity = ""
        if folder:
            choices = {
                name: value
                for name, value in vars(walks.sampler).items()
                if name not in ("threads", "search")
            }
            # What the search changes is in its findings. Without any, the names are the first release's.
            findings = [walks.features.f.excess, walks.features.g.excess]
            parts = [
                WALK_REVISION,
                problem_digest,
                first_release.Sampler(**choices),
                *(findings * any(findings)),
            ]
            self._identity = digest(*parts)
        self.built = self.reused = 0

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
        walks = np.clip(len(points) * replication.walks // 32, *_SHARD_WALKS) / max(points.shape[1] / 16, 1)
        stride = max(int(walks) // replication.walks, 1)
        parts: list[Targets] = []
        for first in range(0, len(points), stride):
            if first >= fewest_points and time.monotonic() > deadline:
                break
            stop = min(first + stride, len(points))

            def shard_progress(share: float, first: int = first, stop: int = stop) -> None:
                progress((first + share * (stop - first)) / len(points))

            parts.append(self._shard(points[first:stop], first, replication, key, shard_progress))
        progress(1.0)
        return Targets.joined(parts) if parts else Targets(points, np.zeros(0), np.zeros(0), 0)

    def _shard(
        self, points: Array, first: int, replication: Replication, key: int, progress: Callable[[float], None]
    ) -> Targets:
        name = digest(self._identity, points, first, replication, key) if self._folder else ""
        path = self._folder / f"{name}.npz" if self._folder else None
        if path and path.exists():
            try:
                targets, tail = read_shard(path)
            except ArchiveError as error:
                warnings.warn(f"a damaged shard is rebuilt: {error}", FraclapWarning, stacklevel=2)
            else:
                self.walks.tail.merge(tail)
                self.reused += 1
                return targets
        tally = self.walks.run(points, replication, key, first + np.arange(len(points)), progress)
        targets = Targets(points, tally.mean, tally.variance, tally.steps)
        if path:
            write_shard(path, targets, tally.tail)
        self.built += 1
        return targets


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
