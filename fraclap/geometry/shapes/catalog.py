"""The domain classes that a saved solution may name."""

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

BUILT_IN_DOMAINS: tuple[type[Domain], ...] = (
    Annulus,
    Ball,
    Box,
    Difference,
    Ellipsoid,
    Intersection,
    Mesh,
    Polygon,
    Polytope,
    SignedDistance,
    Tubes,
    Union,
)
