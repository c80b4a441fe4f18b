"""Where training stands: its steps, its damping, and the best network so far."""

import math
from dataclasses import dataclass, field
from typing import Any

from torch import Tensor

from fraclap.surrogate.training.levenberg_marquardt import FIRST_DAMPING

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
class Progress:
    """The state of a lesson.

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
    def restored(cls, state: dict[str, Any]) -> "Progress":
        return cls(**{name: state[key] for key, name in _KEYS.items()})
