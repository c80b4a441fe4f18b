"""The LightningModule, under fraclap's own `pl.Trainer` or a user's."""

import math
from collections.abc import Iterable
from dataclasses import asdict, replace
from functools import partial
from typing import Any

import pytorch_lightning as pl
import torch
from torch import Tensor, nn
from torch.utils.data import DataLoader

from fraclap.checks import one_of
from fraclap.errors import InputError
from fraclap.lightning.data_module import TargetsDataModule
from fraclap.methods.collocation.method import Collocation
from fraclap.methods.fit import Fit, FitState, FunctionMethod
from fraclap.methods.method import choose
from fraclap.methods.regression.method import Regression
from fraclap.networks.base import Surrogate
from fraclap.networks.expansion import ExpansionNetwork
from fraclap.networks.own import OwnNetwork
from fraclap.networks.perceptrons import BoundaryAwareNetwork, Perceptron, empty_network
from fraclap.networks.torch_state import plain_torch
from fraclap.problems.problem import Problem, checked_problem
from fraclap.results.differentiable import SolutionModule
from fraclap.results.solution import Solution, solution_of
from fraclap.settings import METHODS, Network, Trainer
from fraclap.storage.keys import problem_digest
from fraclap.timing import clock

_CHECKPOINT_KEY = "fraclap"
_CHECKPOINT_FORMAT = 3


class SurrogateModule(pl.LightningModule):
    """Trains a network for u on the targets of a `TargetsDataModule`.

    In regression Adam runs first, if at all, and then each step of Levenberg–Marquardt is an epoch. In
    collocation each step solves the least-squares system, with less damping than the last.
    Training ends at the `pl.Trainer`'s limits, at those of `trainer`, or when `val_loss` stops falling. The
    module logs `train_loss` and `val_loss`, as mean squares of u's misfit, once an epoch.

    Args:
        problem: The equation, as given to the data module.
        network: The built-in network's shape, or a torch module that is trained in its place. That maps
            points (n, d) to (n,) or (n, 1), and also gets the boundary factor if it has a parameter `w`.
            In time it gets `t` likewise, or else as a last column of the points.
        trainer: The optimisers' steps and settings. Its `accelerator` is left to the `pl.Trainer`.
        method: "rules" for collocation, "walks" for regression on walks, or "auto".
    """

    def __init__(
        self,
        problem: Problem,
        network: Network | nn.Module | None = None,
        trainer: Trainer | None = None,
        *,
        method: str = "auto",
    ) -> None:
        super().__init__()
        if not isinstance(network, Network | nn.Module | None):
            raise InputError(f"network must be a Network or a torch.nn.Module, got {network!r}")
        if not isinstance(trainer, Trainer | None):
            raise InputError(f"trainer must be a Trainer of fraclap's, got {trainer!r}")
        one_of("method", method, METHODS)
        self.automatic_optimization, self._wanted = False, method
        self.problem, self._settings = checked_problem(problem), trainer or Trainer()
        if problem.T is not None and self._settings.symmetry_loss:
            raise InputError("trainer.symmetry_loss is the paper's, which has no problems in time")
        self._shape = network if isinstance(network, Network) else Network()
        self.network: Surrogate | None = (
            OwnNetwork(network, problem.T is not None) if isinstance(network, nn.Module) else None
        )
        self.fit: Fit | None = None
        """The fit to the latest round of samples."""
        self._chosen: tuple[TargetsDataModule, FunctionMethod] | None = None
        self._restored: FitState | None = None
        self._earlier_steps, self._seconds_training, self._seconds_error = 0, 0.0, 0.0

    def forward(self, x: Tensor, t: Tensor | float | None = None) -> Tensor:
        """Returns u at `x` of shape (n, d), and at `t`: the network inside the domain, and g elsewhere."""
        if self.network is None:
            raise InputError(
                "the network is built from the targets: call pl.Trainer().fit(module, data) first"
            )
        return SolutionModule(self.network, self.problem.domain, self.problem.g, self.problem.time)(x, t)

    def solution(self, data: TargetsDataModule | None = None) -> Solution:
        """Returns the best network so far as a `Solution`, with its error from fresh walks.

        Args:
            data: The targets that it was trained on. Needed only after `load_from_checkpoint`.
        """
        if data is not None and self.network is not None:
            self.attach(data)
        if self.fit is None:
            raise InputError(
                "solution() needs a trained module: call pl.Trainer().fit(module, data) first, "
                "or after load_from_checkpoint, pass the TargetsDataModule"
            )
        return self.judged(self.measured(math.inf))

    def setup(self, stage: str) -> None:
        self.attach(self.trainer.datamodule)  # type: ignore[attr-defined]

    def configure_optimizers(self) -> list[torch.optim.Optimizer]:
        return self._fit.optimisers()

    def training_step(self, batch: Any, batch_index: int) -> None:
        start, fit, optimisers = clock(), self._fit, self.optimizers()
        loss = fit.step(
            batch, optimisers if isinstance(optimisers, list) else [optimisers], self.manual_backward
        )
        losses, monitor = fit.count_step(loss), fit.method.context.monitor
        if losses:
            monitor.metrics(losses, self._earlier_steps + fit.state.steps_done)
            monitor.progress("Training", *fit.work())
        if losses or self.trainer.is_last_batch:
            self._log("train_loss", fit.in_units(loss))
        self.trainer.should_stop |= fit.state.finished
        self._seconds_training += clock() - start

    def validation_step(self, batch: Any, batch_index: int) -> None:
        self._log("val_loss", self._fit.in_units(self._fit.held_out_loss(batch)))

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        network, progress = self.network, self.fit.state if self.fit else self._restored
        checkpoint[_CHECKPOINT_KEY] = {
            "format": _CHECKPOINT_FORMAT,
            "shape": network.shape() if network else None,
            "learns_directions": isinstance(network, BoundaryAwareNetwork)
            and network.projection.requires_grad,
            "progress": (progress or FitState()).stored(),
        }

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        stored = checkpoint.get(_CHECKPOINT_KEY, {})
        if stored.get("format") not in range(1, _CHECKPOINT_FORMAT + 1):
            raise InputError("the checkpoint is not one of a SurrogateModule, or is from a newer fraclap")
        if "charts" in (stored["shape"] or {}):
            self.network = ExpansionNetwork.from_shape(self.problem.domain, stored["shape"])
        elif stored["shape"]:
            self.network = empty_network(**stored["shape"], d=self.problem.d)
            if isinstance(self.network, BoundaryAwareNetwork):
                self.network.learn_directions(stored["learns_directions"])
        elif not isinstance(self.network, OwnNetwork):
            raise InputError("the checkpoint holds a network of your own: pass one like it as network=")
        self.network.make_room_for(
            {name.removeprefix("network."): value for name, value in checkpoint["state_dict"].items()}
        )
        self._restored = FitState.restored(stored["progress"])
        if self.fit and self._chosen:
            # The checkpoint's network decides the method.
            data, self._chosen, self.fit = self._chosen[0], None, None
            self.attach(data)

    def batches(self, validation: bool) -> Iterable[Any]:
        """Returns the batches for the data module to serve, since each optimiser wants its own."""
        if not validation:
            return self._fit
        held_out: Any = [self._fit.validation] if len(self._fit.validation.x) else []
        return DataLoader(held_out, batch_size=None, generator=torch.Generator())

    @plain_torch()
    def method_for(self, data: TargetsDataModule) -> FunctionMethod:
        """Returns the method for this data module. It is chosen anew if the samples refute a symmetry."""
        if not isinstance(data, TargetsDataModule):
            raise InputError(
                "a SurrogateModule trains on a TargetsDataModule: call fit(module, data) with one"
            )
        while not (self._chosen and self._chosen[0] is data and self._chosen[1].holds):
            if data.problem is not self.problem and problem_digest(data.problem) != problem_digest(
                self.problem
            ):
                raise InputError(
                    "the SurrogateModule and the TargetsDataModule must be given the same problem"
                )
            network = self.network if isinstance(self.network, OwnNetwork) else self._shape
            methods = [
                Collocation(
                    data.context, data.request, self._shape.use_symmetry, self._settings, self._for_training()
                ),
                Regression(data.context, network, self._settings),
            ]
            self._chosen = data, choose(methods, self._wanted)
        return self._chosen[1]

    @plain_torch()
    def attach(self, data: TargetsDataModule) -> Fit:
        """Draws the data module's samples, and returns the fit to them, which may be under way."""
        while (method := self.method_for(data)).samples.request is not data.request:
            method.samples.serve(data.request)
            method.warn_of_doubts()
        earlier, is_earlier = self.fit, False
        if earlier and earlier.method.context is data.context:
            if earlier.method is method and earlier.round == method.samples.round_count:
                return earlier
            # A network whose symmetry was dropped cannot be mended.
            is_earlier = earlier.method is method
            self.network = earlier.network if is_earlier else None
        self._earlier_steps += earlier.state.steps_done if earlier else 0
        self.fit = method.new_fit(self.network, is_earlier)
        self.network = self.fit.network
        if self._restored:
            self.fit.state, self._restored = self._restored, None
        return self.fit

    @plain_torch()
    def measured(self, deadline: float) -> Solution:
        """Returns the best network so far with its error, whose estimate is cut short at the deadline."""
        start, method, network = clock(), self._fit.method, self._fit.best_network()
        method.record(network)
        error = method.error(network, deadline)
        method.warn_of_doubts()
        self._seconds_error += clock() - start
        history = method.history(network.parameter_count, self._seconds_training, self._seconds_error)
        return solution_of(self.problem, network, error, history)

    @plain_torch()
    def unmeasured(self) -> Solution:
        """Returns the best network so far, whose error is estimated when it is first read."""
        method, network = self._fit.method, self._fit.best_network()
        method.record(network)
        error = method.deferred(partial(method.error, network, math.inf))
        return solution_of(
            self.problem, network, error, method.history(network.parameter_count, self._seconds_training, 0.0)
        )

    def judged(self, solution: Solution) -> Solution:
        """Returns a solution of this module, after a warning if the bound of its error is large."""
        self._fit.method.warn_if_large(solution.error)
        return solution

    @property
    def _fit(self) -> Fit:
        assert self.fit is not None
        return self.fit

    def _for_training(self) -> str | None:
        """Names a setting that only a trained network has, or returns None."""
        shape, trainer = asdict(replace(self._shape, use_symmetry=True, particular=True)), self._settings
        chosen = [
            f"network.{key} = {value}" for key, value in shape.items() if value != getattr(Network, key)
        ]
        chosen += [f"trainer.{key}" for key in ("adam_steps", "symmetry_loss") if getattr(trainer, key)]
        chosen += ["trainer.lm_steps = 0"] * (trainer.lm_steps == 0)
        chosen += ["the network that was given"] * isinstance(self.network, Perceptron | OwnNetwork)
        return next(iter(chosen), None)

    def _log(self, name: str, loss: float) -> None:
        self.log(name, loss, prog_bar=True, on_step=False, on_epoch=True, batch_size=1)
