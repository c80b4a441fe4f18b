"""Fits the last layer of a spectral network to the equations of one jump."""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import torch
from torch import Tensor

from fraclap.errors import InputError
from fraclap.problems.problem import has_reaction, is_plain
from fraclap.surrogate.evolution.march import March
from fraclap.surrogate.layer.least_squares import WORTHWHILE, LeastSquares
from fraclap.surrogate.networks.base import Surrogate
from fraclap.surrogate.networks.spectral import SpectralNetwork
from fraclap.surrogate.reaction.balance import Balance
from fraclap.surrogate.settings import Trainer
from fraclap.surrogate.targets.equation_source import EquationSource
from fraclap.surrogate.targets.symmetry import Directions
from fraclap.surrogate.training.lesson import Lesson


class Equations(NamedTuple):
    """Weighted rows of the matrix A, and their right sides."""

    x: Tensor
    target: Tensor


class SpectralDesign:
    """Plans a spectral network. Its units are placed with the equations, which depend on them."""

    settings = "spectral"

    def __init__(self, source: EquationSource, trainer: Trainer) -> None:
        self.source, problem = source, source.problem
        most = len((LeastSquares if is_plain(problem) else Balance if problem.T is None else March).dampings)
        steps = min(trainer.lm_steps or most, most)
        self.trainer = Trainer(adam_steps=0, lm_steps=steps, accelerator=trainer.accelerator)

    @property
    def holds(self) -> bool:
        return not self.source.is_refuted

    @property
    def reduction(self) -> str:
        words = "none" if self.source.basis is None else Directions(self.source.basis, True).description
        return self.source.walked.with_refutation(words)

    def grown(self, network: Surrogate) -> None:
        """Each round has units of its own."""


class LinearLesson(Lesson):
    """Takes steps of Levenberg–Marquardt with ever less damping, while the held-out equations gain."""

    network: SpectralNetwork
    _patience, _worthwhile = 2, WORTHWHILE

    def __init__(self, design: SpectralDesign, network: Surrogate | None) -> None:
        source = design.source
        assert source.latest is not None
        self.posed = source.latest
        equations = self.posed.equations
        fresh = SpectralNetwork(self.posed.layer, equations.grid if isinstance(equations, March) else None)
        if fresh.grid and not has_reaction(source.problem):
            # Each step marches anew.
            self._patience = 1
        if not isinstance(network, SpectralNetwork):
            network = fresh
            network.offset.fill_(source.offset)
            network.scale.fill_(source.scale)
        elif network.shape() != fresh.shape():
            raise InputError(
                "the network's units were placed for other samples: give the TargetsDataModule the same "
                "M, P and seed, or train a new SurrogateModule"
            )
        training, validation = (
            Equations(torch.from_numpy(rows[:, :-1]), torch.from_numpy(rows[:, -1]))
            for rows in (equations.sample, equations.held_out)
        )
        super().__init__(design, network, training, validation)

    def __iter__(self) -> Iterator[Equations]:
        yield self.training

    def lm_step(self, batch: Equations, optimiser: Any) -> float:
        """Steps by all the equations, of which the batch is a sample."""
        optimiser.step(take=partial(self._step, self.posed.equations.dampings[self.progress.steps_done]))
        return self.held_out_loss(batch)

    @torch.no_grad()
    def _step(self, damping: float) -> None:
        weights = self.network.weights
        if (better := self.posed.equations.step(weights.detach().cpu().numpy(), damping)) is None:
            self.progress.finished = True
        else:
            weights.copy_(torch.from_numpy(better))

    def _loss(self, rows: Equations) -> Tensor:
        whole = torch.column_stack(tuple(rows)).cpu().numpy()
        misfits = self.posed.equations.misfits(whole, self.network.weights.detach().cpu().numpy())
        return torch.tensor(misfits.mean())
