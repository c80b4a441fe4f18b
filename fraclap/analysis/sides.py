"""f inside the domain and g outside it, behind one interface for the feature search."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from fraclap.analysis.cost import cost_of
from fraclap.checks import Array, Field, read_only
from fraclap.geometry.arrays import squared_norms
from fraclap.geometry.domain import Domain
from fraclap.geometry.sampling import random_directions
from fraclap.operators.operator import Operator
from fraclap.operators.varying_order import OrderOutOfRange
from fraclap.problems.fields import Constant, at_time
from fraclap.problems.problem import Problem, pole_reach, poles_of_g
from fraclap.problems.reach import log_tempering, reach_of

_DECAY = 14  # g is searched until the tempering has fallen to exp(−_DECAY).


@dataclass(frozen=True)
class Side:
    """A field with the side of the boundary on which it may be read. `skipped` lists balls to stay out of."""

    name: str
    function: Field
    domain: Domain
    operator: Operator
    skipped: list[tuple[Array, float]] = field(default_factory=list)

    @classmethod
    def of_f(cls, problem: Problem) -> "Side":
        return cls("f", problem.f, problem.domain, problem.operator)

    @classmethod
    def of_g(cls, problem: Problem) -> "Side":
        skipped = [(pole.location, pole_reach(problem, pole)) for pole in poles_of_g(problem)]
        return cls("g", problem.g, problem.domain, problem.operator, skipped)

    @property
    def is_inside(self) -> bool:
        return self.name == "f"

    @cached_property
    def reach(self) -> float:
        """The distance from the boundary within which the field matters. At 0, only the boundary does."""
        return math.inf if self.is_inside else reach_of(self.operator, _DECAY)

    @property
    def is_tempered(self) -> bool:
        return not self.is_inside and self.operator.crossover < math.inf

    @cached_property
    def cost(self) -> float:
        """The nominal nanoseconds that a value takes."""
        return cost_of(self.function, self.typical_points(64, np.random.default_rng(0)))

    def clearance(self, points: Array) -> Array:
        """Returns a lower bound of the distance to where the field may not be read, negative there."""
        distance = self.domain.signed_distance(points)
        clearance = (-distance if self.is_inside else distance) - self.domain.resolution
        if 0 < self.reach < math.inf:
            clearance = np.minimum(clearance, self.reach - distance)
        for centre, radius in self.skipped:
            clearance = np.minimum(clearance, np.sqrt(squared_norms(points - centre)) - radius)
        return clearance

    def readable(self, points: Array) -> NDArray[np.bool_]:
        return self.domain.contains(points) if self.is_inside else self.clearance(points) > 0

    def read(self, points: Array) -> Array:
        """Evaluates the field at readable points, with NaN for any failure.

        A search goes where no walk might, so only a walk may turn a failure into an error.
        """
        try:
            with np.errstate(all="ignore"):
                values = np.asarray(self.function(read_only(points)) if len(points) else [])
        except OrderOutOfRange:
            raise
        except Exception:
            values = np.zeros(())
        if values.shape != (len(points),) or values.dtype.kind not in "biuf":
            return np.full(len(points), np.nan)
        return values.astype(np.float64, copy=False)

    def values(self, points: Array) -> Array:
        """Evaluates the field where it may be read, and gives NaN elsewhere."""
        values, readable = np.full(len(points), np.nan), self.readable(points)
        values[readable] = self.read(points[readable])
        return values

    def log_influence(self, points: Array) -> Array:
        """Returns the logarithm of a rough weight with which the field at each point contributes to u."""
        if self.is_inside:
            # The Green function decays like dist^(α/2), and the walks' standard deviation like its root.
            power = self.operator.boundary_exponent / (1 if self.domain.is_its_inscribed_ball else 2)
            return power * np.log(
                np.maximum(np.abs(self.domain.signed_distance(points)) / self.domain.size, 1e-16)
            )
        distance = np.sqrt(squared_norms(points - self.domain.midpoint)) / self.domain.size
        tempering = (
            log_tempering(self.operator, self.domain.signed_distance(points)) if self.is_tempered else 0
        )
        return tempering - (self.domain.d + self.operator.tail_index) * np.log(
            np.maximum(distance / math.sqrt(self.domain.d), 1)
        )

    def typical_points(self, n: int, rng: np.random.Generator) -> Array:
        """Draws up to n points, distributed roughly as those at which walks evaluate the field."""
        # In high dimension uniform points lie near the boundary, so central values would pass for outliers.
        sample = self.domain.sample_interior if self.domain.d <= 3 else self.domain.sample_evaluation
        if not self.reach:
            return self.domain.just_outside(self.domain.sample_boundary(n, rng))
        points = (self.domain.sample_boundary if self.is_tempered else sample)(n, rng)
        if not self.is_inside:
            # With a heavy tail most exits are far, but what lies near is typical too.
            scale = min(2 * self.domain.size, self.operator.crossover)
            lengths = scale * np.minimum(rng.pareto(max(self.operator.tail_index, 1), (n, 1)), 1e3)
            # Tempering leaves few long jumps, and a horizon none.
            lengths %= reach_of(self.operator, _DECAY / 3)
            points = points + lengths * random_directions(n, self.domain.d, rng)
        return points[self.readable(points)]


def varying_data(problem: Problem) -> Iterator[tuple[str, Field, Side]]:
    """Yields each field that is no constant, with its name, and its `Side` at the last time."""
    fields = {"f": problem.f, "g": problem.g, "initial": problem.initial}
    for name, given in chain(fields.items(), *(term.fields().items() for term in problem.terms)):
        if given and not isinstance(given, Constant):
            side = Side.of_g(problem) if name == "g" else Side.of_f(problem)
            yield name, given, replace(side, function=at_time(given, problem.T or 0))
