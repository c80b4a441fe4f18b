"""Reads users' YAML files of settings: the command line's keys, without its quoting."""

import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from fraclap.errors import InputError
from fraclap.experiment.configs.explanations import quoted

# Hydra knows no keys below these, so each is an addition.
_OPEN = ("hydra.job.env_set.", "hydra.callbacks.")
_PARAMS = "hydra.sweeper.params."


@dataclass
class SettingsFiles:
    """What the files among some arguments hold.

    `swept` are their `hydra.sweeper.params`. `primary` is one with a defaults list, which Hydra itself reads.
    """

    overrides: list[str] = field(default_factory=list)
    swept: list[str] = field(default_factory=list)
    primary: Path | None = None


def is_settings_file(word: str) -> bool:
    return word.lower().endswith((".yaml", ".yml")) and "=" not in word


def read_settings(paths: Iterable[Path]) -> SettingsFiles:
    files = SettingsFiles()
    for path in paths:
        content = _read(path)
        if "defaults" in content:
            if files.primary:
                raise InputError(f"only one file can have a defaults list, got {files.primary} and {path}")
            files.primary = path
            continue
        for key, value in _flatten(content):
            if key.startswith(_PARAMS):
                files.swept.append(f"{key.removeprefix(_PARAMS)}={value}")
            else:
                files.overrides.append(_override(key, value))
    return files


def _read(path: Path) -> dict[Any, Any]:
    try:
        # As bytes, so that YAML's own reader finds the encoding.
        with path.open("rb") as file:
            content = OmegaConf.to_container(OmegaConf.load(file))
    except yaml.reader.ReaderError as error:
        raise InputError(f"{path} is not text at byte {error.position}: save it as UTF-8") from None
    except (OSError, yaml.YAMLError, OmegaConfBaseException) as error:
        raise InputError(f"cannot read {path}: {' '.join(str(error).split())}") from None
    if not isinstance(content, dict) or not content:
        raise InputError(f"{path} must hold lines of the form `key: value`")
    return content


def _flatten(mapping: dict[Any, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in mapping.items():
        key = f"{prefix}{name}"
        if isinstance(value, dict):
            yield from _flatten(value, f"{key}.")
        else:
            is_argument = "_target_" in mapping and name != "_target_"
            is_new = (is_argument or key.startswith(_OPEN)) and not key.startswith(("+", "~"))
            yield f"++{key}" if is_new else key, value


def _override(key: str, value: Any) -> str:
    return f"{key}={value if _is_sweep(key, value) else _literal(value)}"


def _is_sweep(key: str, value: Any) -> bool:
    """Tells `0.5,1.5` and `range(3)` from formulas and paths, which may hold commas too."""
    if (
        not isinstance(value, str)
        or key.lstrip("+").startswith(("hydra.", "targets"))
        or os.path.exists(value)
    ):
        return False
    try:
        return OverridesParser.create().parse_overrides([f"{key}={value}"])[0].is_sweep_override()
    except HydraException:
        return False


def _literal(value: Any) -> str:
    if isinstance(value, list):
        return f"[{','.join(map(_literal, value))}]"
    if isinstance(value, dict):
        return "{" + ",".join(f"{key}:{_literal(item)}" for key, item in value.items()) + "}"
    if isinstance(value, str):
        return quoted(value)
    return "null" if value is None else repr(value)
