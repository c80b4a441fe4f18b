"""The JSON files of runs and sweeps, which carry the version of their format."""

import json
from pathlib import Path
from typing import Any

from fraclap.errors import InputError
from fraclap.files.atomic import atomic_write

FORMAT_VERSION = 1


def write_record(path: Path, content: dict[str, Any]) -> None:
    text = json.dumps({"format_version": FORMAT_VERSION, **content}, indent=2, allow_nan=False)
    with atomic_write(path) as file:
        file.write(f"{text}\n".encode())


def read_record(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(path.read_bytes())
        version = content.pop("format_version")
    except (ValueError, KeyError, TypeError, AttributeError):
        raise InputError(f"{path} is damaged, or was not written by fraclap") from None
    if version != FORMAT_VERSION:
        raise InputError(f"{path} has format version {version}, and this fraclap reads {FORMAT_VERSION}")
    return content
