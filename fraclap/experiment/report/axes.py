"""Finds what a sweep varied, and names the method of its runs."""

import json
import math
from contextlib import suppress
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from mlflow.entities import Run

MAIN_KEYS = ("problem", "domain", "d", "alpha", "M", "P")

# These leave the result as it is, but not the time.
_TIMING_TAGS = ("fraclap.sampler.threads", "fraclap.sampler.cluster")
_PAPERS = {"sampler.walk": "centred", "network.boundary_aware": "false", "trainer.lm_steps": "0"}
_ABSENT = "none"


class Settings(dict[str, str]):
    """A run's values as text, by key. 1 and 1.0 are one value."""

    def __init__(self, run: "Run") -> None:
        tags = run.data.tags
        self.swept: dict[str, str] = {}
        # The first release wrote no such tag, and a very long one is cut.
        with suppress(ValueError):
            self.swept = {
                key.lstrip("+"): text for key, text in json.loads(tags.get("fraclap.swept", "")).items()
            }
        timing = {tag.removeprefix("fraclap."): tags[tag] for tag in _TIMING_TAGS if tag in tags}
        super().__init__({key: _level(text) for key, text in (self.swept | timing | run.data.params).items()})
        self.pop("seed", None)
        self._used_rules = tags.get("fraclap.method") == "rules"

    def __missing__(self, key: str) -> str:
        return _ABSENT

    def place(self, axes: list[str]) -> tuple[str, ...]:
        return tuple(self[axis] for axis in axes)

    @property
    def method(self) -> str:
        if self._used_rules:
            return "rules of high order, spectral network"
        if _PAPERS.items() <= self.items() and self["network._target_"] == _ABSENT:
            return "the paper's method"
        network = "plain" if self["network.boundary_aware"] == "false" else "boundary-aware"
        network = self.get("network._target_", network)
        walk = self.get("sampler.walk", "inscribed")
        return f"{walk} walk, {network} network{', Adam alone' * (self['trainer.lm_steps'] == '0')}"


def varied_keys(runs: list[Settings]) -> list[str]:
    """Lists the keys that were swept, and any others needed so that unlike runs are never averaged."""

    def places(axes: list[str]) -> int:
        return len({run.place(axes) for run in runs})

    axes = [key for key in dict.fromkeys(key for run in runs for key in run.swept) if places([key]) > 1]
    for key in [*MAIN_KEYS, *sorted({key for run in runs for key in run})]:
        if places([*axes, key]) > places(axes):
            axes.append(key)
    return axes


def as_number(text: str) -> float:
    """Returns infinity for a word, which so sorts last."""
    with suppress(ValueError):
        if math.isfinite(number := float(text)):
            return number
    return math.inf


def shown(key: str) -> str:
    return "α" if key == "alpha" else key


def _level(text: str) -> str:
    if text.startswith("fraclap"):
        # A built-in's module may differ between releases.
        return text.rpartition(":")[2]
    return f"{as_number(text):.15g}" if math.isfinite(as_number(text)) else text
