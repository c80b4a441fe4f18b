"""A user's YAML file of settings: the command line's keys, without its quoting."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from fraclap.errors import InputError
from fraclap.experiment.configs.explanations import quoted


def expand_files(arguments: list[str]) -> list[str]:
    """Overrides only. The command line wins over files, and a later file over an earlier one."""
    files = [word for word in arguments if word.lower().endswith((".yaml", ".yml")) and "=" not in word]
    overrides = [override for file in files for override in _flatten(_read(Path(file)))]
    overrides += [word for word in arguments if word not in files]
    return list({override.partition("=")[0]: override for override in overrides}.values())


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


def _flatten(mapping: dict[Any, Any], prefix: str = "") -> Iterator[str]:
    for key, value in mapping.items():
        if isinstance(value, dict):
            yield from _flatten(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}={_literal(value)}"


def _literal(value: Any) -> str:
    if isinstance(value, list):
        return f"[{','.join(map(_literal, value))}]"
    if isinstance(value, dict):
        return "{" + ",".join(f"{key}:{_literal(item)}" for key, item in value.items()) + "}"
    if isinstance(value, str):
        return quoted(value)
    return "null" if value is None else repr(value)
