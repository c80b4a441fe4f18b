"""The LightningModule: Adam on random batches, then Levenberg–Marquardt on all the targets."""

import math
import time
from copy import deepcopy
from typing import Any

import pytorch_lightning as pl
import torch
from torch import Tensor

from fraclap.errors import InputError
from fraclap.monitor import Monitor
from fraclap.surrogate.networks.perceptrons import GatedPerceptron
from fraclap.surrogate.settings import Trainer
from fraclap.surrogate.targets.data_module import Rows
from fraclap.surrogate.training.levenberg_marquardt import FIRST_DAMPING, levenberg_marquardt_step

# Adam's steps are many and cheap, so they are validated and reported in strides.
_ADAM_STRIDE = 25
_PATIENCE = 8
_NEGLIGIBLE_LOSS = 3e-6**2


class SurrogateModule(pl.LightningModule):
    """With validation rows, training stops once they no longer improve, and the best network is kept."""

    def __init__(
        self,
        network: GatedPerceptron,
        settings: Trainer,
        validation: Rows,
        midpoint: Tensor,
        monitor: Monitor,
        first_logged_step: int = 0,
        deadline: float = math.inf,
    ) -> None:
        super().__init__()
        self.automatic_optimization = False
        self.network, self._settings, self._monitor = network, settings, monitor
        self._validation, self._midpoint = validation, midpoint
        self._first_logged_step, self._deadline = first_logged_step, deadline
        self._adam_steps, self._lm_steps = settings.adam_steps or 0, settings.lm_steps or 0
        self.steps_done, self.finished = 0, not (self._adam_steps + self._lm_steps)
        self._damping, self._best_loss, self._best_step = FIRST_DAMPING, math.inf, 0
        self._best_state: dict[str, Tensor] = {}
        self._adam_state: dict[str, Any] = {}

    def rows_wanted(self, step: int) -> int | None:
        return self._settings.batch_size if step < self._adam_steps else None

    def configure_optimizers(self) -> torch.optim.Optimizer:
        trainable = [parameter for parameter in self.network.parameters() if parameter.requires_grad]
        self._adam = torch.optim.Adam(trainable, self._settings.learning_rate, eps=1e-7, fused=True)
        if self._adam_state:
            self._adam.load_state_dict(self._adam_state)
        return self._adam

    def training_step(self, batch: Rows, batch_index: int) -> None:
        in_adam = self.steps_done < self._adam_steps
        loss = self._adam_step(batch) if in_adam else self._lm_step(batch)
        if not math.isfinite(loss):
            raise InputError(
                f"training diverged at step {self.steps_done}: lower trainer.learning_rate "
                f"({self._settings.learning_rate:g}), or use the default network, which scales its targets"
            )
        self.steps_done += 1
        self.finished |= (
            self.steps_done >= self._adam_steps + self._lm_steps or time.monotonic() > self._deadline
        )
        if self.finished or not in_adam or self.steps_done % _ADAM_STRIDE == 0:
            self._review(loss)
        if self.finished:
            if self._best_state:
                self.network.load_state_dict(self._best_state)
            self.trainer.should_stop = True

    def progress_state(self) -> dict[str, Any]:
        """All that `resume` needs, as tensors and plain values."""
        names = ("steps_done", "finished", "_damping", "_best_loss", "_best_step", "_best_state")
        state = {name: getattr(self, name) for name in names}
        return {**state, "_adam_state": self._adam.state_dict(), "network": self.network.state_dict()}

    def resume(self, state: dict[str, Any]) -> None:
        self.network.load_state_dict(state.pop("network"))
        for name, value in state.items():
            setattr(self, name, value)

    def _adam_step(self, batch: Rows) -> float:
        if self._lm_steps:
            # A warm start should settle, where the paper's method keeps its rate to the end.
            fall = (1 + math.cos(math.pi * self.steps_done / self._adam_steps)) / 2
            self._adam.param_groups[0]["lr"] = self._settings.learning_rate * fall
        if self._settings.symmetry_loss:
            x = torch.cat([batch.x, 2 * self._midpoint.to(self.device) - batch.x])
            output, mirrored = self.network.scaled_output(*self.network.encode(x, batch.w.repeat(2))).chunk(2)
            loss = (self._misfit(output, batch) + (output - mirrored).square().mean()) / 2
        else:
            loss = self._loss(batch)
        self._adam.zero_grad()
        self.manual_backward(loss)
        self._adam.step()
        return float(loss.detach())

    def _lm_step(self, batch: Rows) -> float:
        with torch.no_grad():
            inputs, gates = self.network.encode(batch.x, batch.w)
        root = (batch.weight / batch.weight.mean()).sqrt().to(gates.dtype)
        gates, targets = gates * root[:, None], self._scaled_targets(batch) * root
        loss, damping = levenberg_marquardt_step(self.network, inputs, gates, targets, self._damping)
        self._damping = damping or self._damping
        self.finished |= damping is None or loss < _NEGLIGIBLE_LOSS
        return loss

    def _review(self, loss: float) -> None:
        losses = {"train_loss": loss}
        if len(self._validation.x):
            with torch.no_grad():
                losses["val_loss"] = float(
                    self._loss(Rows(*(column.to(self.device) for column in self._validation)))
                )
            if losses["val_loss"] < self._best_loss:
                self._best_loss, self._best_step = losses["val_loss"], self.steps_done
                self._best_state = deepcopy(self.network.state_dict())
            self.finished |= self.steps_done >= max(self._best_step, self._adam_steps + _PATIENCE) + _PATIENCE
        scale = float(self.network.scale)
        step = self._first_logged_step + self.steps_done
        self._monitor.metrics({name: value * scale * scale for name, value in losses.items()}, step)
        # A step of Levenberg–Marquardt costs about a hundred of Adam's.
        done = min(self.steps_done, self._adam_steps) + 100 * max(self.steps_done - self._adam_steps, 0)
        total = self._adam_steps + 100 * self._lm_steps
        self._monitor.progress("Training", total if self.finished else done, total)

    def _loss(self, rows: Rows) -> Tensor:
        return self._misfit(self.network.scaled_output(*self.network.encode(rows.x, rows.w)), rows)

    def _misfit(self, output: Tensor, rows: Rows) -> Tensor:
        weight = rows.weight.to(output.dtype)
        return (weight * (output - self._scaled_targets(rows)).square()).sum() / weight.sum()

    def _scaled_targets(self, rows: Rows) -> Tensor:
        scale = torch.where(self.network.scale > 0, self.network.scale, 1)
        return ((rows.target - self.network.offset) / scale).to(self.network.dtype)
