"""The methods that give u everywhere, and the steps in which they fit a network to a round of samples."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch
from torch import Tensor

from fraclap.accuracy.interval import ErrorEstimate
from fraclap.analysis.symmetry import probes_of
from fraclap.methods.context import Context, Samples
from fraclap.methods.method import Method
from fraclap.networks.base import Surrogate
from fraclap.networks.levenberg_marquardt import FIRST_DAMPING
from fraclap.networks.torch_state import plain_torch
from fraclap.problems.releases import subtracted_from
from fraclap.results.solution import History
from fraclap.settings import Trainer
from fraclap.timing import clock

_CHECKED = 64  # The values of each field that tell whether it has changed.
# A checkpoint's keys, and the fields that they hold.
_KEYS = {
    "steps_done": "steps_done",
    "finished": "finished",
    "_damping": "damping",
    "_best_loss": "best_loss",
    "_best_step": "best_step",
    "_best_state": "best_state",
    "_adam_state": "adam_state",
}


@dataclass
class FitState:
    """Where a fit stands: its steps, its damping, and the best network so far.

    `adam_state` waits here between a checkpoint's reading and the optimiser's making.
    """

    steps_done: int = 0
    finished: bool = False
    damping: float = FIRST_DAMPING
    best_loss: float = math.inf
    best_step: int = 0
    best_state: dict[str, Tensor] = field(default_factory=dict)
    adam_state: dict[str, Any] = field(default_factory=dict)

    def stored(self) -> dict[str, Any]:
        return {key: getattr(self, name) for key, name in _KEYS.items()}

    @classmethod
    def restored(cls, state: dict[str, Any]) -> "FitState":
        return cls(**{name: state[key] for key, name in _KEYS.items()})


class DirectStep(torch.optim.Optimizer):
    """Lets Lightning count a step that needs no gradient from it: `take` changes the parameters itself."""

    def __init__(self, network: Surrogate) -> None:
        # Its steps have no rate, but callbacks expect one of every optimiser.
        super().__init__(network.fitted_parameters(), {"lr": 1.0})

    def step(self, closure: Callable[[], Any] | None = None, take: Any = None) -> Any:
        if closure:
            closure()
        return take()


class Fit(ABC):
    """Fits `network` in up to `steps` steps. It stops once the held-out loss stalls, and keeps the best.

    `training` and `validation` are named tuples of tensors with a row for each sample, the first named `x`.
    """

    # The steps without a new best that end the fit, and the share of the best loss that a new one must beat.
    _patience, _worthwhile = 8, 1.0
    # The steps during which the fit is not stopped.
    _warm_up = 0

    def __init__(
        self, method: "FunctionMethod", network: Surrogate, training: Any, validation: Any, steps: int
    ) -> None:
        self.method, self.round, self.network = method, method.samples.round_count, network
        self.training, self.validation, self._steps = training, validation, steps
        self.state, self.deadline = FitState(finished=not steps), math.inf
        network.leave_out(subtracted_from(method.problem))

    def __iter__(self) -> Iterator[Any]:
        """Yields an epoch's batches."""
        yield self.training

    def optimisers(self) -> list[torch.optim.Optimizer]:
        return [DirectStep(self.network)]

    @abstractmethod
    def step(self, batch: Any, optimisers: list[Any], backward: Callable[[Tensor], None]) -> float:
        """Takes a step, and returns the loss."""

    @abstractmethod
    def _loss(self, rows: Any) -> Tensor: ...

    def count_step(self, loss: float, reports: bool = True) -> dict[str, float]:
        """Ends a step. Returns the losses, in the units of u², if it `reports` or was the last."""
        state = self.state
        state.steps_done += 1
        state.finished |= state.steps_done >= self._steps or clock() > self.deadline
        if not (reports or state.finished):
            return {}
        losses = {"train_loss": loss} | self._validate()
        if state.finished and state.best_state:
            self.network.load_state_dict(state.best_state)
        return {name: self.in_units(value) for name, value in losses.items()}

    def work(self) -> tuple[int, int]:
        """Returns the work done and planned. A step after the warm-up counts as 100 of those in it."""
        done, total = (
            steps + 99 * max(steps - self._warm_up, 0) for steps in (self.state.steps_done, self._steps)
        )
        return total if self.state.finished else done, total

    def best_network(self) -> Surrogate:
        """Returns a copy on the CPU of the best network so far, wherever training was stopped."""
        best = deepcopy(self.network).cpu().eval()
        if self.state.best_state and self.state.best_loss < self.held_out_loss(self.validation):
            best.load_state_dict(self.state.best_state)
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
        state, loss = self.state, self.held_out_loss(self.validation)
        if loss < self._worthwhile * state.best_loss:
            state.best_loss, state.best_step = loss, state.steps_done
            state.best_state = deepcopy(self.network.state_dict())
        state.finished |= (
            state.steps_done >= max(state.best_step, self._warm_up + self._patience) + self._patience
        )
        return {"val_loss": loss}


class FunctionMethod(Method, ABC):
    """A method that draws `samples`, fits a network to them, and estimates its error from fresh ones."""

    has_forecast = False
    """Whether it fits its default sizes to the time limit beforehand. If not, it needs a deadline."""

    def __init__(self, context: Context) -> None:
        super().__init__(context.problem)
        self.context = context

    @property
    @abstractmethod
    def samples(self) -> Samples: ...

    @property
    @abstractmethod
    def holds(self) -> bool:
        """Whether the samples are consistent with the symmetry that the method assumes."""

    @property
    @abstractmethod
    def sizes(self) -> tuple[int, int, str]:
        """M of the latest round, P, and the symmetry that is used, in words."""

    @property
    @abstractmethod
    def obstacle(self) -> str | None:
        """Names what leaves the error unknown, however many rounds there are."""

    @abstractmethod
    def checkpoint_content(self) -> tuple[Any, Trainer]:
        """Returns the settings of the network and of its fit, on which a checkpoint is keyed."""

    @abstractmethod
    def new_fit(self, network: Surrogate | None, is_earlier: bool) -> Fit:
        """Returns the fit to the latest round. It starts from a given network, or one of an earlier round."""

    @abstractmethod
    def error(self, network: Surrogate, deadline: float) -> ErrorEstimate: ...

    def record(self, network: Surrogate) -> None:
        """Stores what later solves may need to know of a fitted network's samples."""

    def next_sizes(self) -> tuple[int | None, int | None]:
        """Returns M and P for a further round."""
        return None, None

    def warn_of_doubts(self) -> None:
        self.context.warn_once()

    def warn_if_large(self, error: ErrorEstimate) -> None:
        # Where noise hides the error, the interval reaches down to 0.
        size = "P" + " and network.width" * (self.name == "walks") if error.low else "M"
        advice = (
            f"Try a tolerance such as 0.01 in `solve`, which adds rounds, or a larger {size}. "
            "Name any narrow feature in `spots`, and for a few values use `estimate`"
        )
        self.context.warn_if_large(error, "the solution", advice)

    def deferred(self, estimate: Callable[[], ErrorEstimate]) -> Callable[[], ErrorEstimate]:
        """Returns what makes the estimate later, with its warnings, unless the data have changed by then."""
        probes = probes_of(self.context.analysis.proxy, np.random.default_rng(0))

        def read() -> list[Any]:
            return [probe(probe.points[:_CHECKED]) for probe in probes]

        before = read()

        @plain_torch()
        def error() -> ErrorEstimate:
            if all(map(np.array_equal, read(), before)):
                self.warn_if_large(found := estimate())
                return found
            self.context.warn_once(
                "the error is unknown, since a function of the problem has changed after the solve, as one "
                "does that uses a loop's variable. Read `error` at once, or pass such numbers as `parameters`"
            )
            return ErrorEstimate(math.inf, 0.0, math.inf, "no points")

        return error

    def history(self, parameters: int, seconds_training: float, seconds_error: float) -> History:
        (M, P, reduction), samples = self.sizes, self.samples
        return History(
            M=M,
            P=P,
            parameters=parameters,
            seconds_sampling=samples.seconds,
            seconds_training=seconds_training,
            seconds_error=seconds_error,
            shards_built=samples.store.built,
            shards_reused=samples.store.reused,
            stopped_by=None,
            reduction=self.context.with_refutation(reduction),
            method=self.name,
            reason=self.reason,
        )
