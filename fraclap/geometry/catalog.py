"""The classes that a saved solution may name."""

from fraclap.geometry.annulus import Annulus
from fraclap.geometry.ball import Ball
from fraclap.geometry.box import Box
from fraclap.geometry.combined import Difference, Union
from fraclap.geometry.domain import Domain
from fraclap.geometry.ellipsoid import Ellipsoid
from fraclap.geometry.mesh import Mesh
from fraclap.geometry.polygon import Polygon
from fraclap.geometry.polytope import Polytope
from fraclap.geometry.signed_distance import SignedDistance

BUILT_IN_DOMAINS: tuple[type[Domain], ...] = (
    Annulus,
    Ball,
    Box,
    Difference,
    Ellipsoid,
    Mesh,
    Polygon,
    Polytope,
    SignedDistance,
    Union,
)
