"""What goes into the jump of a block of walkers, and what comes out."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fraclap.checks import Array
from fraclap.walk.uniforms import Keys

Indices = NDArray[np.int64]

# The rows of a jump's random numbers, in the order in which they deserve Sobol's best coordinates.
POLAR, EXIT, DEPTH, FRACTION, COIN, NORMALS = range(6)


class Laws(NamedTuple):
    """What all the jumps of a problem share. `rows` are the random numbers that they need."""

    alpha: float
    kappa: float
    margin: float
    rows: Indices
    paired: bool
    angles: bool
    tile: int
    normal_table: Array
    polar_table: Array
    exit_table: Array
    depth_table: Array


class Walkers(NamedTuple):
    """Walker i stands at column `places[i]` of x, in the ball of that column, where f is `f_here`."""

    x: Array
    centres: Array
    radii: Array
    f_here: Array
    places: Indices
    streams: Keys


class Given(NamedTuple):
    """What replaces plain random numbers, where it is not empty.

    The block starts at point `sobol_start` of a replicate, and each replicate has a key in `scrambles`.
    """

    sobol: NDArray[np.uint16]
    sobol_start: int
    scrambles: Keys
    exit_uniforms: Array
    source_radii: Array


class Outcome(NamedTuple):
    """A jump's source score is `known` plus `weights` times f at `sources`: all forward, then all backward.

    exits: the branch taken, and the other one. `lengths` and `probability` are those of the branch taken.
    details: rows of x, z and θ, then the radius, A and U. Parts that are empty are left out.
    """

    known: Array
    sources: Array
    weights: Array
    exits: Array
    lengths: Array
    probability: Array
    details: Array
