"""The hidden layer: each unit is a chart's gate times Chebyshev polynomials of its inputs."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from fraclap.checks import Array
from fraclap.geometry.arrays import kernel_array
from fraclap.geometry.creases import crease_distance
from fraclap.geometry.domain import Domain
from fraclap.geometry.levels import smooth_depth
from fraclap.surrogate.layer.charts import Chart, Creased, coordinates
from fraclap.surrogate.layer.products import Orders, add_moments, combination, within
from fraclap.walk.records import Indices
from fraclap.walk.rules.nodes import Nodes

_POINTS_AT_ONCE = 2**15


class Layer:
    """Evaluates the units of some charts inside a domain. Chart k has the columns `spans[k]`.

    With a `basis`, the charts see x only through its directions and the distance from them.
    """

    def __init__(self, domain: Domain, charts: Sequence[Chart], basis: Array | None = None) -> None:
        self.domain, self.charts, self.basis = domain, list(charts), basis
        self.orders = [Orders.of(chart.orders()) for chart in charts]
        ends = np.cumsum([0, *(len(orders.rows) for orders in self.orders)]).tolist()
        self.spans, self.width = list(map(slice, ends, ends[1:])), ends[-1]

    @property
    def dimensions(self) -> int:
        """The number of coordinates."""
        return self.domain.d if self.basis is None else self.basis.shape[1] + 1

    def description(self) -> dict[str, Any]:
        """Returns the charts and the basis as plain numbers, lists and text."""
        charts = [{"kind": type(chart).__name__, **asdict(chart)} for chart in self.charts]
        return {"charts": charts, "basis": None if self.basis is None else self.basis.tolist()}

    def coordinates(self, points: Array) -> Array:
        """Returns what the charts see, one row a coordinate."""
        offsets = (points.T - self.domain.midpoint[:, None]) / self.domain.size
        return kernel_array(coordinates(np, offsets, self.basis))

    def lengths(self, points: Array) -> Array:
        """Returns the rows of lengths that the charts take, at points inside the domain."""
        rows = [smooth_depth(self.domain, points)]
        if any(isinstance(chart, Creased) for chart in self.charts):
            rows.append(crease_distance(self.domain, points))
        return np.array(rows) / self.domain.size

    def at(self, points: Array, on_boundary: bool = False) -> Array:
        """Returns each unit at each point."""
        return self.moments(Nodes(points.T, np.ones(len(points)), np.arange(len(points) + 1)), on_boundary)

    def moments(self, nodes: Nodes, on_boundary: bool = False) -> Array:
        """Applies each origin's rule to each unit."""
        sums = np.zeros((len(nodes.starts) - 1, self.width))
        for rows, gates, inputs, orders, span in self._charted(nodes.x.T, on_boundary):
            starts = nodes.starts if isinstance(rows, slice) else np.searchsorted(rows, nodes.starts)
            add_moments(inputs, gates * nodes.weights[rows], starts, orders, sums, span.start)
        return sums

    def combined(self, coefficients: Array, points: Array) -> Array:
        """Returns Σ coefficient × unit at the points."""
        values = np.zeros(len(points))
        for first in range(0, len(points), _POINTS_AT_ONCE):
            part = slice(first, first + _POINTS_AT_ONCE)
            for rows, gates, inputs, orders, span in self._charted(points[part]):
                values[part][rows] += combination(inputs, gates, orders, coefficients[span])
        return values

    def cost(self, points: Array) -> float:
        """Estimates the nanoseconds that a node takes, on average over such points."""
        total = min(12.0 * self.domain.query_cost, 8000) * len(points)
        for _, gates, inputs, orders, _ in self._charted(points):
            entries = len(orders.leading) * (orders.last.max() + 1)
            total += len(gates) * (25 + 0.06 * entries + 0.1 * len(inputs) * len(orders.leading))
        return float(total / max(len(points), 1) + len(self.charts))

    def _charted(
        self, points: Array, on_boundary: bool = False
    ) -> Iterator[tuple[Indices | slice, Array, Array, Orders, slice]]:
        if not len(points):
            return
        x = self.coordinates(points)
        lengths = np.zeros((1, len(points))) if on_boundary else self.lengths(points)
        for chart, orders, span in zip(self.charts, self.orders, self.spans, strict=True):
            rows: Indices | slice = slice(None)
            if on_boundary and chart.power:
                continue
            if chart.support is None:
                gates, inputs = chart(np, x, lengths)
            elif len(rows := within(x, np.array(chart.support[0]), chart.support[1])):
                gates, inputs = chart(np, x.take(rows, axis=1), lengths.take(rows, axis=1))
            else:
                continue
            yield rows, gates, np.array(inputs), orders, span


@dataclass(frozen=True)
class Sum:
    """offset + Σ weight × unit, at points inside the domain."""

    layer: Layer
    weights: Array
    offset: float

    def __call__(self, points: Array) -> Array:
        return self.offset + self.layer.combined(self.weights, points)
