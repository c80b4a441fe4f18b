"""The fractional Laplacian in bounded domains: walks give u at points, a network gives it everywhere.

This file is the whole public interface. Names that need numba or torch are loaded on first use.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from fraclap.errors import FraclapWarning, InputError
from fraclap.geometry.annulus import Annulus
from fraclap.geometry.ball import Ball
from fraclap.geometry.box import Box
from fraclap.geometry.domain import Domain
from fraclap.geometry.ellipsoid import Ellipsoid
from fraclap.geometry.mesh import Mesh
from fraclap.geometry.polygon import Polygon
from fraclap.geometry.polytope import Polytope
from fraclap.geometry.signed_distance import SignedDistance
from fraclap.monitor import Monitor
from fraclap.problems.problem import Pole, Problem
from fraclap.surrogate.settings import Network, Trainer
from fraclap.walk.settings import Sampler

if TYPE_CHECKING:
    from fraclap.surrogate.solution import Solution, load
    from fraclap.surrogate.solve import solve
    from fraclap.walk.estimator import Estimate, estimate

__all__ = [
    "Annulus",
    "Ball",
    "Box",
    "Domain",
    "Ellipsoid",
    "Estimate",
    "FraclapWarning",
    "InputError",
    "Mesh",
    "Monitor",
    "Network",
    "Pole",
    "Polygon",
    "Polytope",
    "Problem",
    "Sampler",
    "SignedDistance",
    "Solution",
    "Trainer",
    "estimate",
    "load",
    "solve",
]

_LOADED_ON_USE = {
    "Estimate": "fraclap.walk.estimator",
    "estimate": "fraclap.walk.estimator",
    "Solution": "fraclap.surrogate.solution",
    "load": "fraclap.surrogate.solution",
    "solve": "fraclap.surrogate.solve",
}


def __getattr__(name: str) -> Any:
    if name not in _LOADED_ON_USE:
        raise AttributeError(f"module 'fraclap' has no attribute {name!r}")
    return getattr(import_module(_LOADED_ON_USE[name]), name)


def __dir__() -> list[str]:
    return __all__
