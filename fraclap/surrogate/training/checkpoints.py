"""The checkpoints of `solve`, which survive a kill and hold no code."""

import dataclasses
import io
import time
import warnings
import zipfile
from pathlib import Path
from typing import Any

import pytorch_lightning as pl
import torch

from fraclap.errors import FraclapWarning
from fraclap.files.atomic import atomic_write
from fraclap.surrogate.storage.fingerprint import digest
from fraclap.surrogate.training.lesson import Lesson
from fraclap.surrogate.training.progress import Progress

CHECKPOINT_FORMAT = 1

_SECONDS_BETWEEN_CHECKPOINTS = 1.0


class Checkpoints(pl.Callback):
    """Saves a lesson between its steps, under a name that its targets, first weights and settings decide."""

    def __init__(self, folder: Path, lesson: Lesson) -> None:
        tensors = [
            tensor.detach().cpu().numpy() for tensor in (*lesson.training, *lesson.network.parameters())
        ]
        trainer = dataclasses.replace(lesson.design.trainer, accelerator="")
        self._path = folder / f"{digest(tensors, lesson.design.settings, trainer, lesson.source.seed)}.ckpt"
        self._lesson, self._saved_at = lesson, time.monotonic()

    def resume(self) -> None:
        if state := read_checkpoint(self._path):
            self._lesson.network.load_state_dict(state["network"])
            self._lesson.progress = Progress.restored(state)

    def on_train_batch_end(self, trainer: pl.Trainer, *_: Any) -> None:
        lesson = self._lesson
        if lesson.progress.finished or time.monotonic() > self._saved_at + _SECONDS_BETWEEN_CHECKPOINTS:
            progress = dataclasses.replace(lesson.progress, adam_state=trainer.optimizers[0].state_dict())
            state = {**progress.stored(), "network": lesson.network.state_dict()}
            # Through memory, since torch hides a full disk behind an error of its own.
            content = io.BytesIO()
            torch.save({"format": CHECKPOINT_FORMAT, "state": state}, content)
            self._path.parent.mkdir(parents=True, exist_ok=True)
            with atomic_write(self._path) as file:
                file.write(content.getbuffer())
            self._saved_at = time.monotonic()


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
