"""Digests of stated content: numbers, text, arrays, containers, and the `description` of fraclap's objects.

No name or bytecode of the package enters. A user's own function or class is known by its code and its data.
"""

import dataclasses
import functools
import hashlib
import sys
import sysconfig
import types
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from fraclap.formulas.formula import Formula
from fraclap.geometry.domain import Domain
from fraclap.geometry.shapes.annulus import Annulus
from fraclap.geometry.shapes.ball import Ball
from fraclap.geometry.shapes.box import Box
from fraclap.geometry.shapes.difference import Difference
from fraclap.geometry.shapes.ellipsoid import Ellipsoid
from fraclap.geometry.shapes.intersection import Intersection
from fraclap.geometry.shapes.mesh import Mesh
from fraclap.geometry.shapes.polygon import Polygon
from fraclap.geometry.shapes.polytope import Polytope
from fraclap.geometry.shapes.signed_distance import SignedDistance
from fraclap.geometry.shapes.tubes import Tubes
from fraclap.geometry.shapes.union import Union
from fraclap.operators.operator import Operator
from fraclap.settings import Network, Sampler, Trainer

_INSTALLED = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
# A user's function may refer to any graph of objects.
_DEEPEST = 12

STORED_DOMAINS: dict[str, type[Domain]] = {
    "Annulus": Annulus,
    "Ball": Ball,
    "Box": Box,
    "Difference": Difference,
    "Ellipsoid": Ellipsoid,
    "Intersection": Intersection,
    "Mesh": Mesh,
    "Polygon": Polygon,
    "Polytope": Polytope,
    "SignedDistance": SignedDistance,
    "Tubes": Tubes,
    "Union": Union,
}
"""The built-in domains, by the names that stored files give them."""
DOMAIN_NAMES = {kind: name for name, kind in STORED_DOMAINS.items()}

Content = tuple[str, list[Any]]
"""An object's label, and its members."""


def stated_content(value: Any) -> Content:
    """Returns what stands for an object in a digest."""
    kind = value if isinstance(value, type) else type(value)
    if not kind.__module__.startswith("fraclap."):
        if isinstance(value, types.FunctionType) and (value.__module__ or "").startswith("fraclap."):
            return "", []
        if value is kind and _is_users(getattr(sys.modules.get(kind.__module__), "__file__", "<session>")):
            # Its constants and the classes that it inherits from count too.
            return "class", [
                *kind.__bases__,
                {k: v for k, v in vars(kind).items() if not k.startswith("_abc")},
            ]
        if isinstance(value, Operator):
            return kind.__qualname__, [kind, value.uncached()]
        return python_content(value)
    if value is kind:
        return "", []
    if isinstance(value, Formula):
        return "formula", [value.text]
    if isinstance(value, Sampler | Network | Trainer):
        # Only keys that differ from their defaults, so that a new key leaves stored work its name.
        return "settings", [{name: each for name, each in vars(value).items() if each != getattr(kind, name)}]
    if isinstance(value, Domain):
        return "domain", [DOMAIN_NAMES.get(kind), value.arguments()]
    return "record", [value.description() if hasattr(value, "description") else list(vars(value).values())]


def digest(*values: Any, content: Callable[[Any], Content] = stated_content) -> str:
    hashed = hashlib.sha256()
    for part in _parts(values, content, {}, 0):
        hashed.update(len(part).to_bytes(8, "little") + part)
    return hashed.hexdigest()[:32]


def _parts(
    value: Any, content: Callable[[Any], Content], seen: dict[int, Any], depth: int
) -> Iterator[bytes]:
    if isinstance(value, np.ndarray) and value.dtype != object:
        texts = type(value).__qualname__, f"{value.dtype}{value.shape}"
        yield from (*map(str.encode, texts), np.ascontiguousarray(value).tobytes())
    elif isinstance(
        value, bool | int | float | complex | str | bytes | np.generic | Path | range | slice | None
    ):
        yield from (type(value).__qualname__.encode(), repr(value).encode())
    else:
        label, members = content(value)
        yield label.encode()
        if id(value) not in seen and depth < _DEEPEST:
            # Holding the value keeps its id from being used again.
            seen[id(value)] = value
            for member in members:
                yield from _parts(member, content, seen, depth + 1)


def python_content(value: Any) -> Content:
    """Returns the content of a container, or of an object of the user's or of a library."""
    return type(value).__qualname__, _members(value)


def _members(value: Any) -> list[Any]:
    match value:
        case Domain():
            return [value.arguments(), type(value)]
        case Mapping():
            return [entry for item in value.items() for entry in item]
        case list() | tuple() | np.ndarray():
            return list(value)
        case set() | frozenset():
            return sorted(map(digest, value))
        case functools.partial():
            return [value.func, value.args, value.keywords]
        case types.MethodType():
            return [value.__func__, value.__self__]
        case types.CodeType():
            return [value.co_code, value.co_names, *value.co_consts]
        case types.FunctionType() if _is_users(value.__code__.co_filename):
            used = [value.__globals__.get(name) for name in _names(value.__code__)]
            closure = [cell.cell_contents for cell in value.__closure__ or ()]
            return [value.__code__, value.__defaults__, value.__kwdefaults__, *closure, *used]
        case types.ModuleType() if _is_users(getattr(value, "__file__", None)):
            return [member for name, member in vars(value).items() if not name.startswith("__")]
        case type():
            functions = [member for member in vars(value).values() if isinstance(member, types.FunctionType)]
            return [value.__qualname__, *functions]
        case types.FunctionType() | types.ModuleType() | types.BuiltinFunctionType() | np.ufunc():
            return [value.__name__]
    if hasattr(value, "__wrapped__"):
        return [value.__wrapped__]
    if dataclasses.is_dataclass(value):
        return [type(value), *(getattr(value, field.name) for field in dataclasses.fields(value))]
    return [type(value), getattr(value, "__dict__", None)]


def _names(code: types.CodeType) -> list[str]:
    inner = [
        name
        for constant in code.co_consts
        if isinstance(constant, types.CodeType)
        for name in _names(constant)
    ]
    return [*code.co_names, *inner]


def _is_users(filename: str | None) -> bool:
    return filename is not None and not filename.startswith(
        (*_INSTALLED, str(Path(__file__).parents[1]) + "/")
    )
