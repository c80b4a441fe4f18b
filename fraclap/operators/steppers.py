"""Steppers: each moves a block of walkers once, and says where to read the data. Points are columns.

The room of a point x in a ball of radius R is R² − |x − centre|², the negative of its power.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

from fraclap.checks import Array, Indices, Mask
from fraclap.geometry.arrays import kernel_array
from fraclap.geometry.domain import Domain
from fraclap.numerics.streams import ALL_RANDOM, Given, Keys
from fraclap.settings import Sampler

FARTHEST = 1e100
"""Longer jumps end at about this distance, where squares and cubes still fit a double."""


class Reads(NamedTuple):
    """Which data a walk will score, and so what a jump must draw."""

    source: bool = False
    varying_source: bool = False
    varying_exterior: bool = False
    details: bool = False


class Walkers(NamedTuple):
    """Walker i stands at column `places[i]` of x, in the ball of that column, where f is `f_here`."""

    x: Array
    centres: Array
    radii: Array
    f_here: Array
    places: Indices
    streams: Keys


class Outcome(NamedTuple):
    """A jump. Its estimate of ∫ f dt is `known` plus `weights` times f at `sources`, in antithetic halves.

    exits: The landing, and its antithetic partner. `lengths` and `probability` are those of the first.
    details: Rows of x, x − centre and a direction; then the radius, the room and a uniform number.
    Parts that are not read are empty.
    """

    known: Array
    sources: Array
    weights: Array
    exits: Array
    lengths: Array
    probability: Array
    details: Array


class BallJump(Protocol):
    """Draws the exit from a ball, with `draws` random numbers. An outcome is valid until the next call."""

    draws: int

    def __call__(self, walkers: Walkers, given: Given = ALL_RANDOM, longest: float = FARTHEST) -> Outcome: ...


class ConditionedJump(Protocol):
    """Draws the exit from a ball in proportion to its density times the fundamental solution Φ(· − y)."""

    def __call__(
        self, x: Array, y: Array, centres: Array, radii: Array, drawn: Mask, streams: Keys
    ) -> tuple[Array, Array, Keys]:
        """Returns the landings, the logarithm of Φ's rise, and the advanced streams.

        Only walkers that are `drawn` are biased. Their balls are shrunk in place, to stay clear of y.
        """


class Passages(NamedTuple):
    """Steps from x that lasted `durations` and stayed in their balls. `hidden` is the stepper's own.

    Steps that are whole lives have antithetic `exits` (d, 2, n), clearly outside, in place of landings.
    """

    x: Array
    centres: Array
    radii: Array
    durations: Array
    hidden: Any
    exits: Array | None = None


class TimedStepper(Protocol):
    """Draws steps with their durations, from `draws` uniform numbers each.

    Methods that take a `branch` use that branch of the streams, and the next.
    """

    draws: int

    def step(self, x: Array, draws: Array, landing: Array) -> Passages:
        """Fills `landing`, which may lie outside the domain."""

    def positions(self, steps: Passages, rows: Indices, spans: Array, streams: Keys, branch: int) -> Array:
        """Draws where the walkers of those `rows` were after `spans` of their steps."""

    def mean_durations(self, steps: Passages) -> Array:
        """Returns the mean of each duration, given what is `hidden`."""

    def occupation(
        self, steps: Passages, rows: Indices, windows: Array, streams: Keys, branch: int
    ) -> tuple[Indices, Array, Array]:
        """Draws a moment of each step, such that `windows` × f there is unbiased for ∫ f dt over the step.

        A window is the mean duration, or else a shorter time, to which the integral is then cut.
        Returns the indices into `rows` whose moment fell within the step, their delays, and their points.
        """


class Limits(NamedTuple):
    """The step size ε; for each walker, a time of which a step lasts ε at most, and its first depth."""

    step_size: float
    time_scales: Array
    first_depths: Array


Velocity = Callable[[Array, Array | None], Array] | Array
"""A drift: a constant vector, or a function of points (n, d) and their times."""


class SizedStepper(TimedStepper, Protocol):
    """A stepper with a bias that falls with the size of its steps.

    Before each step, set `limits`, and the `times` at which the drift is read after given spans of the step.
    """

    limits: Limits
    times: Callable[[Array | float], Array | None]


def balls_around(domain: Domain, sampler: Sampler, x: Array) -> tuple[Array, Array]:
    """Returns the centres and radii of the balls that walkers at the columns of x step out of."""
    centres, radii = (
        (x.T, -domain.signed_distance(x.T)) if sampler.walk == "centred" else domain.inscribed_ball(x.T)
    )
    return kernel_array(centres.T), kernel_array(radii)


def leaves_in_one_jump(domain: Domain, sampler: Sampler) -> bool:
    return domain.is_its_inscribed_ball and sampler.walk != "centred"


def column_squares(columns: Array) -> Array:
    return np.einsum("ki,ki->i", columns, columns)


def rooms_of(points: Array, centres: Array, radii: Array) -> Array:
    """Returns R² − |x − c|², which is positive inside the ball."""
    distances = np.sqrt(column_squares(points - centres))
    return (radii - distances) * (radii + distances)
