"""The standard test domains."""

import numpy as np

from fraclap.checks import dimension
from fraclap.geometry.shapes.box import Box
from fraclap.geometry.shapes.polygon import Polygon
from fraclap.geometry.shapes.polytope import Polytope


def cube(d: int) -> Box:
    """Returns (−1, 1)^d."""
    ones = np.ones(dimension(d))
    return Box(-ones, ones)


def simplex(d: int) -> Polytope:
    """Returns the points whose coordinates are positive, with a sum below 1."""
    d = dimension(d)
    return Polytope(np.vstack([-np.eye(d), np.ones(d)]), np.append(np.zeros(d), 1))


def lshape() -> Polygon:
    """Returns (−1, 1)² without [0, 1]²."""
    return Polygon([(-1, -1), (1, -1), (1, 0), (0, 0), (0, 1), (-1, 1)])
