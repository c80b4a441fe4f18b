"""Randomised quadrature rules that apply an operator to any function, as one linear equation a point."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from fraclap.checks import Array, Field, Indices
from fraclap.geometry.domain import Domain
from fraclap.geometry.rays import can_cut
from fraclap.numerics.lattices import LARGEST
from fraclap.numerics.streams import Keys

RULE_PRECISION = 3e-11
"""The relative bias of a rule, which is that of the table of the Green function."""

# The nodes' coordinates in a batch: more hide Python's overhead, fewer stay in the cache.
_COORDINATES_AT_ONCE = 2**16


@dataclass(frozen=True)
class RuleSizes:
    """The quadrature nodes a point: for f, for distant g, and for nearby exits (`rays` × `count` a piece).

    Without rays, the exits nearby are left out: that serves a ball, and measures the noise of the rest.
    """

    source: int
    far: int
    rays: int = 0
    count: int = 0

    @classmethod
    def of(cls, domain: Domain, data: int, near: int) -> "RuleSizes":
        """Takes `data` nodes for f and for g, and shares out `near` nodes between rays and their pieces."""
        data = min(data, LARGEST)
        if domain.is_its_inscribed_ball:
            return cls(data, data)
        if domain.d == 1:
            return cls(data, data, 2, max(near // 2, 1))
        count = 1 if not can_cut(domain) else max(round(math.sqrt(near / 32)), 6) if domain.d == 2 else 4
        count = max(count, math.ceil(near / LARGEST))
        return cls(data, data, max(near // count, 1), count)

    @property
    def nodes(self) -> int:
        """The size of the largest rule."""
        return max(self.source, self.far, self.rays * self.count)


def batch_size(d: int, sizes: RuleSizes) -> int:
    """Returns the number of points whose rules are made at once."""
    return max(_COORDINATES_AT_ONCE // (max(d, 2) * sizes.nodes), 1)


class Nodes(NamedTuple):
    """Points as columns, and their weights. Those of origin i run from `starts[i]` to `starts[i + 1]`."""

    x: Array
    weights: Array
    starts: Indices

    @classmethod
    def none(cls, d: int, n: int) -> "Nodes":
        return cls(np.zeros((d, 0)), np.zeros(0), np.zeros(n + 1, np.int64))

    @classmethod
    def joined(cls, parts: list["Nodes"]) -> "Nodes":
        """Returns the sum of some rules that have the same origins."""
        spans = [
            (part, slice(*part.starts[i : i + 2])) for i in range(len(parts[0].starts) - 1) for part in parts
        ]
        return cls(
            np.concatenate([part.x[:, span] for part, span in spans], axis=1),
            np.concatenate([part.weights[span] for part, span in spans]),
            np.sum([part.starts for part in parts], axis=0),
        )

    def times(self, factors: Array) -> "Nodes":
        """Returns each origin's rule times its factor."""
        return self._replace(weights=self.weights * self.spread(factors))

    def sums(self, values: Array | float = 1.0) -> Array:
        """Applies each origin's rule, to each row if the values have several."""
        if isinstance(values, np.ndarray) and values.ndim > 1:
            return np.array([self.sums(row) for row in values])
        totals = np.add.reduceat(np.append(self.weights * values, 0), self.starts[:-1])
        return np.where(np.diff(self.starts) > 0, totals, 0)

    def where(self, chosen: NDArray[np.bool_]) -> "Nodes":
        rows = np.flatnonzero(chosen)
        return Nodes(self.x.take(rows, axis=1), self.weights[rows], np.searchsorted(rows, self.starts))

    def spread(self, values: Array) -> Array:
        """Gives each node its origin's value."""
        return np.repeat(values, np.diff(self.starts), axis=-1)


Breaks = Callable[[Array, Array], Array]
"""Given rays' origins and directions as columns, returns where data jump along each, as `crossings` does."""


class PotentialPole(NamedTuple):
    """c is about `strength` × distance^(−`order`), at the least. Within the `core`, rounding blurs that."""

    location: Array
    order: float
    strength: float
    core: float


class Data(NamedTuple):
    """f and g, as numbers or as functions of points (n, d), which may return several rows of n values.

    The second argument of `exterior` says whether the points may touch the boundary.
    """

    source: float | Callable[[Array], Array]
    exterior: float | Callable[[Array, bool], Array]
    breaks: Breaks | None = None
    poles: Sequence[PotentialPole] = ()


class Equations(NamedTuple):
    """At each point, own × u(x) − Σ weight × u(node) − known has the mean 0 if u is the solution.

    For any other function, that mean is its residual. The `landings` all lie in the domain.
    """

    own: Array
    landings: Nodes
    known: Array

    def residuals(self, function: Field, points: Array) -> Array:
        """Estimates the residual of a function, which is only read inside the domain."""
        values = function(np.hstack([points.T, self.landings.x]).T)
        return self.own * values[: len(points)] - self.landings.sums(values[len(points) :]) - self.known


class Rule(Protocol):
    def equations(self, points: Array, streams: Keys) -> Equations: ...


class Quadrature(Rule, Protocol):
    """Poses Γ(Au − f) = 0 at points, where Γ is a local average. `batch` points at a time fit the cache.

    If it `is_pointwise`, Γ is a factor. Its weights then nearly cancel, and are no chances of a walk's step.
    """

    batch: int
    is_pointwise: bool

    def average(self, points: Array, streams: Keys) -> tuple[Array, Nodes]:
        """Returns the rule for Γ: the weight of each point itself, and the other nodes."""
