"""One round of targets, as rows for training."""

import math
from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch
from scipy.spatial import KDTree
from torch import Tensor

from fraclap.analysis.sites import Neighbourhoods
from fraclap.analysis.times import with_drawn_times
from fraclap.checks import Array, Field
from fraclap.methods.regression.points import boundary_points
from fraclap.problems.fields import exterior_values, initial_values
from fraclap.problems.problem import Problem
from fraclap.problems.times import times_of
from fraclap.storage.shards import Targets

# Noise-free targets on the boundary and at t = 0, for each Monte Carlo target.
_BOUNDARY_SHARE, _INITIAL_SHARE = 0.25, 0.1
# The share of the targets for validation, if that makes at least so many.
_HELD_OUT_SHARE, _FEWEST_HELD_OUT = 0.1, 8
# A boundary target is weighted by the largest |g| among so many neighbours.
_NEIGHBOURS = 6


class Rows(NamedTuple):
    """Points, their boundary factor, their targets, and their weights in the loss."""

    x: Tensor
    w: Tensor
    target: Tensor
    weight: Tensor

    @classmethod
    def of(cls, points: Array, w: Array, targets: Array, weight: float | Array) -> "Rows":
        return cls(*map(torch.from_numpy, (points, w, targets, np.ones(len(points)) * weight)))

    @classmethod
    def joined(cls, parts: list["Rows"]) -> "Rows":
        return cls(*(torch.cat(columns) for columns in zip(*parts, strict=True)))

    def take(self, index: Tensor | slice) -> "Rows":
        return Rows(*(column[index] for column in self))


@dataclass
class Round:
    """The targets of one round: M walks from each point inside, and g at the points `outside`.

    `weigh` turns the size of u at a target into the target's weight in the loss. The `importance` weights
    undo an uneven drawing of the walked points.
    """

    problem: Problem
    M: int
    weight: float
    walked: Targets
    outside: Array
    rng: np.random.Generator
    near_sites: Neighbourhoods | None
    weigh: Callable[[Array], Array]
    importance: Array

    def held_out(self, validates: bool) -> int:
        """Counts the first of the walked targets that serve validation."""
        count = int(_HELD_OUT_SHARE * len(self.walked.mean))
        return count if validates and count >= _FEWEST_HELD_OUT else 0

    @cached_property
    def rows(self) -> Rows:
        points = self.walked.points
        return Rows.of(
            points,
            self.problem.domain.boundary_factor(points[:, : self.problem.d]),
            self.walked.mean,
            self.weight * self.importance * self.weigh(self.walked.mean),
        )

    def known_rows(self, with_boundary: bool) -> Rows:
        """Returns the targets that g and the initial data give without noise."""
        points, domain, g = self.outside, self.problem.domain, self.problem.g
        rng = deepcopy(self.rng)
        if with_boundary:
            count = math.ceil(_BOUNDARY_SHARE * len(self.walked.mean))
            edge = boundary_points(domain, count, self.near_sites, rng)
            points = np.vstack([points, with_drawn_times(self.problem, edge, rng)])
        values = exterior_values(domain, g, points[:, : domain.d], t=times_of(points, domain.d))
        sizes = np.abs(values)
        if self.near_sites and len(points) > _NEIGHBOURS:
            # Both sides of a jump count alike.
            sizes = sizes[KDTree(points).query(points, _NEIGHBOURS)[1]].max(axis=1)
        rows = Rows.of(points, np.zeros(len(points)), values, self.weight * self.weigh(sizes))
        return (
            rows
            if self.problem.initial is None
            else Rows.joined([rows, self._initial_rows(self.problem.initial)])
        )

    def _initial_rows(self, initial: Field) -> Rows:
        points = self.walked.points[-math.ceil(_INITIAL_SHARE * len(self.walked.mean)) :] * np.append(
            np.ones(self.problem.d), 0
        )
        values = initial_values(initial, points[:, :-1])
        w = self.problem.domain.boundary_factor(points[:, :-1])
        return Rows.of(points, w, values, self.weight * self.weigh(values))
