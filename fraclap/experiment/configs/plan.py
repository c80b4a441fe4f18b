"""Checks a config and turns it into the library's objects, before anything slow is imported.

The nodes `domain`, `problem`, `operator` and `network` name a class or function in `_target_`, and their
other keys are its arguments. One that is null takes the signature's default, which is written back into the
node, so that the record of a run is complete.
"""

import functools
import importlib
import importlib.util
import inspect
import re
import sys
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np
from omegaconf import DictConfig, OmegaConf

from fraclap.checks import field_values, one_of, order
from fraclap.errors import InputError
from fraclap.experiment.configs.explanations import explained_config_errors, keys_of
from fraclap.experiment.configs.schema import Config
from fraclap.formulas.parameters import Parameters, parameters_in
from fraclap.geometry.domain import Domain
from fraclap.geometry.sampling import random_directions
from fraclap.operators.operator import Operator
from fraclap.operators.riesz.operator import Riesz
from fraclap.problems.arguments import order_field, order_value
from fraclap.problems.eigenproblem import Eigenproblem
from fraclap.problems.fields import Constant, exterior_values, initial_values
from fraclap.problems.parameters import unused_parameters
from fraclap.problems.problem import Problem, used_parameters
from fraclap.problems.splitting import Splitting, whole_source
from fraclap.settings import METHODS, Network, Sampler, Trainer, checked_sizes

if TYPE_CHECKING:
    from torch import nn

_PROBE_POINTS = 32
Node = dict[str, Any]

_REFERENCE = re.compile(r"(?P<source>.+\.py|[A-Za-z_][\w.]*):(?P<name>[A-Za-z_]\w*)")


@dataclass
class Plan:
    """A checked config, as plain data with all defaults filled in, and the objects that it names."""

    config: dict[str, Any]
    problem: Problem
    sampler: Sampler
    network: "Network | nn.Module"
    trainer: Trainer
    cluster: str | None

    def code(self) -> dict[str, Any]:
        """Returns the arguments of `load` that a saved solution may lack."""
        own_network = {} if isinstance(self.network, Network) else {"network": self.network}
        initial = {} if self.problem.initial is None else {"initial": self.problem.initial}
        return {"g": self.problem.g, "domain": self.problem.domain, **initial, **own_network}


def make_plan(given: DictConfig, trains: bool = True) -> Plan:
    """Builds what the config names. Unless it `trains`, a network of the user's is left unbuilt."""
    if "domain" not in given.keys() or "problem" not in given.keys():  # noqa: SIM118  (`in` hides ???)
        raise InputError(
            "a primary config needs fraclap's groups: start it with `defaults: [config, _self_]`, "
            "and give it another name than config"
        )
    with explained_config_errors():
        # Merging refuses what `+key=value` slipped past the schema.
        typed: Any = OmegaConf.merge(OmegaConf.structured(Config), OmegaConf.to_container(given))
        for group in ("domain", "problem", "operator"):
            if not isinstance(typed[group], DictConfig):
                raise InputError(f"{group} must be a choice such as those of --help, got {typed[group]!r}")
        if not typed.network._target_:
            chosen = {key: value for key, value in plain(typed.network).items() if value is not None}
            # This checks the keys' names and types, as Hydra does for the other groups.
            checked: Any = OmegaConf.merge({"network": OmegaConf.structured(Network)}, {"network": chosen})
            typed.network = plain(checked.network)
        # What needs a number gets NaN for an order that varies.
        alpha = np.nan if isinstance(typed.alpha, str) else order(typed.alpha)
        domain_node = plain(typed.domain)
        domain = _build_domain(domain_node, typed.d, alpha)
        typed.d = domain.d
        config = plain(typed) | {"domain": domain_node}
    seed, M, P, tolerance, limit = (config[name] for name in ("seed", "M", "P", "tolerance", "time_limit"))
    config["seed"], config["M"], config["P"] = checked_sizes(domain.d, seed, M, P, tolerance, limit, trains)
    one_of("method", config["method"], METHODS)
    walk = dict(config["sampler"])
    cluster = walk.pop("cluster")
    sampler, trainer = Sampler(**walk), Trainer(**config["trainer"])
    network: Network | nn.Module
    if "_target_" not in config["network"]:
        network = Network(**config["network"])
    else:
        network = _build_network(config["network"], domain, alpha, config["seed"]) if trains else Network()
    stated = load_reference("alpha", config["alpha"]) if is_reference(config["alpha"]) else config["alpha"]
    node = config["problem"]
    # Runs that use neither key have the records that they had before there were such keys.
    for key, unset in (("obstacle", None), ("parameters", {})):
        if key in node and node[key] in (None, unset):
            del node[key]
    # A function of the user's may have a key of that name, and mean anything by it.
    is_foreign = _takes_parameters(node) and not node["_target_"].startswith("fraclap.")
    parameters = Parameters(None if is_foreign else node.get("parameters"))
    field = order_field(stated, domain, parameters)
    problem = _build_problem(config, domain, order_value(field))
    if unused := set(unused_parameters(problem)) & parameters.keys() - parameters_in(field).keys():
        used = ", ".join(used_parameters(problem) | parameters_in(field)) or "none"
        raise InputError(f"no formula or function uses problem.parameters.{min(unused)}: they use {used}")
    config["alpha"] = config["alpha"] if callable(problem.alpha) or parameters_in(field) else problem.alpha
    _probe(problem)
    if isinstance(problem, Eigenproblem):
        if not trains:
            raise InputError("problem=eigen has no values to estimate: run `fraclap eigen`")
        checked_sizes(domain.d, seed, M, P, tolerance, limit)
        if network != Network() or trainer != Trainer():
            raise InputError("eigen takes no network or trainer: for smaller errors, set a tolerance")
    return Plan(config, problem, sampler, network, trainer, cluster)


def plain(node: Any) -> Any:
    return OmegaConf.to_container(node, resolve=True, throw_on_missing=True)


def _probe(problem: Problem) -> None:
    """Evaluates the problem's data at a few points, so that most broken ones are refused at once."""
    domain, rng = problem.domain, np.random.default_rng(0)
    inside = domain.sample_interior(_PROBE_POINTS, rng)
    t = None if problem.T is None else np.linspace(problem.T, 0, _PROBE_POINTS, endpoint=False)
    whole_source(problem, Constant(Splitting(problem).typical_u), inside, t)
    if problem.guess is not None:
        field_values("guess", problem.guess, inside)
    if problem.exact is not None:
        field_values("exact", problem.exact, inside, t=t)
    if problem.initial is not None:
        initial_values(problem.initial, inside)
    jumps = np.geomspace(0.5, 100, _PROBE_POINTS)[:, None] * domain.size
    around = inside + jumps * random_directions(_PROBE_POINTS, domain.d, rng)
    outside = ~domain.contains(around)
    exterior_values(domain, problem.g, around[outside], t=None if t is None else t[outside])


def _build_domain(node: Node, d: int | None, alpha: float, key: str = "domain") -> Domain:
    """Builds a domain. With d None, the dimension is the one that the shape or a part fixes, or else 2."""
    # A run without a group has the record that it had before there was such a key.
    if node.get("group", "") is None:
        del node["group"]
    names = [name for name, value in node.items() if isinstance(value, dict) and "_target_" in value]
    parts = {}
    # A part that takes `d` comes last, so that it can get the dimension of another.
    for name in sorted(names, key=lambda name: "d" in _parameters(node[name], f"{key}.{name}")):
        parts[name] = _build_domain(node[name], d, alpha, f"{key}.{name}")
        d = parts[name].d
    domain = _call(key, node, {"d": 2 if d is None else d, "alpha": alpha}, parts)
    if not isinstance(domain, Domain):
        raise InputError(f"{key}._target_ must return a Domain, got {domain!r}")
    if d not in (None, domain.d):
        raise InputError(f"{key} has dimension {domain.d}, which does not match d = {d}")
    return domain


def _build_problem(config: Node, domain: Domain, alpha: Any) -> Problem:
    node, operator = config["problem"], _call("operator", config["operator"], {}, {})
    if not isinstance(operator, Operator):
        raise InputError(f"operator._target_ must return an operator, got {operator!r}")
    offered = {"domain": domain, "alpha": alpha, "d": domain.d, "operator": operator}
    later = None if _takes_parameters(node) else node.pop("parameters", None)
    # A function of the user's may have a key of that name.
    problem = _call(
        "problem", node, {k: v for k, v in offered.items() if k != "operator" or k not in node}, {}
    )
    if not isinstance(problem, Problem):
        raise InputError(f"problem._target_ must return a Problem, got {problem!r}")
    if problem.domain is not domain or problem.alpha != alpha:
        raise InputError(
            f"{node['_target_']} must take `domain` and `alpha` and pass them on to Problem, so that the run "
            "records them; for a domain built in Python, use domain=python"
        )
    if later:
        problem, node["parameters"] = problem.replace(parameters=later), later
    if type(operator) is not Riesz and type(problem.operator) is Riesz:
        # Its exact solution is that of another equation.
        return problem.replace(operator=operator, exact=None)
    operator, _ = operator.with_parameters(problem.parameters)
    if repr(problem.operator) != repr(operator) and not problem.operator.has_exit_law:
        raise InputError(
            f"{node['_target_']} sets the operator {problem.operator!r}: choose it with operator=..., "
            "so that the run records it"
        )
    return problem


def _takes_parameters(node: Node) -> bool:
    signature = _parameters(node, "problem")
    return "parameters" in signature or any(each.kind == each.VAR_KEYWORD for each in signature.values())


def _build_network(node: Node, domain: Domain, alpha: float, seed: int) -> "nn.Module":
    """Builds a user's torch module, with initial weights that follow from the seed."""
    from torch import nn

    from fraclap.networks.torch_state import seeded_torch

    parameters = _parameters(node, "network")
    for name, default in asdict(Network()).items():
        if name in node and node[name] in (None, default) and name not in parameters:
            del node[name]
    with seeded_torch(seed):
        network = _call("network", node, {"d": domain.d, "alpha": alpha, "domain": domain}, {})
    if not isinstance(network, nn.Module):
        raise InputError(f"network._target_ must return a torch.nn.Module, got {network!r}")
    return network


def _call(key: str, node: Node, offered: dict[str, Any], built: dict[str, Any]) -> Any:
    """Calls the node's target. What is `offered` goes to it if it has a parameter of that name."""
    target = _target(node, key)
    parameters = inspect.signature(target).parameters
    own = [name for name in parameters if name not in offered]
    takes_any = any(parameter.kind == parameter.VAR_KEYWORD for parameter in parameters.values())
    arguments = {name: value for name, value in offered.items() if name in parameters}
    for name, value in node.items():
        if name == "_target_":
            continue
        if name not in own and not takes_any:
            is_custom = key == "problem" and name in keys_of("problem/custom")
            hint = " (it belongs to problem=custom)" * is_custom
            raise InputError(
                f"unknown key {key}.{name}{hint}; {node['_target_']} takes: {', '.join(own) or 'none'}"
            )
        if value is not None:
            arguments[name] = load_reference(f"{key}.{name}", value) if is_reference(value) else value
    for name in own:
        parameter = parameters[name]
        if name in arguments or parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            continue
        if parameter.default is parameter.empty:
            raise InputError(f"{key}.{name} is required")
        if isinstance(parameter.default, int | float | str):
            # OmegaConf takes no subclass of float.
            node[name] = (
                float(parameter.default) if isinstance(parameter.default, float) else parameter.default
            )
    try:
        return target(**(arguments | built))
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{key}: {node['_target_']} raised {type(error).__name__}: {error}") from error


def _target(node: Node, key: str) -> Callable[..., Any]:
    reference = node.get("_target_")
    if isinstance(reference, str) and ":" not in reference:
        # Hydra's own spelling, package.module.name.
        reference = ":".join(reference.rsplit(".", 1))
    target = load_reference(f"{key}._target_", reference)
    if not callable(target):
        raise InputError(f"{key}._target_ must name a function or a class, got {target!r}")
    return target


def _parameters(node: Node, key: str) -> Mapping[str, inspect.Parameter]:
    return inspect.signature(_target(node, key)).parameters


def is_reference(value: Any) -> bool:
    """Tells whether a value names a Python object, as `folder/file.py:name` or `package.module:name`."""
    return isinstance(value, str) and _REFERENCE.fullmatch(value) is not None


def load_reference(key: str, reference: Any) -> Any:
    """Returns the object that a reference names, after running its file or module once a process."""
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
