"""The interface through which the solver queries a domain."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property, lru_cache, partial
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from fraclap.checks import Array, brief, describe_point
from fraclap.errors import InputError
from fraclap.geometry.sampling import accepted_share, log_unit_ball_volume, uniform_in_box

# The boundary crossings kept for a ray. Each costs a further interval of quadrature.
MOST_CROSSINGS = 12
# The layer that counts as boundary biases u by about its share of the width.
_RESOLUTIONS_ACROSS = 1e4
# Squares of lengths, of their ratios, and of the longest jumps must not overflow.
_LONGEST = 1e30
_MET = 64  # So many points in a hole or a part show what it holds.
# The classes behind `a | b`, `a & b` and `a - b` enter themselves here, since they are domains too.
_OPERATORS: dict[str, Any] = {}


class Domain(ABC):
    """A bounded open set D in R^d. Subclass it for a shape of your own.

    Methods take finite points of shape (n, d), and may be called from several threads at once. The walk
    passes column-major arrays, so `points.T` is contiguous and loops over points vectorise.

    Args:
        lower: The least corner of a box that holds D.
        upper: Its greatest corner.
    """

    is_its_inscribed_ball: ClassVar[bool] = False
    """Whether every jump from `inscribed_ball` leaves the domain, so that the walk need not ask."""

    is_its_bounding_box: ClassVar[bool] = False
    """Whether D is all of the box from `lower` to `upper`, which Brownian motion leaves in one step."""

    is_round: ClassVar[bool] = False
    """Whether the boundary consists of spheres or an ellipsoid, and so has no corner."""

    query_cost: float = 0
    """A jump's queries take about this many times 8 ns, if that is much. `solve` plans fewer walks for it."""

    # What the built-in shapes know of themselves. The defaults suit a domain known only by its distance.
    _set_operands: tuple["Domain", ...] = ()  # The a and b of a | b, a & b or a - b.
    _crease_segments: Any = np.zeros((0, 2, 3))  # A solid's sharp edges, measured from the midpoint.
    _exact_polygon: Any = None  # The same domain as a Polygon, if it is one.
    _depth_has_kinks, _has_exact_volume, _splits_rays = True, False, True
    _shape_variables = 0  # The number of those in `_depth_and_shape`.
    _junctions: Any = ()  # The centres and radii of balls in which thin parts meet, the most crowded first.
    _has_few_faces = False  # Whether it is a mesh whose integrals and vertices can all be afforded.

    def __init__(self, lower: Array, upper: Array) -> None:
        self.lower = lower
        self.upper = upper
        self.d = len(lower)
        self.require_width(float(np.min(upper - lower)))

    def __init_subclass__(cls, operator: str | None = None, **options: Any) -> None:
        super().__init_subclass__(**options)
        cls.is_round = cls.is_round or cls.is_its_inscribed_ball
        # A subclass of Box may have changed the shape.
        cls.is_its_bounding_box = vars(cls).get("is_its_bounding_box", False)
        if operator:
            _OPERATORS[operator], cls.operator = cls, operator  # type: ignore[attr-defined]

    def __repr__(self) -> str:
        shown = (f"{name}={brief(value)}" for name, value in self.arguments().items())
        return f"{type(self).__name__}({', '.join(shown)})"

    def __and__(self, other: "Domain") -> "Domain":
        """Returns what this domain has in common with `other`."""
        return _OPERATORS["&"](self, other)

    def __or__(self, other: "Domain") -> "Domain":
        """Returns the union with `other`."""
        return _OPERATORS["|"](self, other)

    def __sub__(self, other: "Domain") -> "Domain":
        """Returns this domain without `other` and its boundary."""
        return _OPERATORS["-"](self, other)

    @abstractmethod
    def signed_distance(self, points: Array) -> Array:
        """Returns the distance of `points` (n, d) from the boundary, negative inside.

        Its size may fall short of the true one, but never exceeds it. The walk asks about points up to 1e100
        away.
        """

    @abstractmethod
    def sample_interior(self, n: int, rng: np.random.Generator) -> Array:
        """Draws `n` independent points from `rng`, uniform in volume."""

    @abstractmethod
    def sample_boundary(self, n: int, rng: np.random.Generator) -> Array:
        """Draws `n` points from `rng` that cover the boundary, each within `resolution` of it."""

    @abstractmethod
    def arguments(self) -> dict[str, Any]:
        """Returns what `from_arguments` needs: numbers, arrays, domains, functions, and lists of those."""

    @classmethod
    def from_arguments(cls, arguments: dict[str, Any]) -> Self:
        return cls(**arguments)

    def inscribed_ball(self, points: Array) -> tuple[Array, Array]:
        """Returns centres (n, d) and radii (n,) of balls inside D, each containing one of `points`.

        Walks are shortest where radius² − |point − centre|² is largest.
        """
        return points, -self.signed_distance(points)

    def boundary_factor(self, points: Array) -> Array:
        """Returns w at `points`: about 1 at most inside, and zero on the boundary like the distance to it.

        It has no units. The smoother it is inside, the more accurate the surrogate.
        """
        return np.maximum(-self.signed_distance(points), 0) / self.size

    def boundary_factor_gradient(self, points: Array) -> Array:
        """Returns ∇w at `points` of D: by central differences, unless the shape knows better."""
        step = np.minimum(1e-6 * self.size, -0.25 * self.signed_distance(points))
        gradient = np.empty(points.shape)
        for axis in range(self.d):
            ahead, behind = points.copy(), points.copy()
            ahead[:, axis] += step
            behind[:, axis] -= step
            rise = self.boundary_factor(ahead) - self.boundary_factor(behind)
            gradient[:, axis] = rise / (ahead[:, axis] - behind[:, axis])
        return gradient

    def constituents(self) -> list["Domain"]:
        """Returns a shape around each hole and each part of D, which random points may be too few to meet.

        The data are searched in each, and `eigen` starts walkers in each. A shape may reach into others.
        """
        return []

    evaluation_law: ClassVar[str] = "uniform volume"
    """How `sample_evaluation` draws, in words."""

    def sample_evaluation(self, n: int, rng: np.random.Generator) -> Array:
        """Draws `n` points from `rng` by the law over which errors are measured."""
        return self.sample_interior(n, rng)

    def log_evaluation_density(self, points: Array) -> Array | float | None:
        """Returns the logarithm of the density of `sample_evaluation` at `points`, or None if unknown."""
        with suppress(InputError):
            if self.evaluation_law == Domain.evaluation_law and self.log_volume < math.inf:
                return -self.log_volume
        return None

    @property
    def midpoint(self) -> Array:
        return (self.lower + self.upper) / 2

    @cached_property
    def size(self) -> float:
        """Half the longest side of the bounding box."""
        return float(np.max(self.upper - self.lower)) / 2

    @cached_property
    def resolution(self) -> float:
        """The distance within which points count as on the boundary: rounding cannot tell their side."""
        reach = max(np.abs(self.lower).max(), np.abs(self.upper).max())
        return float(16 * np.finfo(float).eps * np.sqrt(self.d) * reach)

    def require_width(self, width: float) -> None:
        """Refuses a domain whose narrow side floating point cannot resolve."""
        reach = max(np.abs(self.lower).max(), np.abs(self.upper).max())
        if reach <= _LONGEST and width < _RESOLUTIONS_ACROSS * self.resolution:
            raise InputError(
                f"the domain is {width:.3g} wide with coordinates up to {reach:.3g}, so rounding swamps it: "
                f"move it towards the origin, or make it {_RESOLUTIONS_ACROSS * self.resolution:.1e} wide"
            )
        if not (width >= 1 / _LONGEST and reach <= _LONGEST):
            raise InputError(
                f"the domain is {width:.3g} wide with coordinates up to {reach:.3g}: "
                f"choose units in which lengths are from {1 / _LONGEST:g} to {_LONGEST:g}"
            )

    @cached_property
    def log_volume(self) -> float:
        """The volume's logarithm: a Monte Carlo estimate in the bounding box, unless the shape knows it."""
        if self.is_its_inscribed_ball:
            return log_unit_ball_volume(self.d) + self.d * math.log(self.size)
        share = accepted_share(partial(uniform_in_box, self.lower, self.upper), self.contains)
        if not share:
            raise InputError(f"the {type(self).__name__} fills too little of its bounding box to measure it")
        return float(np.log(self.upper - self.lower).sum()) + math.log(share)

    def contains(self, points: Array) -> NDArray[np.bool_]:
        """Tells which of `points` lie inside, and off the boundary."""
        return self.signed_distance(points) < -self.resolution

    def just_outside(self, points: Array) -> Array:
        """Returns boundary points moved by a few roundings, to where any formula sees them as outside."""
        moved, waiting, steps = points.copy(), np.arange(len(points)), _trial_steps(self.d)
        while len(waiting) and len(steps):
            # Several at once where the points are few; each point takes the first that works.
            count = min(max(2**16 // (len(waiting) * self.d), 1), 16)
            trials, steps = points[waiting] + self.resolution * steps[:count, None], steps[count:]
            left = self.signed_distance(trials.reshape(-1, self.d)).reshape(len(trials), -1) > self.resolution
            moved[waiting] = trials[left.argmax(axis=0), np.arange(len(waiting))]
            waiting = waiting[~left.any(axis=0)]
        if not len(waiting):
            return moved
        raise InputError(
            f"the boundary at {describe_point(points[waiting[0]])} has the domain on both sides: "
            "make parts that touch overlap, and give slits a width"
        )

    def _smooth_depth(self, points: Array) -> Array:
        """Returns `levels.smooth_depth`."""
        return self.size * self.boundary_factor(points)

    @property
    def _depth_is_interpolated(self) -> bool:
        return False

    def _depth_and_shape(self, points: Array) -> Array:
        """Returns rows: `_smooth_depth`, and smooth variables in [−1, 1] that describe the shape nearby."""
        return self._smooth_depth(points)[None]

    def _with_depth(self, is_exact: bool) -> Self:
        """Returns the same shape. A mesh then uses its flat faces, or else a tree and a tabulated depth."""
        return self

    def _smooth_level(self, points: Array) -> Array:
        """Returns `levels.level`."""
        return -self.signed_distance(points)

    def _interior_rule(self, n: int, rng: np.random.Generator) -> tuple[Array, Array, float] | None:
        """Returns `quadrature.interior_rule` with up to n points, if the shape has one of its own."""
        return None

    def _ray_crossings(self, origins: Array, directions: Array) -> Array | None:
        """Returns the rows of `rays.crossings` in any order, or None if there is no formula for them."""
        return None


def primitives(domain: Domain) -> list[Domain]:
    """Returns the shapes from which |, & and - have built `domain`, or else the domain itself."""
    return [shape for operand in domain._set_operands for shape in primitives(operand)] or [domain]


def unmet_constituents(domain: Domain, typical: Array, n: int) -> Iterator[tuple[Domain, Array]]:
    """Yields the constituents that hold few `typical` points, each with n of its own, in D or outside it."""
    rng = np.random.default_rng(0)
    for shape in domain.constituents():
        # A shape that was only cut away may fill too little of its box to be sampled.
        with suppress(InputError):
            if np.count_nonzero(shape.contains(typical)) < _MET:
                yield shape, shape.sample_evaluation(n, rng)


@lru_cache(maxsize=4)
def _trial_steps(d: int) -> Array:
    """Returns ± steps of doubling length, in ever more directions, as the outside may be a narrow wedge."""
    doublings = np.repeat(np.arange(24), 2 + np.arange(24))
    steps = 4 * 2.0 ** doublings[:, None] * np.random.default_rng(0).standard_normal((len(doublings), d))
    return np.stack([steps, -steps], axis=1).reshape(-1, d)
