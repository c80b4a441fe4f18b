"""The JSON files of runs and sweeps, which carry the version of their format."""

import json
from pathlib import Path
from typing import Any

from fraclap.errors import InputError
from fraclap.files.atomic import atomic_write

VERSIONS = {"metrics.json": 1, "run.json": 2, "sweep.json": 2}
"""Each version has only added fields that have defaults, so all are read alike."""


def write_record(path: Path, content: dict[str, Any]) -> None:
    text = json.dumps({"format_version": VERSIONS[path.name], **content}, indent=2, allow_nan=False)
    with atomic_write(path) as file:
        file.write(f"{text}\n".encode())


def read_record(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(path.read_bytes())
        version = content.pop("format_version")
    except (ValueError, KeyError, TypeError, AttributeError):
        raise InputError(f"{path} is damaged, or was not written by fraclap") from None
    if version not in range(1, VERSIONS[path.name] + 1):
        raise InputError(f"{path} has format version {version}, from a newer fraclap: upgrade to read it")
    return content
