"""Rows of the jump's matrices, in shards that are stored as they finish, and reused when they match.

A shard is a NumPy archive, named by a digest of everything that shapes it. Format 1 holds `format`, `digest`,
the fields of `JumpRows`, and the least and greatest f that were read so far: `extremes`, `extremes_points`.
"""

import dataclasses
from collections.abc import Callable, Generator
from pathlib import Path
from typing import Any

import numpy as np

from fraclap.checks import Array
from fraclap.files.atomic import atomic_write
from fraclap.surrogate import ROWS_FOLDER
from fraclap.surrogate.layer.matrices import JumpRows, jump_rows
from fraclap.surrogate.layer.units import Layer
from fraclap.surrogate.storage.archive import ArchiveError, read_archive
from fraclap.surrogate.storage.fingerprint import digest
from fraclap.surrogate.targets.shards import ShardStore, Shelf
from fraclap.walk.rules.equations import RuleSizes
from fraclap.walk.rules.guided import RULE_REVISION
from fraclap.walk.tails import Extremes

ROWS_FORMAT = 1

_SHARDS, _FEWEST_ROWS, _MOST_ENTRIES = 16, 256, 2**22


class RowStore(Shelf):
    """Keeps rows beside the shards of `walked`, and works them out where its walks run."""

    def __init__(self, walked: ShardStore) -> None:
        super().__init__(walked.folder and walked.folder / ROWS_FOLDER)
        self._walks, self._problem_digest = walked.walks, walked.problem_digest

    def rows(
        self, layer: Layer, sizes: RuleSizes, points: Array, key: int, progress: Callable[[float], None]
    ) -> Generator[JumpRows, None, None]:
        stride = min(max(len(points) // _SHARDS, _FEWEST_ROWS), _MOST_ENTRIES // layer.width)
        indices, extremes = np.arange(len(points)), self._walks.tail.sources
        groups = [(points[k : k + stride], indices[k : k + stride]) for k in range(0, len(points), stride)]
        identity = digest(RULE_REVISION, self._problem_digest, layer.description(), vars(sizes), key)

        def make(numbers: list[int]) -> Generator[JumpRows, None, None]:
            chosen, left = [groups[number] for number in numbers], len(numbers) / len(groups)
            return jump_rows(
                self._walks, layer, sizes, chosen, key, lambda done: progress(1 - left * (1 - done))
            )

        return self.shards(
            [(identity, own, int(rows[0])) for own, rows in groups],
            make,
            lambda path: read_rows(path, extremes),
            lambda path, rows: write_rows(path, rows, extremes),
        )


def write_rows(path: Path, rows: JumpRows, extremes: Extremes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    arrays: dict[str, Any] = vars(rows) | {"extremes": extremes.values, "extremes_points": extremes.points}
    with atomic_write(path) as file:
        np.savez(file, format=ROWS_FORMAT, digest=path.stem, **arrays)


def read_rows(path: Path, extremes: Extremes) -> JumpRows:
    arrays = read_archive(path)
    try:
        if arrays["format"] > ROWS_FORMAT or arrays["digest"] != path.stem:
            raise ArchiveError(f"{path} holds other rows than its name says")
        extremes.add(arrays["extremes"], arrays["extremes_points"])
        return JumpRows(*(arrays[field.name] for field in dataclasses.fields(JumpRows)))
    except KeyError as error:
        raise ArchiveError(f"{path} lacks the entry {error}") from None
