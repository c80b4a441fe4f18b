"""Fits one network to one set of targets, a step at a time: Adam on random batches, then
Levenberg–Marquardt on all of them.
"""

import math
import time
from collections.abc import Callable, Iterator
from copy import deepcopy
from typing import Any

import numpy as np
import torch
from torch import Tensor

from fraclap.errors import InputError
from fraclap.surrogate.networks.base import Surrogate
from fraclap.surrogate.targets.rows import Rows
from fraclap.surrogate.targets.source import TargetSource
from fraclap.surrogate.training.design import BuiltInDesign, OwnDesign
from fraclap.surrogate.training.progress import Progress

# Adam's steps are many and cheap, so they are validated and reported in strides.
_ADAM_STRIDE = 25
_PATIENCE = 8
_NEGLIGIBLE_LOSS = 3e-6**2


class Lesson:
    """Fits a network to the targets of all rounds so far.

    With validation rows, it finishes once they no longer improve, and keeps the best network.

    Iterating over it gives an epoch: Adam's batches for one pass over the targets, or else all of them.
    """

    def __init__(
        self, source: TargetSource, design: BuiltInDesign | OwnDesign, network: Surrogate | None
    ) -> None:
        self.source, self.design, self.round = source, design, len(source.rounds)
        self.training, self.validation = source.split(design.validates, design.uses_boundary)
        self.network = design.first(self.training) if network is None else network
        self._settings, self._midpoint = design.trainer, torch.from_numpy(source.problem.domain.midpoint)
        self._adam_steps, self._lm_steps = self._settings.adam_steps or 0, self._settings.lm_steps or 0
        self.progress = Progress(finished=not (self._adam_steps + self._lm_steps))
        self.deadline = math.inf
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

    @property
    def in_adam(self) -> bool:
        return self.progress.steps_done < self._adam_steps or not self._lm_steps

    def new_adam(self) -> torch.optim.Adam:
        trainable = [parameter for parameter in self.network.parameters() if parameter.requires_grad]
        adam = torch.optim.Adam(trainable, self._settings.learning_rate, eps=1e-7, fused=True)
        if self.progress.adam_state:
            adam.load_state_dict(self.progress.adam_state)
        return adam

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
                network=network, inputs=inputs, gates=gates, targets=targets, damping=progress.damping
            )
        progress.damping = damping or progress.damping
        progress.finished |= damping is None or loss < _NEGLIGIBLE_LOSS
        return loss

    def count_step(self, loss: float) -> dict[str, float]:
        """Ends a step. Returns the losses, in the units of u², if this is a step to report."""
        progress, was_adam = self.progress, self.in_adam
        if not math.isfinite(loss):
            raise InputError(
                f"training diverged at step {progress.steps_done}: lower trainer.learning_rate "
                f"({self._settings.learning_rate:g}), or use the default network, which scales its targets"
            )
        progress.steps_done += 1
        progress.finished |= progress.steps_done >= self._adam_steps + self._lm_steps
        progress.finished |= time.monotonic() > self.deadline
        if was_adam and progress.steps_done % _ADAM_STRIDE and not progress.finished:
            return {}
        losses = {"train_loss": loss} | self._validate()
        if progress.finished and progress.best_state:
            self.network.load_state_dict(progress.best_state)
        return {name: self.in_units(value) for name, value in losses.items()}

    def work(self) -> tuple[int, int]:
        """Returns the work done and planned. A step of Levenberg–Marquardt counts as 100 of Adam's."""
        steps, total = self.progress.steps_done, self._adam_steps + 100 * self._lm_steps
        done = min(steps, self._adam_steps) + 100 * max(steps - self._adam_steps, 0)
        return total if self.progress.finished else done, total

    def best_network(self) -> Surrogate:
        """Returns a copy on the CPU of the best network so far, wherever training was stopped."""
        best = deepcopy(self.network).cpu().eval()
        if self.progress.best_state and self.progress.best_loss < self.held_out_loss(self.validation):
            best.load_state_dict(self.progress.best_state)
        return best

    @torch.no_grad()
    def held_out_loss(self, rows: Rows) -> float:
        self.network.eval()
        return float(self._loss(Rows(*(column.to(self.network.scale.device) for column in rows))))

    def in_units(self, loss: float) -> float:
        scale = float(self.network.scale)
        return loss * scale * scale

    def _validate(self) -> dict[str, float]:
        if not len(self.validation.x):
            return {}
        progress, loss = self.progress, self.held_out_loss(self.validation)
        if loss < progress.best_loss:
            progress.best_loss, progress.best_step = loss, progress.steps_done
            progress.best_state = deepcopy(self.network.state_dict())
        progress.finished |= (
            progress.steps_done >= max(progress.best_step, self._adam_steps + _PATIENCE) + _PATIENCE
        )
        return {"val_loss": loss}

    def _loss(self, rows: Rows) -> Tensor:
        return self._misfit(self.network.scaled_output(*self.network.encode(rows.x, rows.w)), rows)

    def _misfit(self, output: Tensor, rows: Rows) -> Tensor:
        weight = rows.weight.to(output.dtype)
        return (weight * (output - self._scaled_targets(rows)).square()).sum() / weight.sum()

    def _scaled_targets(self, rows: Rows) -> Tensor:
        scale = torch.where(self.network.scale > 0, self.network.scale, 1)
        return ((rows.target - self.network.known(rows.x)) / scale).to(self.network.dtype)
