"""Fits a network to the walks' targets: Adam on random batches, then Levenberg–Marquardt on all of them."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from fraclap.surrogate.networks.base import Surrogate
from fraclap.surrogate.targets.rows import Rows
from fraclap.surrogate.training.design import BuiltInDesign, OwnDesign
from fraclap.surrogate.training.lesson import Lesson
from fraclap.surrogate.training.levenberg_marquardt import levenberg_marquardt_step

_NEGLIGIBLE_LOSS = 3e-6**2


class RegressionLesson(Lesson):
    """Fits the targets of all rounds so far. An epoch is one pass of Adam's batches, or all the targets."""

    design: BuiltInDesign | OwnDesign

    def __init__(self, design: BuiltInDesign | OwnDesign, network: Surrogate | None) -> None:
        training, validation = design.source.split(design.validates, design.uses_boundary)
        super().__init__(design, design.first(training) if network is None else network, training, validation)
        self._midpoint = torch.from_numpy(design.source.problem.domain.midpoint)
        self._encoded: tuple[Surrogate, Tensor, Tensor] | None = None

    def __iter__(self) -> Iterator[Rows]:
        """Draws each batch from its step's number alone, so that a resumed run gets the same."""
        rows, size, first = self.training, self._settings.batch_size, self.progress.steps_done
        if not self.in_adam or size >= len(rows.x):
            yield rows
            return
        count = math.ceil(len(rows.x) / size)
        for step in range(first, min(first + count, self._adam_steps) if self._lm_steps else first + count):
            rng = np.random.default_rng([self.source.seed, self.round, step])
            yield rows.take(torch.from_numpy(rng.choice(len(rows.x), size, replace=False)))

    def adam_step(self, batch: Rows, adam: Any, backward: Callable[[Tensor], None]) -> float:
        self.network.train()
        if self.design.rate_falls:
            # A warm start should settle, where the paper's method keeps its rate to the end.
            fall = (1 + math.cos(math.pi * min(self.progress.steps_done / max(self._adam_steps, 1), 1))) / 2
            adam.param_groups[0]["lr"] = self._settings.learning_rate * fall
        if self._settings.symmetry_loss:
            x = torch.cat([batch.x, 2 * self._midpoint.to(batch.x.device) - batch.x])
            output, mirrored = self.network.scaled_output(*self.network.encode(x, batch.w.repeat(2))).chunk(2)
            loss = (self._misfit(output, batch) + (output - mirrored).square().mean()) / 2
        else:
            loss = self._loss(batch)
        adam.zero_grad()
        backward(loss)
        adam.step()
        return float(loss.detach())

    def lm_step(self, batch: Rows, optimiser: Any) -> float:
        network, progress = self.network.eval(), self.progress
        # Every step takes the same rows, and moves nothing that their encoding depends on.
        if self._encoded is None or self._encoded[0] is not network:
            with torch.no_grad():
                self._encoded = network, *network.encode(batch.x, batch.w)
        _, inputs, gates = self._encoded
        root = (batch.weight / batch.weight.mean()).sqrt().to(gates.dtype)
        gates, targets = gates * root[:, None], self._scaled_targets(batch) * root
        with torch.autocast(inputs.device.type, enabled=False):
            loss, damping = optimiser.step(
                take=partial(levenberg_marquardt_step, network, inputs, gates, targets, progress.damping)
            )
        progress.damping = damping or progress.damping
        progress.finished |= damping is None or loss < _NEGLIGIBLE_LOSS
        return loss

    def _loss(self, rows: Rows) -> Tensor:
        return self._misfit(self.network.scaled_output(*self.network.encode(rows.x, rows.w)), rows)

    def _misfit(self, output: Tensor, rows: Rows) -> Tensor:
        weight = rows.weight.to(output.dtype)
        return (weight * (output - self._scaled_targets(rows)).square()).sum() / weight.sum()

    def _scaled_targets(self, rows: Rows) -> Tensor:
        scale = torch.where(self.network.scale > 0, self.network.scale, 1)
        return ((rows.target - self.network.known(rows.x)) / scale).to(self.network.dtype)
