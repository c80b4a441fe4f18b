"""Runs Lightning: quietly, without files of its own, and without touching the process's signals."""

import logging
import signal
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pytorch_lightning as pl
from pytorch_lightning.plugins.environments import LightningEnvironment
from pytorch_lightning.utilities.exceptions import MisconfigurationException

from fraclap.errors import InputError
from fraclap.surrogate.targets.data_module import TargetsDataModule
from fraclap.surrogate.torch_state import seeded_torch
from fraclap.surrogate.training.checkpoints import Checkpoints
from fraclap.surrogate.training.lightning_module import SurrogateModule


class _Failure(pl.Callback):
    """Remembers what stopped training, since Lightning turns Ctrl-C into an exit of the process."""

    error: BaseException | None = None

    def on_exception(self, trainer: pl.Trainer, module: pl.LightningModule, exception: BaseException) -> None:
        self.error = exception


def lightning_trainer(accelerator: str, callbacks: list[pl.Callback]) -> pl.Trainer:
    try:
        with _quiet():
            trainer = pl.Trainer(
                accelerator=accelerator,
                devices=1,
                max_epochs=-1,
                # The lesson validates at strides of its own.
                limit_val_batches=0,
                logger=False,
                enable_checkpointing=False,
                enable_progress_bar=False,
                enable_model_summary=False,
                callbacks=callbacks,
                # One process, even inside a Slurm job.
                plugins=[LightningEnvironment()],
            )
    except (MisconfigurationException, ValueError) as error:
        raise InputError(f"trainer.accelerator = {accelerator!r} cannot be used: {error}") from None
    # Lightning has no option for this, and would turn SIGTERM into an exit with status 0.
    trainer._signal_connector.register_signal_handlers = lambda: None  # type: ignore[method-assign]
    return trainer


def fit(module: SurrogateModule, data: TargetsDataModule, checkpoints: Path | None, deadline: float) -> None:
    """Trains the module on the data's targets, from a checkpoint in that folder if there is one."""
    module._attach(data)
    lesson, failure = module._current, _Failure()
    lesson.deadline = deadline
    callbacks: list[pl.Callback] = [failure]
    if checkpoints:
        callbacks.append(saver := Checkpoints(checkpoints, lesson))
        saver.resume()
    if lesson.progress.finished:
        return
    trainer = lightning_trainer(lesson.design.trainer.accelerator, callbacks)
    interrupt_handler = signal.getsignal(signal.SIGINT)
    try:
        with _quiet(), seeded_torch(lesson.source.seed):
            trainer.fit(module, datamodule=data)
    except SystemExit:
        if not isinstance(failure.error, KeyboardInterrupt):
            raise
        # Lightning also leaves Ctrl-C ignored.
        signal.signal(signal.SIGINT, interrupt_handler)
        raise failure.error from None


@contextmanager
def _quiet() -> Iterator[None]:
    loggers = [logging.getLogger(name) for name in ("pytorch_lightning", "lightning_fabric")]
    levels = [logger.level for logger in loggers]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="pytorch_lightning|lightning_fabric")
        for logger in loggers:
            logger.setLevel(logging.ERROR)
        try:
            yield
        finally:
            for logger, level in zip(loggers, levels, strict=True):
                logger.setLevel(level)
