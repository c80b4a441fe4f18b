"""Compiled loops. As numba is slow to import, `kernels.polygon` and the others are loaded on first use."""

from importlib import import_module
from typing import Any


def __getattr__(name: str) -> Any:
    if name not in ("convex", "flat_faces", "mesh", "polygon", "tubes", "tube_shape"):
        raise AttributeError(name)
    return import_module(f"{__name__}.{name}")
