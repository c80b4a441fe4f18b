"""Digests that change whenever a stored result would."""

import dataclasses
import functools
import hashlib
import sysconfig
import types
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from fraclap.features.shadow import shadow_of
from fraclap.features.snapshots import Snapshots
from fraclap.geometry.domain import Domain
from fraclap.problems.formula import Formula
from fraclap.problems.probes import probes_of
from fraclap.problems.problem import Problem, has_reaction, is_plain
from fraclap.problems.reaction import Reaction

_INSTALLED = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
_DEEPEST = 12


def digest(*values: Any) -> str:
    hashed = hashlib.sha256()
    for part in _parts(values, {}, 0):
        hashed.update(len(part).to_bytes(8, "little") + part)
    return hashed.hexdigest()[:32]


def problem_digest(problem: Problem) -> str:
    """Digests all that shapes a problem's targets.

    A Python function is known by its code and the data it refers to, and also by its values at some thousands
    of points, which notice what it reads from elsewhere.
    """
    definition = digest(problem.domain, problem.alpha, problem.f, problem.g, problem.poles, *problem.sources)
    if has_reaction(problem):
        definition = digest(definition, problem.c, problem.guess)
    if not is_plain(problem):
        read = Snapshots(Reaction(problem).base_problem())
        definition = digest(
            definition, problem.initial, problem.T, problem.beta, read.f_values, read.g_values
        )
        problem = shadow_of(problem, read)
    return digest(definition, [probe(probe.points) for probe in probes_of(problem, np.random.default_rng(0))])


def _parts(value: Any, seen: dict[int, Any], depth: int) -> Iterator[bytes]:
    yield type(value).__qualname__.encode()
    if isinstance(value, np.ndarray) and value.dtype != object:
        yield from (f"{value.dtype}{value.shape}".encode(), np.ascontiguousarray(value).tobytes())
    elif isinstance(
        value, bool | int | float | complex | str | bytes | np.generic | Path | range | slice | None
    ):
        yield repr(value).encode()
    elif id(value) not in seen and depth < _DEEPEST:
        # Holding the value keeps its id from being used again.
        seen[id(value)] = value
        for member in _members(value):
            yield from _parts(member, seen, depth + 1)


def _members(value: Any) -> list[Any]:
    match value:
        case Formula():
            return [value.text]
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
        (*_INSTALLED, str(Path(__file__).parents[2]) + "/")
    )
