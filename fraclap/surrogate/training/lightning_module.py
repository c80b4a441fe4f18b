"""The LightningModule, under fraclap's own `pl.Trainer` or a user's."""

import math
import time
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import pytorch_lightning as pl
import torch
from torch import Tensor, nn
from torch.utils.data import DataLoader

from fraclap.errors import InputError
from fraclap.problems.problem import Problem, checked_problem, data_in_words
from fraclap.problems.times import Span
from fraclap.surrogate.networks.base import Surrogate
from fraclap.surrogate.networks.own import OwnNetwork
from fraclap.surrogate.networks.perceptrons import BoundaryAwareNetwork, GatedPerceptron, empty_network
from fraclap.surrogate.networks.spectral import SpectralNetwork
from fraclap.surrogate.result.differentiable import SolutionModule
from fraclap.surrogate.result.solution import History, Solution
from fraclap.surrogate.settings import Network, Trainer
from fraclap.surrogate.storage.fingerprint import problem_digest
from fraclap.surrogate.targets.data_module import TargetsDataModule
from fraclap.surrogate.targets.rows import Rows
from fraclap.surrogate.torch_state import plain_torch
from fraclap.surrogate.training.assessment import assess, assess_by_guide
from fraclap.surrogate.training.design import BuiltInDesign, OwnDesign
from fraclap.surrogate.training.lesson import Lesson
from fraclap.surrogate.training.levenberg_marquardt import LevenbergMarquardt
from fraclap.surrogate.training.linear_lesson import LinearLesson, SpectralDesign
from fraclap.surrogate.training.progress import Progress
from fraclap.surrogate.training.regression_lesson import RegressionLesson

_CHECKPOINT_KEY = "fraclap"
_CHECKPOINT_FORMAT = 3

Design = BuiltInDesign | OwnDesign | SpectralDesign


class SurrogateModule(pl.LightningModule):
    """Trains a network for u on the targets of a `TargetsDataModule`.

    Adam runs first, if at all. Then each step of Levenberg–Marquardt takes all the targets, and is an epoch.
    Training ends at the `pl.Trainer`'s limits, at those of `trainer`, or when `val_loss` stops falling. The
    module logs `train_loss` and `val_loss`, as mean squares of u's misfit, once an epoch.

    Args:
        problem: The equation, as given to the data module.
        network: The built-in network's shape, or a torch module that is trained in its place. That maps
            points (n, d) to (n,) or (n, 1), and also gets the boundary factor if it has a parameter `w`.
            In time it gets `t` likewise, or else as a last column of the points.
        trainer: The optimisers' steps and settings. Its `accelerator` is left to the `pl.Trainer`.
    """

    def __init__(
        self, problem: Problem, network: Network | nn.Module | None = None, trainer: Trainer | None = None
    ) -> None:
        super().__init__()
        if not isinstance(network, Network | nn.Module | None):
            raise InputError(f"network must be a Network or a torch.nn.Module, got {network!r}")
        if not isinstance(trainer, Trainer | None):
            raise InputError(f"trainer must be a Trainer of fraclap's, got {trainer!r}")
        self.automatic_optimization = False
        self.problem, self._settings = checked_problem(problem), trainer or Trainer()
        if problem.T is not None and self._settings.symmetry_loss:
            raise InputError("trainer.symmetry_loss is the paper's, which has no problems in time")
        self._shape = network if isinstance(network, Network) else Network()
        self.network: Surrogate | None = (
            OwnNetwork(network, problem.T is not None) if isinstance(network, nn.Module) else None
        )
        self._design: tuple[TargetsDataModule, Design] | None = None
        self._lesson: Lesson | None = None
        self._restored: Progress | None = None
        self._earlier_steps, self._seconds_training, self._seconds_error = 0, 0.0, 0.0

    def forward(self, x: Tensor, t: Tensor | float | None = None) -> Tensor:
        """Returns u at `x` of shape (n, d), and at `t`: the network inside the domain, and g elsewhere."""
        if self.network is None:
            raise InputError(
                "the network is built from the targets: call pl.Trainer().fit(module, data) first"
            )
        return SolutionModule(self.network, self.problem.domain, self.problem.g, Span.of(self.problem))(x, t)

    def solution(self, data: TargetsDataModule | None = None) -> Solution:
        """Returns the best network so far as a `Solution`, with its error from fresh walks.

        Args:
            data: The targets that it was trained on. Needed only after `load_from_checkpoint`.
        """
        if data is not None and self.network is not None:
            self._attach(data)
        if self._lesson is None:
            raise InputError(
                "solution() needs a trained module: call pl.Trainer().fit(module, data) first, "
                "or after load_from_checkpoint, pass the TargetsDataModule"
            )
        return self._judged(math.inf)

    def setup(self, stage: str) -> None:
        self._attach(self.trainer.datamodule)  # type: ignore[attr-defined]

    def configure_optimizers(self) -> list[torch.optim.Optimizer]:
        return [self._current.new_adam(), LevenbergMarquardt(self._current.network)]

    def training_step(self, batch: Rows, batch_index: int) -> None:
        start, lesson = time.perf_counter(), self._current
        adam, levenberg_marquardt = self.optimizers()  # type: ignore[attr-defined]
        if isinstance(lesson, RegressionLesson) and lesson.in_adam:
            loss = lesson.adam_step(batch, adam, self.manual_backward)
        else:
            loss = lesson.lm_step(batch, levenberg_marquardt)
        losses, monitor = lesson.count_step(loss), lesson.source.monitor
        if losses:
            monitor.metrics(losses, self._earlier_steps + lesson.progress.steps_done)
            monitor.progress("Training", *lesson.work())
        if losses or self.trainer.is_last_batch:
            self._log("train_loss", lesson.in_units(loss))
        self.trainer.should_stop |= lesson.progress.finished
        self._seconds_training += time.perf_counter() - start

    def validation_step(self, batch: Rows, batch_index: int) -> None:
        self._log("val_loss", self._current.in_units(self._current.held_out_loss(batch)))

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        network, progress = self.network, self._lesson.progress if self._lesson else self._restored
        checkpoint[_CHECKPOINT_KEY] = {
            "format": _CHECKPOINT_FORMAT,
            "shape": network.shape() if network else None,
            "learns_directions": isinstance(network, BoundaryAwareNetwork)
            and network.projection.requires_grad,
            "progress": (progress or Progress()).stored(),
        }

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        stored = checkpoint.get(_CHECKPOINT_KEY, {})
        if stored.get("format") not in range(1, _CHECKPOINT_FORMAT + 1):
            raise InputError("the checkpoint is not one of a SurrogateModule, or is from a newer fraclap")
        if "charts" in (stored["shape"] or {}):
            self.network = SpectralNetwork.from_shape(self.problem.domain, **stored["shape"])
        elif stored["shape"]:
            self.network = empty_network(**stored["shape"], d=self.problem.d)
            if isinstance(self.network, BoundaryAwareNetwork):
                self.network.learn_directions(stored["learns_directions"])
        elif not isinstance(self.network, OwnNetwork):
            raise InputError("the checkpoint holds a network of your own: pass one like it as network=")
        self.network.make_room_for(
            {name.removeprefix("network."): value for name, value in checkpoint["state_dict"].items()}
        )
        self._restored = Progress.restored(stored["progress"])
        if self._lesson and self._design:
            # The checkpoint's network decides the method.
            data, self._design, self._lesson = self._design[0], None, None
            self._attach(data)

    @property
    def _current(self) -> Lesson:
        assert self._lesson is not None
        return self._lesson

    @property
    def _may_be_spectral(self) -> bool:
        """Whether nothing was asked for that only a perceptron has."""
        settings, is_default = self._settings, replace(self._shape, use_symmetry=True) == Network()
        needs_adam = settings.adam_steps or settings.lm_steps == 0 or settings.symmetry_loss
        return is_default and not needs_adam and not isinstance(self.network, GatedPerceptron)

    def _log(self, name: str, loss: float) -> None:
        self.log(name, loss, prog_bar=True, on_step=False, on_epoch=True, batch_size=1)

    def _batches(self, validation: bool) -> Iterable[Rows]:
        """Answers the data module, since each optimiser wants batches of its own."""
        if not validation:
            return self._current
        held_out: Any = [self._current.validation] if len(self._current.validation.x) else []
        return DataLoader(held_out, batch_size=None, generator=torch.Generator())

    @plain_torch()
    def _plan(self, data: TargetsDataModule) -> Design:
        """Settles what needs no targets, and so refuses a bad network before the walks."""
        if not isinstance(data, TargetsDataModule):
            raise InputError(
                "a SurrogateModule trains on a TargetsDataModule: call fit(module, data) with one"
            )
        if self._design is None or self._design[0] is not data or not self._design[1].holds:
            if data.problem is not self.problem and problem_digest(data.problem) != problem_digest(
                self.problem
            ):
                raise InputError(
                    "the SurrogateModule and the TargetsDataModule must be given the same problem"
                )
            if isinstance(self.network, OwnNetwork):
                self._design = data, OwnDesign(data._source, self.network, self._settings)
            elif self._may_be_spectral and (equations := data._equation_source(self._shape.use_symmetry)):
                self._design = data, SpectralDesign(equations, self._settings)
            else:
                self._design = data, BuiltInDesign(data._source, self._shape, self._settings)
        return self._design[1]

    @plain_torch()
    def _attach(self, data: TargetsDataModule) -> None:
        """Starts a lesson on the data's targets, unless one is under way."""
        # Samples may refute a symmetry, and so change the plan.
        while (design := self._plan(data)).source not in data._served:
            data._serve(design.source)
        earlier = self._lesson
        if earlier and earlier.source.walked is data._source:
            if earlier.source is design.source and earlier.round == design.source.round_count:
                return
            # A network whose symmetry was dropped cannot be mended.
            self.network = design.grown(earlier.network) if design is earlier.design else None
        self._earlier_steps += earlier.progress.steps_done if earlier else 0
        if isinstance(design, SpectralDesign):
            self._lesson = LinearLesson(design, self.network)
        else:
            self._lesson = RegressionLesson(
                design, None if isinstance(self.network, SpectralNetwork) else self.network
            )
        self.network = self._lesson.network
        if self._restored:
            self._lesson.progress, self._restored = self._restored, None

    @plain_torch()
    def _judged(self, deadline: float) -> Solution:
        start, lesson, problem = time.perf_counter(), self._current, self.problem
        network, source = lesson.best_network(), lesson.source
        if isinstance(lesson, LinearLesson):
            error = assess_by_guide(network, source, deadline)
            M, P, method = lesson.posed.sizes.nodes, lesson.posed.P, "rules"
        else:
            error = assess(network, source, lesson.design.validates, deadline)
            M, P, method = source.rounds[-1].M, source.point_count, "walks"
        source.walked.warn_of_doubts()
        self._seconds_error += time.perf_counter() - start
        history = History(
            M=M,
            P=P,
            parameters=network.parameter_count,
            seconds_sampling=source.seconds,
            seconds_training=self._seconds_training,
            seconds_error=self._seconds_error,
            shards_built=source.store.built,
            shards_reused=source.store.reused,
            stopped_by=None,
            reduction=lesson.design.reduction,
            method=method,
            data=data_in_words(problem),
        )
        return Solution(network, problem.domain, problem.alpha, problem.g, error, history, Span.of(problem))
