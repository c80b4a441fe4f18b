"""The LightningDataModule: it builds the Monte Carlo targets in `setup`, and serves them as batches."""

import math
import time
from collections.abc import Iterator
from itertools import count
from typing import Any, NamedTuple

import numpy as np
import pytorch_lightning as pl
import torch
from torch import Tensor

from fraclap.checks import Array
from fraclap.monitor import Monitor
from fraclap.problems.problem import Constant, exterior_values
from fraclap.surrogate.networks.symmetry import Directions
from fraclap.surrogate.targets.points import interior_points, paper_points
from fraclap.surrogate.targets.shards import ShardStore, Targets
from fraclap.walk.tasks import Replication
from fraclap.walk.uniforms import Purpose, stream_key

_BOUNDARY_SHARE = 0.25
_HELD_OUT_SHARE = 0.1
_FEWEST_HELD_OUT = 8


class Rows(NamedTuple):
    """Points, their boundary factor, their targets, and their weights in the loss."""

    x: Tensor
    w: Tensor
    target: Tensor
    weight: Tensor

    def followed_by(self, *others: "Rows") -> "Rows":
        return Rows(*(torch.cat(columns) for columns in zip(self, *others, strict=True)))

    def take(self, index: Tensor | slice) -> "Rows":
        return Rows(*(column[index] for column in self))


class TargetsDataModule(pl.LightningDataModule):
    """Each `request` adds a round of points, which the next `setup` walks from.

    `walked` holds the latest round's targets, of which the first `held_out` are for validation.
    """

    def __init__(
        self,
        store: ShardStore,
        directions: Directions,
        seed: int,
        monitor: Monitor,
        validates: bool,
        uses_boundary: bool,
    ) -> None:
        super().__init__()
        self._store, self._directions, self._seed, self._monitor = store, directions, seed, monitor
        self._problem, self.sampler = store.walks.problem, store.walks.sampler
        self._validates = validates
        self._uses_boundary = uses_boundary and not isinstance(self._problem.g, Constant)
        self._request: tuple[int, Replication, float] | None = None
        self.training = self.validation = self._rows(
            np.zeros((0, self._problem.d)), np.zeros(0), np.zeros(0), 1.0
        )
        self.rounds = self.point_count = self.walk_count = self._first_walks = 0
        self.seconds = 0.0

    def request(self, P: int, replication: Replication, deadline: float) -> None:
        self._request = (P, replication, deadline)

    def setup(self, stage: str) -> None:
        if self._request is None:
            return
        (P, replication, deadline), self._request = self._request, None
        start, domain = time.perf_counter(), self._problem.domain
        rng = np.random.default_rng(stream_key(self._seed, Purpose.TRAINING, self.rounds, 0))
        if self.sampler.points == "paper":
            points = paper_points(domain, P, rng)
        else:
            points = interior_points(domain, P, self._directions, rng)
        inside = domain.contains(points)
        key = stream_key(self._seed, Purpose.TRAINING, self.rounds, 1)
        self.walked: Targets = self._store.targets(
            points[inside],
            replication,
            key,
            lambda share: self._monitor.progress("Sampling", share, 1),
            deadline,
        )
        walked, known = self.walked, points[~inside]
        self.point_count += len(walked.mean) + len(known)
        self.walk_count += len(walked.mean) * replication.walks
        if self._uses_boundary:
            known = np.vstack(
                [known, domain.sample_boundary(math.ceil(_BOUNDARY_SHARE * len(walked.mean)), rng)]
            )

        self._first_walks = self._first_walks or replication.walks
        weight = replication.walks / self._first_walks
        rows = self._rows(walked.points, domain.boundary_factor(walked.points), walked.mean, weight)
        held_out = int(_HELD_OUT_SHARE * len(walked.mean))
        self.held_out = held_out if self._validates and held_out >= _FEWEST_HELD_OUT else 0
        known_rows = self._rows(
            known, np.zeros(len(known)), exterior_values(domain, self._problem.g, known), weight
        )
        self.validation = self.validation.followed_by(rows.take(slice(self.held_out)))
        self.training = self.training.followed_by(rows.take(slice(self.held_out, None)), known_rows)
        self.rounds += 1
        self.seconds += time.perf_counter() - start

    def train_dataloader(self) -> Iterator[Rows]:
        """The module says how many rows a step wants. A batch depends on its step alone, so runs resume."""
        assert self.trainer is not None
        module: Any = self.trainer.lightning_module
        rows = self.training
        for step in count(module.steps_done):
            size = module.rows_wanted(step)
            if size is None or size >= len(rows.x):
                yield rows
            else:
                rng = np.random.default_rng([self._seed, self.rounds, step])
                yield rows.take(torch.from_numpy(rng.choice(len(rows.x), size, replace=False)))

    @staticmethod
    def _rows(points: Array, w: Array, targets: Array, weight: float) -> Rows:
        return Rows(
            *(torch.from_numpy(column) for column in (points, w, targets, np.full(len(points), weight)))
        )
