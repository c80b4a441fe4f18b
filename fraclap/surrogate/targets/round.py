"""One round of targets, as rows for training."""

import math
from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from fraclap.checks import Array
from fraclap.features.sites import Neighbourhoods
from fraclap.problems.problem import Constant, Problem, exterior_values
from fraclap.surrogate.targets.points import boundary_points
from fraclap.surrogate.targets.rows import Rows
from fraclap.surrogate.targets.shards import Targets

_BOUNDARY_SHARE = 0.25
_HELD_OUT_SHARE = 0.1
_FEWEST_HELD_OUT = 8
_NEIGHBOURS = 6


@dataclass
class Round:
    """The targets of one round: M walks from each point inside, and g at the points `outside`.

    `weigh` turns the size of u at a target into the target's weight in the loss.
    """

    problem: Problem
    M: int
    weight: float
    walked: Targets
    outside: Array
    rng: np.random.Generator
    near_sites: Neighbourhoods | None
    weigh: Callable[[Array], Array]

    def held_out(self, validates: bool) -> int:
        """Counts the first of the walked targets that serve validation."""
        count = int(_HELD_OUT_SHARE * len(self.walked.mean))
        return count if validates and count >= _FEWEST_HELD_OUT else 0

    @cached_property
    def rows(self) -> Rows:
        points = self.walked.points
        return Rows.of(
            points,
            self.problem.domain.boundary_factor(points),
            self.walked.mean,
            self.weight * self.weigh(self.walked.mean),
        )

    def known_rows(self, with_boundary: bool) -> Rows:
        """Returns the targets that g gives without noise."""
        points, domain, g = self.outside, self.problem.domain, self.problem.g
        if with_boundary and (self.problem.sources or not isinstance(g, Constant)):
            count = math.ceil(_BOUNDARY_SHARE * len(self.walked.mean))
            points = np.vstack([points, boundary_points(domain, count, self.near_sites, deepcopy(self.rng))])
        values = exterior_values(domain, g, points)
        sizes = np.abs(values)
        if self.near_sites and len(points) > _NEIGHBOURS:
            # Both sides of a jump count alike.
            sizes = sizes[KDTree(points).query(points, _NEIGHBOURS)[1]].max(axis=1)
        return Rows.of(points, np.zeros(len(points)), values, self.weight * self.weigh(sizes))
