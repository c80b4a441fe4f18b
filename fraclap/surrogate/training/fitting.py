"""Runs Lightning: quietly, without files of its own, and with checkpoints that survive a kill."""

import io
import logging
import signal
import time
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pytorch_lightning as pl
import torch
from pytorch_lightning.plugins.environments import LightningEnvironment
from pytorch_lightning.utilities.exceptions import MisconfigurationException

from fraclap.errors import FraclapWarning, InputError
from fraclap.files.atomic import atomic_write
from fraclap.surrogate.targets.data_module import TargetsDataModule
from fraclap.surrogate.training.lightning_module import SurrogateModule

CHECKPOINT_FORMAT = 1

_SECONDS_BETWEEN_CHECKPOINTS = 1.0


class Checkpoints(pl.Callback):
    """Saves between steps, when the module's state is whole."""

    def __init__(self, path: Path) -> None:
        self._path, self._saved_at = path, time.monotonic()

    def on_train_batch_end(self, trainer: pl.Trainer, module: Any, *_: Any) -> None:
        if module.finished or time.monotonic() > self._saved_at + _SECONDS_BETWEEN_CHECKPOINTS:
            # Through memory, since torch hides a full disk behind an error of its own.
            content = io.BytesIO()
            torch.save({"format": CHECKPOINT_FORMAT, "state": module.progress_state()}, content)
            self._path.parent.mkdir(parents=True, exist_ok=True)
            with atomic_write(self._path) as file:
                file.write(content.getbuffer())
            self._saved_at = time.monotonic()


class _Failure(pl.Callback):
    """Remembers what stopped training, since Lightning turns Ctrl-C into an exit of the process."""

    error: BaseException | None = None

    def on_exception(self, trainer: pl.Trainer, module: pl.LightningModule, exception: BaseException) -> None:
        self.error = exception


def read_checkpoint(path: Path) -> dict[str, Any] | None:
    if not path.exists():
        return None
    try:
        with zipfile.ZipFile(path) as archive:
            if archive.testzip() is not None:
                raise ValueError("a checksum does not match")
        stored = torch.load(path, map_location="cpu", weights_only=True)
        if stored["format"] != CHECKPOINT_FORMAT:
            raise ValueError(f"it has format {stored['format']}")
        return stored["state"]
    except Exception as error:
        warnings.warn(f"training starts again, as {path} is damaged ({error})", FraclapWarning, stacklevel=2)
        return None


def lightning_trainer(accelerator: str, callbacks: list[pl.Callback]) -> pl.Trainer:
    try:
        with _quiet():
            return pl.Trainer(
                accelerator=accelerator,
                devices=1,
                max_epochs=1,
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


def fit(module: SurrogateModule, data: TargetsDataModule, accelerator: str, checkpoint: Path | None) -> None:
    """Trains the module's network, from the checkpoint if there is one, and leaves it on the CPU."""
    if checkpoint and (state := read_checkpoint(checkpoint)):
        module.resume(state)
    if module.finished:
        return
    failure = _Failure()
    trainer = lightning_trainer(accelerator, [failure, Checkpoints(checkpoint)] if checkpoint else [failure])
    interrupt_handler = signal.getsignal(signal.SIGINT)
    try:
        with _quiet(), torch.enable_grad():
            trainer.fit(module, datamodule=data)
    except SystemExit:
        if not isinstance(failure.error, KeyboardInterrupt):
            raise
        # Lightning also leaves Ctrl-C ignored.
        signal.signal(signal.SIGINT, interrupt_handler)
        raise failure.error from None
    module.cpu()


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
