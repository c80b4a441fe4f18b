"""A config, checked and turned into the library's objects, before anything slow is imported."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from omegaconf import DictConfig, OmegaConf

from fraclap.checks import field_values, order
from fraclap.errors import InputError
from fraclap.experiment.configs.build import build_domain, build_problem
from fraclap.experiment.configs.explanations import explained_config_errors
from fraclap.experiment.configs.schema import Config
from fraclap.geometry.sampling import random_directions
from fraclap.problems.problem import Problem, exterior_values
from fraclap.surrogate.settings import Network, Trainer, checked_sizes
from fraclap.walk.settings import Sampler

_PROBE_POINTS = 32


@dataclass
class Plan:
    """`config` is plain data with every interpolation and default filled in."""

    config: dict[str, Any]
    problem: Problem
    sampler: Sampler
    network: Network
    trainer: Trainer
    cluster: str | None


def make_plan(given: DictConfig) -> Plan:
    with explained_config_errors():
        # Merging refuses what `+key=value` slipped past the schema.
        typed: Any = OmegaConf.merge(OmegaConf.structured(Config), OmegaConf.to_container(given))
        for group in ("domain", "problem"):
            if not isinstance(typed[group], DictConfig):
                raise InputError(f"{group} must be a choice such as those of --help, got {typed[group]!r}")
        alpha = order(typed.alpha)
        domain_node = plain(typed.domain)
        domain = build_domain(domain_node, typed.d, alpha)
        typed.d = domain.d
        config = plain(typed) | {"domain": domain_node}
    sizes = (config[name] for name in ("seed", "M", "P", "tolerance", "time_limit"))
    config["seed"], config["M"], config["P"] = checked_sizes(domain.d, *sizes)
    walk = dict(config["sampler"])
    cluster = walk.pop("cluster")
    sampler, network, trainer = Sampler(**walk), Network(**config["network"]), Trainer(**config["trainer"])
    problem = build_problem(config["problem"], domain, alpha)
    _probe(problem)
    return Plan(config, problem, sampler, network, trainer, cluster)


def plain(node: Any) -> Any:
    return OmegaConf.to_container(node, resolve=True, throw_on_missing=True)


def _probe(problem: Problem) -> None:
    """Calls f, g and the exact solution where a run will, to refuse most broken ones at once."""
    domain, rng = problem.domain, np.random.default_rng(0)
    inside = domain.sample_interior(_PROBE_POINTS, rng)
    field_values("f", problem.f, inside)
    if problem.exact is not None:
        field_values("exact", problem.exact, inside)
    jumps = np.geomspace(0.5, 100, _PROBE_POINTS)[:, None] * domain.size
    around = inside + jumps * random_directions(_PROBE_POINTS, domain.d, rng)
    exterior_values(domain, problem.g, around[~domain.contains(around)])
