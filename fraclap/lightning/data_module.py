"""The LightningDataModule: it builds the Monte Carlo targets in `setup`, and serves them as batches."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import pytorch_lightning as pl
import torch
from torch import Tensor
from torch.utils.data import DataLoader, Dataset

from fraclap.checks import whole_number
from fraclap.methods.context import Context, Request
from fraclap.methods.method import choose
from fraclap.methods.regression.method import Regression
from fraclap.methods.regression.rounds import Rows
from fraclap.monitor import Monitor
from fraclap.problems.problem import Problem, checked_problem
from fraclap.problems.releases import remainder_of, subtracted_from
from fraclap.sampling.timed_walks import walks_for
from fraclap.settings import DEFAULT_TIME_LIMIT, Network, Sampler, Trainer, checked_sizes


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
        monitor: Receives the walks' progress.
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
        self.seed, M, P = checked_sizes(problem.d, seed, M, P, None, DEFAULT_TIME_LIMIT)
        self.batch_size = whole_number("batch_size", batch_size, 1, 10**9)
        self._walks, self._monitor = walks_for(remainder_of(problem), sampler, cluster), monitor or Monitor()
        self._folder = None if targets is None else Path(targets)
        self.request = Request(M, P)
        """What the next `setup` draws. A new request adds a round, as `solve` does to meet a tolerance."""

    @cached_property
    def context(self) -> Context:
        """The walks, stores and symmetry that all methods share."""
        return Context(self._walks, self.seed, self._monitor, self._folder)

    @contextmanager
    def using(self, client: Any, monitor: Monitor | None) -> Iterator[None]:
        """Uses a Dask client and a monitor for a while, since the walks may outlive both."""

        def use(cluster: Any, monitor: Monitor) -> None:
            self._walks.cluster, self._monitor = cluster, monitor
            if context := vars(self).get("context"):
                context.reference.walks.cluster, context.monitor = cluster, monitor

        own = self._walks.cluster, self._monitor
        use(client, monitor or Monitor())
        try:
            yield
        finally:
            use(*own)

    def setup(self, stage: str | None = None) -> None:
        """Draws the samples, the first time that it is called.

        They are the walks' targets, or for a `SurrogateModule` that uses collocation, its equations.
        """
        method = self._module.method_for(self) if hasattr(self._module, "method_for") else self._regression
        method.samples.serve(self.request)
        method.warn_of_doubts()

    def train_dataloader(self) -> Iterable[Any]:
        """Returns the training targets, shuffled anew in each epoch."""
        return self._loader(validation=False)

    def val_dataloader(self) -> Iterable[Any]:
        """Returns the targets that are held out."""
        return self._loader(validation=True)

    @property
    def _module(self) -> Any:
        return self.trainer.lightning_module if self.trainer else None

    @cached_property
    def _regression(self) -> Regression:
        return choose([Regression(self.context, Network(), Trainer())], "auto")

    def _loader(self, validation: bool) -> Iterable[Any]:
        self.setup()
        if hasattr(module := self._module, "method_for"):
            return module.batches(validation)
        parameter = next(module.parameters(), None) if module else None
        dtype = torch.get_default_dtype() if parameter is None else parameter.dtype
        rows = self._regression.samples.split(validates=True, with_boundary=False)[validation]
        released = torch.from_numpy(subtracted_from(self._walks.problem).at(rows.x.double().numpy()))
        return DataLoader(
            _Pairs(rows._replace(target=rows.target + released), dtype),
            self.batch_size,
            shuffle=not validation,
            collate_fn=_as_it_is,
            generator=torch.Generator().manual_seed(self.seed),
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
