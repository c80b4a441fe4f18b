"""Python objects named in a config: `folder/file.py:name`, or `package.module:name`."""

import functools
import importlib
import importlib.util
import re
import sys
from pathlib import Path
from types import ModuleType
from typing import Any

from fraclap.errors import InputError

_REFERENCE = re.compile(r"(?P<source>.+\.py|[A-Za-z_][\w.]*):(?P<name>[A-Za-z_]\w*)")


def is_reference(value: Any) -> bool:
    return isinstance(value, str) and _REFERENCE.fullmatch(value) is not None


def load_reference(key: str, reference: Any) -> Any:
    """Returns the object, after running its file or module if this process has not yet."""
    match = _REFERENCE.fullmatch(str(reference))
    if match is None:
        raise InputError(f"{key} must be of the form file.py:name or module:name, got {reference!r}")
    source, name = match["source"], match["name"]
    try:
        if source.endswith(".py"):
            path = Path(source).expanduser().resolve()
            module = _run_file(path, path.stat().st_mtime_ns)
        else:
            if not importlib.util.find_spec(source.partition(".")[0]):
                _search_last(Path.cwd())
            module = importlib.import_module(source)
    except (Exception, SystemExit) as error:
        raise InputError(f"{key}: cannot load {source}: {type(error).__name__}: {error}") from error
    if not hasattr(module, name):
        raise InputError(f"{key}: {source} defines no {name!r}")
    return getattr(module, name)


@functools.cache
def _run_file(path: Path, modified: int) -> ModuleType:
    """Runs a file as a module. `modified` is part of the cache's key."""
    spec = importlib.util.spec_from_file_location(f"fraclap_user_{path.stem}", path)
    assert spec is not None and spec.loader is not None
    module = importlib.util.module_from_spec(spec)
    # As under `python file.py`, the file can import its neighbours.
    _search_last(path.parent)
    sys.modules[spec.name] = module
    try:
        spec.loader.exec_module(module)
    finally:
        # Functions of an unlisted module are pickled by value, so Dask's workers need no copy of the file.
        del sys.modules[spec.name]
    return module


def _search_last(folder: Path) -> None:
    if str(folder) not in sys.path:
        sys.path.append(str(folder))
