"""Fits a network to the walks' targets: Adam on random batches, then Levenberg–Marquardt on all of them."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from fraclap.errors import InputError
from fraclap.methods.fit import Fit, FunctionMethod
from fraclap.methods.regression.design import BuiltInDesign, OwnDesign
from fraclap.methods.regression.rounds import Rows
from fraclap.networks.base import Surrogate
from fraclap.networks.levenberg_marquardt import levenberg_marquardt_step

# Adam's steps are many and cheap, so they are validated and reported in strides.
_ADAM_STRIDE = 25
# Training stops at this loss, relative to u². The Gauss–Newton matrix is only in single precision.
_NEGLIGIBLE_LOSS = 3e-6**2
# The first step after which further inputs are looked for, and the steps between two searches.
_FIRST_PURSUIT, _PURSUIT_STRIDE = 4, 2
_PATIENCE_WITH_PRIOR = 16  # A prior keeps a fit from the noise, so that it may go on for longer.


class RegressionFit(Fit):
    """Fits the targets of all rounds so far. An epoch is one pass of Adam's batches, or all the targets."""

    def __init__(
        self, method: FunctionMethod, design: BuiltInDesign | OwnDesign, network: Surrogate | None
    ) -> None:
        training, validation = design.source.split(design.validates, design.uses_boundary)
        self._settings, self._rate_falls = design.trainer, design.rate_falls
        self._warm_up, self._lm_steps = design.trainer.adam_steps or 0, design.trainer.lm_steps or 0
        super().__init__(
            method, network or design.first(training), training, validation, self._warm_up + self._lm_steps
        )
        self._midpoint = torch.from_numpy(method.problem.domain.midpoint)
        self._encoded: tuple[Surrogate, Tensor, Tensor, Tensor] | None = None
        if self.network.prior:
            self._patience = _PATIENCE_WITH_PRIOR

    @property
    def _in_adam(self) -> bool:
        return self.state.steps_done < self._warm_up or not self._lm_steps

    def optimisers(self) -> list[torch.optim.Optimizer]:
        trainable = [parameter for parameter in self.network.parameters() if parameter.requires_grad]
        adam = torch.optim.Adam(trainable, self._settings.learning_rate, eps=1e-7, fused=True)
        if self.state.adam_state:
            adam.load_state_dict(self.state.adam_state)
        return [adam, *super().optimisers()]

    def step(self, batch: Rows, optimisers: list[Any], backward: Callable[[Tensor], None]) -> float:
        loss = (
            self._adam_step(batch, optimisers[0], backward)
            if self._in_adam
            else self._lm_step(batch, optimisers[1])
        )
        if not math.isfinite(loss):
            raise InputError(
                f"training diverged at step {self.state.steps_done}: lower trainer.learning_rate "
                f"({self._settings.learning_rate:g}), or use the default network, which scales its targets"
            )
        return loss

    def count_step(self, loss: float, reports: bool = True) -> dict[str, float]:
        return super().count_step(loss, not (self._in_adam and (self.state.steps_done + 1) % _ADAM_STRIDE))

    def __iter__(self) -> Iterator[Rows]:
        """Draws each batch from its step's number alone, so that a resumed run gets the same."""
        # Not sooner, since a network from a checkpoint gets its state after the fit is made.
        self.training, self.validation = map(self._tabulated, (self.training, self.validation))
        rows, size, first = self.training, self._settings.batch_size, self.state.steps_done
        if not self._in_adam or size >= len(rows.x):
            yield rows
            return
        count = math.ceil(len(rows.x) / size)
        for step in range(first, min(first + count, self._warm_up) if self._lm_steps else first + count):
            rng = np.random.default_rng([self.method.context.seed, self.round, step])
            yield rows.take(torch.from_numpy(rng.choice(len(rows.x), size, replace=False)))

    def _tabulated(self, rows: Rows) -> Rows:
        x, w = (column.to(self.network.scale.device) for column in rows[:2])
        return rows._replace(w=self.network.tabulated(x, w).cpu())

    def _adam_step(self, batch: Rows, adam: Any, backward: Callable[[Tensor], None]) -> float:
        self.network.train()
        if self._rate_falls:
            # A warm start should settle, where the paper's method keeps its rate to the end.
            fall = (1 + math.cos(math.pi * min(self.state.steps_done / max(self._warm_up, 1), 1))) / 2
            adam.param_groups[0]["lr"] = self._settings.learning_rate * fall
        if self._settings.symmetry_loss:
            x = torch.cat([batch.x, 2 * self._midpoint.to(batch.x.device) - batch.x])
            w = batch.w.reshape(len(batch.x), -1)[:, 0].repeat(2)
            output, mirrored = self.network.scaled_output(*self.network.encode(x, w)).chunk(2)
            loss = (self._misfit(output, batch) + (output - mirrored).square().mean()) / 2
        else:
            loss = self._loss(batch)
        adam.zero_grad()
        backward(loss)
        adam.step()
        return float(loss.detach())

    def _lm_step(self, batch: Rows, optimiser: Any) -> float:
        network, state = self.network.eval(), self.state
        # Every step takes the same rows, and moves nothing that their encoding or their targets depend on.
        if self._encoded is None or self._encoded[0] is not network:
            with torch.no_grad():
                self._encoded = network, *network.encode(batch.x, batch.w), self._scaled_targets(batch)
        _, inputs, cutoffs, targets = self._encoded
        root = (batch.weight / batch.weight.mean()).sqrt().to(cutoffs.dtype)
        cutoffs, targets = cutoffs * root[:, None], targets * root
        prior, since = network.prior, state.steps_done - self._warm_up - _FIRST_PURSUIT
        with torch.autocast(inputs.device.type, enabled=False):
            loss, damping = optimiser.step(
                take=partial(
                    levenberg_marquardt_step, network, inputs, cutoffs, targets, state.damping, prior
                )
            )
            is_due = since >= 0 and since % _PURSUIT_STRIDE == 0
            if is_due and network.pursue(batch.w, inputs, cutoffs, targets):
                self._encoded, damping = None, damping or state.damping
        state.damping = damping or state.damping
        state.finished |= damping is None or loss < _NEGLIGIBLE_LOSS
        return loss

    def _loss(self, rows: Rows) -> Tensor:
        return self._misfit(self.network.scaled_output(*self.network.encode(rows.x, rows.w)), rows)

    def _misfit(self, output: Tensor, rows: Rows) -> Tensor:
        weight = rows.weight.to(output.dtype)
        return (weight * (output - self._scaled_targets(rows)).square()).sum() / weight.sum()

    def _scaled_targets(self, rows: Rows) -> Tensor:
        scale = torch.where(self.network.scale > 0, self.network.scale, 1)
        return ((rows.target - self.network.known(rows.x)) / scale).to(self.network.dtype)
