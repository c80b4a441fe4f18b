"""A solution's file: a NumPy archive of a JSON `header` and plain arrays. See docs/guide/library.md."""

import json
from copy import deepcopy
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import nn

from fraclap.checks import Array, Field, order, positive_number, time_order
from fraclap.errors import InputError
from fraclap.files.atomic import atomic_write
from fraclap.formulas.parameters import Parameters, parameters_in
from fraclap.geometry.domain import Domain
from fraclap.networks.base import Surrogate
from fraclap.networks.expansion import ExpansionNetwork
from fraclap.networks.own import OwnNetwork
from fraclap.networks.perceptrons import ACTIVATIONS, empty_network
from fraclap.operators.operator import Operator
from fraclap.operators.riesz.operator import Riesz
from fraclap.problems.fields import FieldLike, as_field, exterior_values, initial_values
from fraclap.problems.places import PointMasses, PointSource, checked_sources
from fraclap.problems.terms import TimeDerivative
from fraclap.problems.titles import operator_in_words
from fraclap.storage.archive import ArchiveError, read_archive
from fraclap.storage.encoding import IsCode, decode, encode
from fraclap.variables import Declared

SOLUTION_FORMAT = 11

_KIND = "fraclap solution"
# Python code passed to `load` is compared with check values at so many points, stored under "witness/".
_CHECK_POINTS = 32


@dataclass(frozen=True)
class Stored:
    network: Surrogate
    domain: Domain
    alpha: float | str
    g: Field
    facts: dict[str, Any]
    span: TimeDerivative | None = None
    operator: Operator | str = Riesz()  # noqa: RUF009


@dataclass(frozen=True)
class _Missing(Declared):
    name: str
    parameters: Parameters

    def __call__(self, points: Array) -> Array:
        where = "on the boundary and outside the domain" if self.name == "g" else "at t = 0"
        raise InputError(
            f"{self.name} is needed {where}, but it was a Python function, "
            f"which is not stored: pass it again, as in load(path, {self.name}=...)"
        )


def write_solution(path: Path, stored: Stored) -> None:
    network, domain, span = stored.network, stored.domain, stored.span
    arrays = {f"network/{name}": tensor.numpy() for name, tensor in network.state_dict().items()}
    header = {
        "kind": _KIND,
        "format": SOLUTION_FORMAT,
        "d": domain.d,
        "alpha": stored.alpha,
        **(network.shape() or {"own_network": network.name}),
        **({"T": span.T, "beta": span.beta} if span else {}),
        # Formulas are stored with their numbers. These are for the functions that `load` is given again.
        "parameters": parameters_in(stored.g, span and span.initial),
        **stored.facts,
    }
    parts = {"domain": domain, "g": stored.g, "operator": stored.operator}
    for name, value in (parts | ({"initial": span.initial} if span else {})).items():
        try:
            header[name] = encode(value, arrays)
        except IsCode:
            header[name] = operator_in_words(stored.operator) if name == "operator" else None
    if span and isinstance(span.initial, PointMasses):
        header["initial"] = {"points": [[s.location.tolist(), s.strength] for s in span.initial.sources]}
    # What `load` is given again must be what the network was trained with.
    rng = np.random.default_rng(0)
    arrays["witness/inside"] = domain.sample_evaluation(_CHECK_POINTS, rng)
    arrays["witness/w"] = domain.boundary_factor(arrays["witness/inside"])
    if span:
        arrays["witness/t"] = np.linspace(span.T, 0, _CHECK_POINTS, endpoint=False)
        if not isinstance(span.initial, _Missing):
            arrays["witness/initial"] = _field_check_values("initial", span.initial, domain, arrays)
    if isinstance(network, OwnNetwork):
        arrays["witness/u"] = _network_check_values(network, arrays)
    if not isinstance(stored.g, _Missing):
        arrays["witness/outside"] = domain.just_outside(domain.sample_boundary(_CHECK_POINTS, rng))
        arrays["witness/g"] = _field_check_values("g", stored.g, domain, arrays)
    with atomic_write(path) as file:
        np.savez(
            file, allow_pickle=False, header=np.frombuffer(json.dumps(header).encode(), np.uint8), **arrays
        )


def read_solution(
    path: Path,
    g: FieldLike | None,
    domain: Domain | None,
    module: nn.Module | None,
    initial: FieldLike | None = None,
) -> Stored:
    if not path.is_file():
        raise InputError(f"there is no saved solution at {path}")
    arrays = read_archive(path)
    try:
        header = json.loads(arrays["header"].tobytes())
        if header["kind"] != _KIND:
            raise ValueError(f"it holds a {header['kind']}")
        if header["format"] > SOLUTION_FORMAT:
            raise InputError(
                f"{path} has format {header['format']}, from a newer fraclap: upgrade to read it"
            )
        return _read(path, header, arrays, {"g": g, "initial": initial}, domain, module)
    except InputError:
        raise
    except (LookupError, TypeError, ValueError, RuntimeError, AttributeError) as error:
        raise ArchiveError(
            f"{path} is not a whole fraclap solution ({type(error).__name__}: {error})"
        ) from None


def _read(
    path: Path,
    header: dict[str, Any],
    arrays: dict[str, Any],
    fields: dict[str, FieldLike | None],
    domain: Domain | None,
    module: nn.Module | None,
) -> Stored:
    d, stated, operator = header["d"], header["alpha"], header.get("operator", Riesz())
    alpha: Any
    if isinstance(stated, str):
        alpha = np.nan if stated.startswith("<") else decode({"formula": stated}, arrays, d, np.nan)
    else:
        alpha = stated = order(stated)
    if not isinstance(operator, str | Riesz):
        operator = decode({key: operator[key] for key in ("operator", "arguments")}, arrays, d, alpha)
    if domain is None:
        if header["domain"] is None:
            raise InputError(
                f"the domain of {path} involved Python code, which is not stored: "
                "pass it again, as in load(path, domain=...)"
            )
        domain = decode(header["domain"], arrays, d, alpha)
    if not isinstance(domain, Domain) or domain.d != d:
        raise InputError(f"domain must be a Domain with d = {d}, as that of {path}")
    if not _agree(domain.boundary_factor(arrays["witness/inside"]), arrays["witness/w"]):
        raise InputError(f"the domain differs from the one that {path} was trained on")
    beta = time_order(header["beta"]) if "T" in header else None
    parameters = Parameters(header.get("parameters"))

    def field(name: str) -> Field:
        if "points" in (header[name] or {}):
            return PointMasses(
                checked_sources([PointSource(*each) for each in header[name]["points"]], domain)
            )
        if (given := fields[name]) is None:
            is_code = header[name] is None
            return _Missing(name, parameters) if is_code else decode(header[name], arrays, d, alpha, beta)
        again, check_values = as_field(name, given, d, alpha, beta, parameters), arrays.get(f"witness/{name}")
        if check_values is not None and not _agree(
            _field_check_values(name, again, domain, arrays), check_values
        ):
            raise InputError(f"{name} differs from the one that {path} was trained with")
        return again

    if beta is None and fields["initial"] is not None:
        raise InputError(f"{path} holds the solution of a steady problem, which takes no `initial`")
    g, span = (
        field("g"),
        None if beta is None else TimeDerivative(positive_number("T", header["T"]), beta, field("initial")),
    )
    return Stored(_network(path, header, arrays, domain, module), domain, stated, g, header, span, operator)


def _field_check_values(name: str, field: Field, domain: Domain, arrays: dict[str, Any]) -> Array:
    if name == "initial":
        inside = arrays["witness/inside"]
        return initial_values(field, inside[domain.contains(inside)])
    outside, t = arrays["witness/outside"], arrays.get("witness/t")
    return exterior_values(domain, field, outside, t=t)


def _network(
    path: Path, header: dict[str, Any], arrays: dict[str, Any], domain: Domain, module: nn.Module | None
) -> Surrogate:
    state = {
        name.removeprefix("network/"): torch.tensor(array)
        for name, array in arrays.items()
        if name.startswith("network/")
    }
    if "own_network" in header:
        return _own_network(path, header["own_network"], state, arrays, module)
    if module is not None:
        raise InputError(f"{path} holds one of fraclap's networks, so it takes no other")
    if not all(tensor.isfinite().all() for tensor in state.values()):
        raise ValueError("its network is not valid")
    if "charts" not in header:
        return _built_in_network(header, state)
    if any(word in json.dumps(header["charts"]) for word in ("NaN", "Infinity", "null")):
        raise ValueError("its basis is not valid")
    network = ExpansionNetwork.from_shape(domain, header)
    network.make_room_for(state)
    network.load_state_dict(state)
    return network


def _built_in_network(header: dict[str, Any], state: dict[str, torch.Tensor]) -> Surrogate:
    widths = [
        state["weights.0"].shape[1],
        *(len(state[f"biases.{k}"]) for k in range(len(header["widths"]) - 1)),
    ]
    if header["activation"] not in ACTIVATIONS:
        raise ValueError("its network is not valid")
    network = empty_network(
        header["boundary_aware"],
        widths,
        header["activation"],
        header["d"],
        header.get("sites", []),
        header.get("timed", False),
        header.get("faces", []),
        header.get("pursued", 0),
    )
    network.make_room_for(state)
    network.load_state_dict(state)
    return network


def _own_network(
    path: Path, name: str, state: dict[str, torch.Tensor], arrays: dict[str, Any], module: nn.Module | None
) -> Surrogate:
    if not isinstance(module, nn.Module):
        raise InputError(
            f"the network of {path} was a module of your own, {name!r}, whose code is not stored: "
            "pass one like it, as in load(path, network=...)"
        )
    network = OwnNetwork(deepcopy(module).to("cpu", state["scale"].dtype), "witness/t" in arrays).eval()
    network.make_room_for(state)
    differs = f"the network differs from the {name!r} that {path} was trained with"
    try:
        network.load_state_dict(state)
    except RuntimeError as error:
        raise InputError(f"{differs}: {' '.join(str(error).split())}") from None
    # Single precision rounds differently from machine to machine.
    if not _agree(_network_check_values(network, arrays), arrays["witness/u"], 1e-4):
        raise InputError(f"{differs}: the same weights give other values")
    return network


@torch.no_grad()
def _network_check_values(network: Surrogate, arrays: dict[str, Any]) -> Array:
    places = np.column_stack([arrays[name] for name in ("witness/inside", "witness/t") if name in arrays])
    return network(torch.tensor(places), torch.tensor(arrays["witness/w"])).double().numpy()


def _agree(values: Array, check_values: Array, tolerance: float = 1e-6) -> bool:
    return bool(np.abs(values - check_values).max() <= tolerance * np.abs(check_values).max() + 1e-12)
