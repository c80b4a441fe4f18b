"""A config as MLflow's parameters, which shape the result, and its tags, which do not."""

import hashlib
import json
from collections.abc import Iterator
from typing import Any

_TAGS = ("figures", "targets", "sampler.threads", "sampler.cluster")
_CHOSEN_IF_NONE = ("M", "P", "d", "network", "trainer")
_LONGEST_VALUE = 6000


def parameters_and_tags(
    config: dict[str, Any], choices: dict[str, str]
) -> tuple[dict[str, str], dict[str, str]]:
    parameters, tags = dict(choices), {}
    for key, value in _leaves(config):
        if key in _TAGS:
            if value is not None:
                tags[f"fraclap.{key}"] = _text(key, value)
        # For a built-in target the group's choice says the same.
        elif not (key in ("domain._target_", "problem._target_") and str(value).startswith("fraclap.")):
            parameters[key] = _text(key, value)
    return parameters, tags


def fitted(text: str) -> str:
    """Makes a text short enough for MLflow.

    A text that is cut says so, and still differs from every other.
    """
    if len(text) <= _LONGEST_VALUE:
        return text
    note = f" ... [cut, see the run's folder; sha256 {hashlib.sha256(text.encode()).hexdigest()}]"
    return text[: _LONGEST_VALUE - len(note)] + note


def _leaves(node: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in node.items():
        if isinstance(value, dict):
            yield from _leaves(value, f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}", value


def _text(key: str, value: Any) -> str:
    if value is None:
        return "auto" if key.partition(".")[0] in _CHOSEN_IF_NONE else "none"
    return fitted(value if isinstance(value, str) else json.dumps(value))
