"""The LightningDataModule: it builds the Monte Carlo targets in `setup`, and serves them as batches."""

import math
import os
from collections.abc import Iterable
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import pytorch_lightning as pl
import torch
from torch import Tensor
from torch.utils.data import DataLoader, Dataset

from fraclap.checks import whole_number
from fraclap.monitor import Monitor
from fraclap.problems.problem import Problem, checked_problem, has_reaction
from fraclap.surrogate.settings import DEFAULT_TIME_LIMIT, Trainer, checked_sizes
from fraclap.surrogate.targets.eligibility import pilot_for_equations
from fraclap.surrogate.targets.equation_source import EquationSource
from fraclap.surrogate.targets.evolution_source import EvolutionSource
from fraclap.surrogate.targets.occupation_source import OccupationSource
from fraclap.surrogate.targets.rows import Rows
from fraclap.surrogate.targets.source import TargetSource
from fraclap.walk.clock.runner import walks_for
from fraclap.walk.settings import Sampler


class Batch(NamedTuple):
    """Points of shape (n, d), and unbiased estimates of u there, of shape (n,)."""

    x: Tensor
    target: Tensor


class TargetsDataModule(pl.LightningDataModule):
    """Serves Monte Carlo estimates of u, for a `SurrogateModule` or for a LightningModule of your own.

    Yours gets batches `x, target` of shapes (n, d) and (n,), in the dtype of its parameters. A tenth of the
    points, if that is 8 or more, is held out for `val_dataloader`. In time, x has t as a last column.

    Args:
        problem: The equation.
        M: Walks a point. Chosen from the problem if None.
        P: Points. Chosen from the problem if None.
        seed: Seeds the points, the walks, the order of the batches, and a `SurrogateModule`'s network.
        batch_size: Points a batch, for a module of your own. A `SurrogateModule` follows its `trainer`.
        sampler: How the walks are drawn.
        cluster: A Dask client, cluster or scheduler address, for the walks.
        monitor: Hears of the walks' progress.
        targets: A folder that keeps finished walks for later calls.
    """

    def __init__(
        self,
        problem: Problem,
        M: int | None = None,
        P: int | None = None,
        seed: int = 0,
        *,
        batch_size: int = Trainer.batch_size,
        sampler: Sampler | None = None,
        cluster: Any = None,
        monitor: Monitor | None = None,
        targets: str | os.PathLike[str] | None = None,
    ) -> None:
        super().__init__()
        self.problem = checked_problem(problem)
        self._seed, M, P = checked_sizes(problem.d, seed, M, P, None, DEFAULT_TIME_LIMIT)
        self.batch_size = whole_number("batch_size", batch_size, 1, 10**9)
        self._walks, self._monitor = walks_for(problem, sampler, cluster), monitor or Monitor()
        self._folder = None if targets is None else Path(targets)
        self._request: tuple[int | None, int | None, float | None, float] = M, P, None, math.inf
        self._served: list[TargetSource | EquationSource] = []
        self._equations: dict[bool, EquationSource | None] = {}

    def setup(self, stage: str | None = None) -> None:
        """Draws the samples, the first time that it is called.

        They are the walks' targets, or for a `SurrogateModule` with a spectral network, its equations.
        """
        module: Any = self.trainer.lightning_module if self.trainer else None
        self._serve(module._plan(self).source if hasattr(module, "_plan") else self._source)

    def train_dataloader(self) -> Iterable[Any]:
        """Returns the training targets, shuffled anew in each epoch."""
        return self._loader(validation=False)

    def val_dataloader(self) -> Iterable[Any]:
        """Returns the targets that are held out."""
        return self._loader(validation=True)

    @cached_property
    def _source(self) -> TargetSource:
        return TargetSource(self._walks, self._seed, self._monitor, self._folder)

    def _equation_source(self, use_symmetry: bool) -> EquationSource | None:
        """Returns the source of a spectral network's equations, if such a network suits the problem."""
        known = self._equations.get(use_symmetry)
        if use_symmetry not in self._equations or (known and known.is_refuted):
            pilot = pilot_for_equations(self._source, use_symmetry, *self._request[:2])
            steady = OccupationSource if has_reaction(self.problem) else EquationSource
            kind = steady if self.problem.T is None else EvolutionSource
            self._equations[use_symmetry] = kind(pilot) if pilot else None
        return self._equations[use_symmetry]

    def _serve(self, source: TargetSource | EquationSource) -> None:
        if source not in self._served:
            source.add_round(*self._request)
            self._served.append(source)
            self._source.warn_of_doubts()

    def _ask_for_round(self, M: int | None, P: int | None, tolerance: float | None, seconds: float) -> None:
        """Has the next `setup` add a round. `solve` does, until it meets its tolerance."""
        self._request, self._served = (M, P, tolerance, seconds), []

    def _loader(self, validation: bool) -> Iterable[Any]:
        self.setup()
        module: Any = self.trainer.lightning_module if self.trainer else None
        if hasattr(module, "_batches"):
            return module._batches(validation)
        parameter = next(module.parameters(), None) if module else None
        dtype = torch.get_default_dtype() if parameter is None else parameter.dtype
        rows = self._source.split(validates=True, with_boundary=False)[validation]
        return DataLoader(
            _Pairs(rows, dtype),
            self.batch_size,
            shuffle=not validation,
            collate_fn=_as_it_is,
            generator=torch.Generator().manual_seed(self._seed),
        )


class _Pairs(Dataset[Batch]):
    def __init__(self, rows: Rows, dtype: torch.dtype) -> None:
        self._x, self._target = rows.x.to(dtype), rows.target.to(dtype)

    def __len__(self) -> int:
        return len(self._x)

    def __getitem__(self, index: int | list[int]) -> Batch:
        return Batch(self._x[index], self._target[index])

    # A whole batch is indexed at once, and so needs no collating.
    __getitems__ = __getitem__


def _as_it_is(batch: Any) -> Any:
    return batch
