"""Rows of the jump's matrices, in shards that are stored as they finish, and reused when they match.

A shard is a NumPy archive, named by a digest of everything that shapes it. Format 1 holds `format`, `digest`,
the fields of `JumpRows`, and the least and greatest f that were read so far: `extremes`, `extremes_points`.
"""

import dataclasses
from collections.abc import Callable, Generator
from functools import partial
from pathlib import Path
from typing import Any

from fraclap.checks import Array
from fraclap.surrogate import ROWS_FOLDER
from fraclap.surrogate.layer.matrices import JumpRows, jump_rows
from fraclap.surrogate.layer.units import Layer
from fraclap.surrogate.storage.fingerprint import digest
from fraclap.surrogate.targets.shards import ShardStore, Shelf, stored_arrays, write_arrays
from fraclap.walk.rules.equations import RuleSizes
from fraclap.walk.rules.guided import RULE_REVISION
from fraclap.walk.rules.snapshot_rules import SnapshotRules
from fraclap.walk.tails import Extremes

ROWS_FORMAT = 1

_SHARDS, _FEWEST_ROWS, _MOST_ENTRIES = 16, 256, 2**22


class RowStore(Shelf):
    """Keeps rows beside the shards of `walked`, and works them out where its walks run.

    With `times` they have B, and in time also the data at those times.
    """

    def __init__(self, walked: ShardStore, times: Array | None = None) -> None:
        super().__init__(walked.folder and walked.folder / ROWS_FOLDER)
        self._walks, self._problem_digest = walked.walks, walked.problem_digest
        self._more: dict[str, Any] = {}
        if times is not None:
            self._problem_digest = digest(self._problem_digest, times)
            self._more["with_occupation"] = True
        if times is not None and walked.walks.problem.T is not None:
            self._more["make_rules"] = partial(SnapshotRules, times=times)

    def rows(
        self, layer: Layer, sizes: RuleSizes, points: Array, key: int, progress: Callable[[float], None]
    ) -> Generator[JumpRows, None, None]:
        stride = min(max(len(points) // _SHARDS, _FEWEST_ROWS), _MOST_ENTRIES // layer.width)
        identity = digest(RULE_REVISION, self._problem_digest, layer.description(), vars(sizes), key)
        extremes = self._walks.tail.sources
        return self.shards(
            points,
            stride,
            lambda own, first: (identity, own, first),
            lambda groups, report: jump_rows(self._walks, layer, sizes, groups, key, report, **self._more),
            progress,
            lambda path: read_rows(path, extremes),
            lambda path, rows: write_arrays(path, ROWS_FORMAT, vars(rows), extremes),
        )


def read_rows(path: Path, extremes: Extremes) -> JumpRows:
    with stored_arrays(path, ROWS_FORMAT) as arrays:
        extremes.add(arrays["extremes"], arrays["extremes_points"])
        return JumpRows(*(arrays[field.name] for field in dataclasses.fields(JumpRows)))
