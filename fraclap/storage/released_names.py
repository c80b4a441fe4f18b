"""The digests by which f97a9a0 and c2475c6 named their shards and checkpoints, so that those are still found.

They hashed each object with its class: its name, its methods' names, and the bytecode that `dataclass`
generates. These stand-ins have the same. Never change them.
"""

from abc import ABCMeta
from dataclasses import dataclass
from functools import cache
from typing import Any

from fraclap.analysis.band import Band
from fraclap.analysis.cells import Cells, Tree
from fraclap.analysis.excess import Excess
from fraclap.analysis.shells import Shells
from fraclap.checks import Array
from fraclap.formulas.formula import Formula
from fraclap.geometry.domain import Domain
from fraclap.problems.fields import Constant
from fraclap.problems.places import PointSource, Pole
from fraclap.problems.problem import Problem, has_reaction
from fraclap.sampling.tasks import Replication
from fraclap.settings import Network, Sampler, Trainer
from fraclap.storage.digests import DOMAIN_NAMES, STORED_DOMAINS, Content, digest, python_content

_METHODS = {
    "Annulus": "__init__ @ boundary_factor_gradient sample_interior sample_boundary arguments _radii",
    "Ball": "__init__ @ boundary_factor_gradient sample_interior sample_boundary sample_evaluation arguments "
    "_at_radii _squared_radii",
    "Box": "__init__ @ boundary_factor_gradient sample_interior sample_boundary arguments extend_distance "
    "_parabolas",
    "Difference": "__init__ @ sample_interior _bounds _raw_factor",
    "Ellipsoid": "__init__ @ boundary_factor_gradient sample_interior sample_boundary arguments "
    "_pull_and_power",
    "Intersection": "__init__ @ sample_interior _bounds _propose _raw_factor",
    "Mesh": "__init__ arguments signed_distance contains inscribed_ball boundary_factor sample_interior "
    "sample_boundary _build _refuse_crossings _distance _smooth_distance",
    "Polygon": "__init__ @ sample_interior sample_boundary arguments _smooth_distance _refuse_stray_holes",
    "Polytope": "__init__ @ boundary_factor_gradient sample_interior sample_boundary arguments _slacks",
    "SignedDistance": "__init__ @ sample_interior sample_boundary arguments _values _refuse_overhang "
    "_refuse_overestimates",
    "Union": "@ boundary_factor_gradient sample_interior _bounds",
    "Pole": "__init__",
    "PointSource": "__init__",
    "Excess": "__init__ log_density draw find ordinary sample",
    "Cells": "__init__ log_height pieces draw only cover _thinned _occupied _wasteful _settle _sample "
    "_deepen _split _note",
    "Shells": "__init__ scale log_height pieces draw _masses _log_volumes _measured",
    "Tree": "__init__ holds leaves_at split around",
    "Band": "excess clipped may_exceed",
    "Constant": "__call__",
    "Replication": "",
    **dict.fromkeys(["Sampler", "Network", "Trainer"], "__post_init__"),
}
_QUERIES = "signed_distance inscribed_ball boundary_factor"
# Those with defaults were not frozen.
_FIELDS: dict[str, Any] = {
    "Band": ["low", "high", "midpoint", "size"],
    "Constant": ["value"],
    "Replication": ["count", "length"],
    "Sampler": {
        "walk": "inscribed",
        "variance_reduction": True,
        "sobol": True,
        "directions": "uniform",
        "occupation": "exact",
        "points": "domain",
        "threads": None,
    },
    "Network": {"boundary_aware": True, "use_symmetry": True, "depth": 2, "width": None, "activation": "sin"},
    "Trainer": {
        "adam_steps": None,
        "learning_rate": 5e-3,
        "batch_size": 512,
        "symmetry_loss": False,
        "lm_steps": None,
        "accelerator": "cpu",
    },
}
_NAMES: dict[type, str] = DOMAIN_NAMES | {
    Pole: "Pole",
    PointSource: "PointSource",
    Excess: "Excess",
    Cells: "Cells",
    Shells: "Shells",
    Tree: "Tree",
    Band: "Band",
    Constant: "Constant",
    Replication: "Replication",
    Sampler: "Sampler",
    Network: "Network",
    Trainer: "Trainer",
}


def released_digest(*values: Any) -> str:
    return digest(*values, content=_content)


def released_problem_digest(problem: Problem, snapshots: list[Array], probed: list[Array]) -> str:
    """Returns a problem's digest, given the values of its data that went into that."""
    name = released_digest(
        problem.domain, problem.alpha, problem.f, problem.g, problem.poles, *problem.sources
    )
    if has_reaction(problem):
        name = released_digest(name, problem.c, problem.guess)
    if has_reaction(problem) or problem.time:
        name = released_digest(name, problem.initial, problem.T, problem.beta, *snapshots)
    return released_digest(name, probed)


def _content(value: Any) -> Content:
    if isinstance(value, Formula):
        return "Formula", [value.text]
    if (name := _NAMES.get(type(value))) is None:
        return python_content(value)
    if isinstance(value, Domain):
        # A later kind of domain has no work under that release's names.
        return name, [value.arguments(), _stand_in(name) if name in _METHODS else None]
    if name in _FIELDS:
        return name, [_stand_in(name), *(getattr(value, field) for field in _FIELDS[name])]
    return name, [_stand_in(name), {{"argmax": "witness"}.get(k, k): v for k, v in vars(value).items()}]


@cache
def _stand_in(name: str) -> type:
    members: dict[str, Any] = {}
    for method in _METHODS[name].replace("@", _QUERIES).split():
        members[method] = lambda self: None
        members[method].__name__ = method
    if name not in _FIELDS:
        return (ABCMeta if name in STORED_DOMAINS else type)(name, (), members)
    defaults = _FIELDS[name] if isinstance(_FIELDS[name], dict) else {}
    members |= {"__annotations__": dict.fromkeys(_FIELDS[name], object), **defaults}
    return dataclass(frozen=not defaults)(type(name, (), members))
