"""The checkpoints of `solve`, which survive a kill and hold no code."""

import io
import math
import warnings
import zipfile
from copy import deepcopy
from dataclasses import replace
from pathlib import Path
from typing import Any

import pytorch_lightning as pl
import torch

from fraclap.errors import FraclapWarning, InputError
from fraclap.files.atomic import atomic_write
from fraclap.methods.fit import Fit, FitState
from fraclap.storage.digests import digest
from fraclap.storage.keys import Key, problem_digest
from fraclap.timing import clock

CHECKPOINT_FORMAT = 1

_SECONDS_BETWEEN_CHECKPOINTS = 1.0
_ROUNDING = 1e-13  # Of a relative residual, which another processor may round differently.


class Checkpoints(pl.Callback):
    """Restores a fit, and saves it between its steps. Its problem, samples and settings decide the name."""

    def __init__(self, folder: Path, fit: Fit) -> None:
        tensors = [tensor.detach().cpu().numpy() for tensor in (*fit.training, *fit.network.parameters())]
        network, trainer = fit.method.checkpoint_content()
        key = Key.of(tensors, network, replace(trainer, accelerator=""), fit.method.context.seed)
        key = key._replace(current=digest(key.current, problem_digest(fit.method.problem)))
        self._path, self._fit, self._saved_at = key.path(folder, ".ckpt"), fit, clock()
        if (state := read_checkpoint(self._path)) and _still_fits(FitState.restored(state), fit):
            fit.network.load_state_dict(state["network"])
            fit.state = FitState.restored(state)

    def on_train_batch_end(self, trainer: pl.Trainer, *_: Any) -> None:
        fit = self._fit
        if fit.state.finished or clock() > self._saved_at + _SECONDS_BETWEEN_CHECKPOINTS:
            state = replace(fit.state, adam_state=trainer.optimizers[0].state_dict()).stored()
            # Through memory, since torch hides a full disk behind an error of its own.
            content = io.BytesIO()
            torch.save(
                {"format": CHECKPOINT_FORMAT, "state": state | {"network": fit.network.state_dict()}}, content
            )
            self._path.parent.mkdir(parents=True, exist_ok=True)
            with atomic_write(self._path) as file:
                file.write(content.getbuffer())
            self._saved_at = clock()


def _still_fits(state: FitState, fit: Fit) -> bool:
    """Tells whether a stored network has its stored loss. No name can hold a Python f's value at every u."""
    if not state.best_state:
        return True
    own = deepcopy(fit.network.state_dict())
    fit.network.load_state_dict(state.best_state)
    try:
        return math.sqrt(fit.held_out_loss(fit.validation)) <= 1.05 * math.sqrt(state.best_loss) + _ROUNDING
    except InputError:
        # This f is not even defined at that u.
        return False
    finally:
        fit.network.load_state_dict(own)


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
