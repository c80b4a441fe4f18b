"""The course of training one network on one round's samples: its steps, its validation and its end."""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator
from copy import deepcopy
from typing import Any

import torch
from torch import Tensor

from fraclap.errors import InputError
from fraclap.surrogate.networks.base import Surrogate
from fraclap.surrogate.training.progress import Progress

# Adam's steps are many and cheap, so they are validated and reported in strides.
_ADAM_STRIDE = 25


class Lesson(ABC):
    """With validation rows, it finishes once they no longer improve, and keeps the best network.

    `training` and `validation` are named tuples of tensors with a row for each sample, the first named `x`.
    """

    _patience = 8
    # The share of the best loss that a new best must get below.
    _worthwhile = 1.0

    def __init__(self, design: Any, network: Surrogate, training: Any, validation: Any) -> None:
        self.design, self.source, self.round = design, design.source, design.source.round_count
        self.network, self.training, self.validation = network, training, validation
        self._settings = design.trainer
        self._adam_steps, self._lm_steps = self._settings.adam_steps or 0, self._settings.lm_steps or 0
        self.progress = Progress(finished=not (self._adam_steps + self._lm_steps))
        self.deadline = math.inf

    @abstractmethod
    def __iter__(self) -> Iterator[Any]:
        """Yields an epoch's batches."""

    @abstractmethod
    def lm_step(self, batch: Any, optimiser: Any) -> float: ...

    @abstractmethod
    def _loss(self, rows: Any) -> Tensor: ...

    @property
    def in_adam(self) -> bool:
        return self.progress.steps_done < self._adam_steps or not self._lm_steps

    def new_adam(self) -> torch.optim.Adam:
        trainable = [parameter for parameter in self.network.parameters() if parameter.requires_grad]
        adam = torch.optim.Adam(trainable, self._settings.learning_rate, eps=1e-7, fused=True)
        if self.progress.adam_state:
            adam.load_state_dict(self.progress.adam_state)
        return adam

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
    def held_out_loss(self, rows: Any) -> float:
        self.network.eval()
        return float(self._loss(type(rows)(*(column.to(self.network.scale.device) for column in rows))))

    def in_units(self, loss: float) -> float:
        scale = float(self.network.scale)
        return loss * scale * scale

    def _validate(self) -> dict[str, float]:
        if not len(self.validation.x):
            return {}
        progress, loss = self.progress, self.held_out_loss(self.validation)
        if loss < self._worthwhile * progress.best_loss:
            progress.best_loss, progress.best_step = loss, progress.steps_done
            progress.best_state = deepcopy(self.network.state_dict())
        progress.finished |= (
            progress.steps_done >= max(progress.best_step, self._adam_steps + self._patience) + self._patience
        )
        return {"val_loss": loss}
