"""The fractional Laplacian in bounded domains: walks give u at points, a network gives it everywhere.

This file is the whole public interface. Names that need numba or torch are loaded on first use.
"""

from typing import TYPE_CHECKING, Any

from fraclap.errors import FraclapWarning, InputError
from fraclap.geometry.domain import Domain
from fraclap.geometry.shapes import catalog as _catalog  # noqa: F401  (gives domains `|`, `&` and `-`)
from fraclap.geometry.shapes.annulus import Annulus
from fraclap.geometry.shapes.ball import Ball
from fraclap.geometry.shapes.box import Box
from fraclap.geometry.shapes.ellipsoid import Ellipsoid
from fraclap.geometry.shapes.mesh import Mesh
from fraclap.geometry.shapes.polygon import Polygon
from fraclap.geometry.shapes.polytope import Polytope
from fraclap.geometry.shapes.signed_distance import SignedDistance
from fraclap.geometry.shapes.tubes import Tubes
from fraclap.interrupts import import_whole
from fraclap.monitor import Monitor
from fraclap.operators.coordinatewise import Coordinatewise
from fraclap.operators.radial import RadialKernel, Relativistic, Tempered, Truncated
from fraclap.operators.riesz.operator import Riesz
from fraclap.operators.spectral import Spectral
from fraclap.problems.places import PointSource, Pole, Spot
from fraclap.problems.problem import Problem
from fraclap.released_paths import keep_released_paths
from fraclap.settings import Network, Sampler, Trainer

if TYPE_CHECKING:
    from fraclap.api.continuation import continuation
    from fraclap.api.eigen import eigen
    from fraclap.api.estimate import estimate
    from fraclap.api.fit import fit
    from fraclap.api.solve import solve
    from fraclap.api.solver import Solver
    from fraclap.lightning.data_module import TargetsDataModule
    from fraclap.lightning.module import SurrogateModule
    from fraclap.methods.point_rounds import Estimate
    from fraclap.results.solution import Solution, load

__all__ = [
    "Annulus",
    "Ball",
    "Box",
    "Coordinatewise",
    "Domain",
    "Ellipsoid",
    "Estimate",
    "FraclapWarning",
    "InputError",
    "Mesh",
    "Monitor",
    "Network",
    "PointSource",
    "Pole",
    "Polygon",
    "Polytope",
    "Problem",
    "RadialKernel",
    "Relativistic",
    "Riesz",
    "Sampler",
    "SignedDistance",
    "Solution",
    "Solver",
    "Spectral",
    "Spot",
    "SurrogateModule",
    "TargetsDataModule",
    "Tempered",
    "Trainer",
    "Truncated",
    "Tubes",
    "continuation",
    "eigen",
    "estimate",
    "fit",
    "load",
    "solve",
]

_LOADED_ON_USE = {
    "Estimate": "fraclap.methods.point_rounds",
    "continuation": "fraclap.api.continuation",
    "eigen": "fraclap.api.eigen",
    "estimate": "fraclap.api.estimate",
    "fit": "fraclap.api.fit",
    "Solution": "fraclap.results.solution",
    "Solver": "fraclap.api.solver",
    "SurrogateModule": "fraclap.lightning.module",
    "TargetsDataModule": "fraclap.lightning.data_module",
    "load": "fraclap.results.solution",
    "solve": "fraclap.api.solve",
}

keep_released_paths()


def __getattr__(name: str) -> Any:
    if name not in _LOADED_ON_USE:
        raise AttributeError(f"module 'fraclap' has no attribute {name!r}")
    return getattr(import_whole(_LOADED_ON_USE[name]), name)


def __dir__() -> list[str]:
    return __all__
