"""The basis for collocation. Each function is a weight function times a product of Chebyshev polynomials."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from fraclap.bases.enrichments import (
    ENRICHMENTS,
    Creased,
    Enrichment,
    Global,
    Interface,
    Shaped,
    coordinates,
    quadric_level,
)
from fraclap.bases.products import Orders, add_moments, combination, within
from fraclap.checks import Array, Indices
from fraclap.geometry.arrays import kernel_array
from fraclap.geometry.creases import crease_distance
from fraclap.geometry.domain import Domain
from fraclap.geometry.levels import exact_mesh_depths, smooth_depth
from fraclap.geometry.rays import sorted_distances
from fraclap.operators.quadrature import Nodes

_POINTS_AT_ONCE = 2**15  # Bounds the memory of an evaluation.
_FARTHEST_BREAK = 4  # In domain sizes. Rounding gives a plane a second crossing, far away.
_NEGLIGIBLE = 1e-18  # Adding and subtracting this flushes far smaller weights to zero.


class Basis:
    """The basis functions of some enrichments, inside a domain. Enrichment k has the columns `spans[k]`.

    With a `subspace`, they depend on x only through its components in that and its distance from it.
    """

    def __init__(
        self, domain: Domain, enrichments: Sequence[Enrichment], subspace: Array | None = None
    ) -> None:
        self.domain, self.enrichments, self.subspace = domain, list(enrichments), subspace
        self.orders = [Orders.of(enrichment.orders()) for enrichment in enrichments]
        ends = np.cumsum([0, *(len(orders.rows) for orders in self.orders)]).tolist()
        self.spans, self.width = list(map(slice, ends, ends[1:])), ends[-1]

    @property
    def dimensions(self) -> int:
        """The number of coordinates."""
        return self.domain.d if self.subspace is None else self.subspace.shape[1] + 1

    @property
    def is_flat_ball(self) -> bool:
        """Whether quadrature is at its cheapest: the domain is a ball, with at most two coordinates."""
        return self.domain.is_its_inscribed_ball and self.dimensions <= 2

    @property
    def breaks(self) -> "Interfaces | None":
        """The interfaces along which some basis functions are not smooth, if any."""
        # The level of a cusp has no odd functions, since it keeps its sign.
        quadrics = [each.quadric for each in self.enrichments if isinstance(each, Interface) and each.is_odd]
        distinct = [each for k, each in enumerate(quadrics) if each not in quadrics[:k]]
        return Interfaces(Basis(self.domain, [], self.subspace), distinct) if distinct else None

    @property
    def cusps(self) -> list[Interface]:
        """The enrichments whose level is a multiple of the squared distance from a point."""
        breaks = self.breaks.quadrics if self.breaks else []
        return [
            each for each in self.enrichments if isinstance(each, Interface) and each.quadric not in breaks
        ]

    def description(self) -> dict[str, Any]:
        """Returns the enrichments and the subspace as JSON data, under the keys that stored files use."""
        kinds = {kind: name for name, kind in ENRICHMENTS.items()}
        enrichments = [
            {"kind": kinds[type(enrichment)], **asdict(enrichment)} for enrichment in self.enrichments
        ]
        stated = {"charts": enrichments, "basis": None if self.subspace is None else self.subspace.tolist()}
        return stated | ({"exact_depths": exact} if any(exact := exact_mesh_depths(self.domain)) else {})

    def coordinates(self, points: Array) -> Array:
        """Returns the points' coordinates, centred, scaled and reduced by symmetry: one row a coordinate."""
        offsets = (points.T - self.domain.midpoint[:, None]) / self.domain.size
        return kernel_array(coordinates(np, offsets, self.subspace))

    def lengths(self, points: Array, on_boundary: bool = False) -> Array:
        """Returns as rows the smooth depth and, if needed, the crease distance or the shape variables."""
        if not on_boundary and any(isinstance(enrichment, Shaped) for enrichment in self.enrichments):
            found = self.domain._depth_and_shape(points)
            found[0] /= self.domain.size
            return found
        rows = [np.zeros(len(points)) if on_boundary else smooth_depth(self.domain, points)]
        if any(isinstance(enrichment, Creased) for enrichment in self.enrichments):
            rows.append(crease_distance(self.domain, points))
        return np.array(rows) / self.domain.size

    def at(self, points: Array, on_boundary: bool = False) -> Array:
        """Returns the matrix φⱼ(xᵢ). With `on_boundary`, the depth is taken as zero."""
        nodes = Nodes(points.T, np.ones(len(points)), np.arange(len(points) + 1))
        return self._sums(nodes, np.float64, on_boundary)

    def moments(self, nodes: Nodes, may_round: bool = True) -> Array:
        """Returns Σₖ wᵢₖ φⱼ(yᵢₖ): the quadrature rule of each collocation point i, applied to each φⱼ.

        Single precision is twice as fast, and its rounding errors average out over the nodes. On a ball the
        quadrature is so accurate that they would show, and so they would if the weights cancel.
        """
        is_single = may_round and not self.domain.is_its_inscribed_ball
        return self._sums(nodes, np.float32 if is_single else np.float64, False)

    def combined(self, coefficients: Array, points: Array) -> Array:
        """Returns Σⱼ coefficientⱼ φⱼ at the points."""
        values = np.zeros(len(points))
        for first in range(0, len(points), _POINTS_AT_ONCE):
            part = slice(first, first + _POINTS_AT_ONCE)
            for rows, cutoffs, inputs, orders, span in self._evaluated(points[part]):
                values[part][rows] += combination(inputs, cutoffs, orders, coefficients[span])
        return values

    def cost(self, points: Array) -> float:
        """Estimates the nanoseconds that the basis takes at a quadrature node, averaged over the points."""
        total = min(12.0 * self.domain.query_cost, 8000) * len(points)
        for _, cutoffs, inputs, orders, _ in self._evaluated(points):
            entries = len(orders.leading) * orders.counts[-1]
            total += len(cutoffs) * (25 + 0.06 * entries + 0.1 * len(inputs) * len(orders.leading))
        return float(total / max(len(points), 1) + len(self.enrichments))

    def _sums(self, nodes: Nodes, precision: type, on_boundary: bool) -> Array:
        sums, largest = (
            np.zeros((len(nodes.starts) - 1, self.width)),
            np.abs(nodes.weights).max(initial=1e-300),
        )
        for rows, cutoffs, inputs, orders, span in self._evaluated(nodes.x.T, on_boundary):
            starts = nodes.starts if isinstance(rows, slice) else np.searchsorted(rows, nodes.starts)
            weights = cutoffs * nodes.weights[rows] / largest
            if precision is np.float32:
                # Subnormal numbers would be very slow.
                weights = (weights.astype(precision) + _NEGLIGIBLE) - _NEGLIGIBLE
            add_moments(inputs.astype(precision, copy=False), weights, starts, orders, sums, span.start)
        return np.multiply(sums, largest, out=sums)

    def _evaluated(
        self, points: Array, on_boundary: bool = False
    ) -> Iterator[tuple[Indices | slice, Array, Array, Orders, slice]]:
        if not len(points):
            return
        x = self.coordinates(points)
        lengths = self.lengths(points, on_boundary)
        for enrichment, orders, span in zip(self.enrichments, self.orders, self.spans, strict=True):
            rows: Indices | slice = slice(None)
            inputs: Any
            if on_boundary and enrichment.power:
                continue
            if isinstance(enrichment, Global):
                cutoffs, inputs = enrichment(np, x, lengths)
            elif len(rows := within(x, np.array(enrichment.support[0]), enrichment.support[1])):
                cutoffs, inputs = enrichment.at_columns(x, lengths, rows)
            else:
                continue
            yield rows, cutoffs, np.asarray(inputs), orders, span


@dataclass(frozen=True)
class Interfaces:
    """Quadric surfaces, in the coordinates of a `frame`. A call gives their distances along rays."""

    frame: Basis
    quadrics: list[list[list[float]]]

    def __call__(self, origins: Array, directions: Array) -> Array:
        size, found = self.frame.domain.size, []
        x = [self.frame.coordinates((origins + step * size * directions).T) for step in (-1, 0, 1)]
        for quadric in self.quadrics:
            # Along a ray the level is a s² + 2 b s + c.
            behind, c, ahead = (quadric_level(quadric, each) for each in x)
            a, b = (ahead + behind) / 2 - c, (ahead - behind) / 4
            with np.errstate(all="ignore"):
                q = -b - np.copysign(np.sqrt(b * b - a * c), b)
                found += [c / q, q / a]
        steps = np.column_stack(found)
        steps = sorted_distances(np.where(steps < _FARTHEST_BREAK, size * steps, np.inf))
        return steps[:, : sum(column.min(initial=np.inf) < np.inf for column in steps.T)]


@dataclass(frozen=True)
class Expansion:
    """The function offset + Σⱼ weightⱼ φⱼ(x), inside the domain."""

    basis: Basis
    weights: Array
    offset: float

    def __call__(self, points: Array) -> Array:
        return self.offset + self.basis.combined(self.weights, points)
