"""The spectral network: one wide layer of fixed cosines, under a linear last layer."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from fraclap.checks import Array
from fraclap.geometry.domain import Domain
from fraclap.surrogate.evolution.evolution import Evolution
from fraclap.surrogate.evolution.time_grid import TimeGrid
from fraclap.surrogate.layer.charts import CHARTS, coordinates
from fraclap.surrogate.layer.units import Layer, Sum
from fraclap.surrogate.networks.base import Surrogate

_ENTRIES_AT_ONCE = 2**21


class SpectralNetwork(Surrogate):
    """u = offset + scale × Σ weight × unit. This is the differentiable form of a `Layer`'s compiled `Sum`.

    With a `grid`, the weights are polynomials in time, and have a row for each of its nodes.
    """

    has_lengths = True

    def __init__(self, layer: Layer, grid: TimeGrid | None = None) -> None:
        super().__init__(torch.float64)
        self.layer, self.grid = layer, grid
        self.weights = nn.Parameter(
            torch.zeros(*([len(grid.nodes)] if grid else []), layer.width, dtype=self.dtype)
        )
        if grid:
            self.points_at_once = max(_ENTRIES_AT_ONCE // layer.width, 1)

    @classmethod
    def from_shape(
        cls, domain: Domain, charts: Sequence[dict[str, Any]], basis: Any, grid: dict[str, Any] | None = None
    ) -> "SpectralNetwork":
        built = [CHARTS[chart["kind"]](**{k: v for k, v in chart.items() if k != "kind"}) for chart in charts]
        layer = Layer(domain, built, None if basis is None else np.array(basis, float).reshape(domain.d, -1))
        return cls(layer, TimeGrid(**grid) if grid else None)

    def shape(self) -> dict[str, Any]:
        grid = {"grid": {"edges": self.grid.edges.tolist(), "beta": self.grid.beta}} if self.grid else {}
        return self.layer.description() | grid

    def factor(self, domain: Domain, points: Array) -> Array:
        """Returns a column for each of the layer's lengths."""
        inside = domain.contains(points)
        within = self.layer.lengths(points[inside]).T
        lengths = np.zeros((len(points), within.shape[1]))
        lengths[:, 1:], lengths[inside] = 1, within
        return lengths

    def factor_gradient(self, domain: Domain, points: Array) -> None:
        return None

    def compiled(self) -> Sum | Evolution:
        weights, offset = float(self.scale) * self.weights.detach().cpu().double().numpy(), float(self.offset)
        return (
            Evolution(self.layer, self.grid, weights, offset)
            if self.grid
            else Sum(self.layer, weights, offset)
        )

    def fitted_parameters(self) -> list[Tensor]:
        return [self.weights]

    def forward(self, x: Tensor, w: Tensor) -> Tensor:
        layer, domain = self.layer, self.layer.domain
        basis = None if layer.basis is None else x.new_tensor(layer.basis)
        places = coordinates(
            torch, ((x[:, : domain.d] - x.new_tensor(domain.midpoint)) / domain.size).T, basis
        )
        total = x.new_zeros(len(x))
        in_time = self.grid.values(torch, x[:, -1].double().cpu()).to(self.weights) if self.grid else None
        for chart, orders, span in zip(layer.charts, layer.orders, layer.spans, strict=True):
            gate, inputs = chart(torch, places, w.T)
            if chart.support is not None:
                centre, radius = chart.support
                gate = torch.where(
                    (places - x.new_tensor(centre)[:, None]).square().sum(dim=0) < radius**2, gate, 0
                )
            rows, last = torch.from_numpy(orders.rows), torch.from_numpy(orders.last)
            polynomials, leading = _chebyshev(inputs[-1], int(orders.last.max()) + 1), orders.leading
            if in_time is None:
                terms = w.new_zeros((len(leading), len(polynomials))).index_put(
                    (rows, last), self.weights[span]
                )
                terms = terms @ polynomials
            else:
                terms, leading = (in_time @ self.weights[:, span]).T * polynomials[last], leading[orders.rows]
            for value, own in zip(inputs, leading.T, strict=False):
                terms = terms * _chebyshev(value, int(own.max()) + 1)[torch.from_numpy(own.copy())]
            total = total + gate * terms.sum(dim=0)
        return self.offset + self.scale * total


def _chebyshev(z: Tensor, count: int) -> Tensor:
    # Beyond its chart, where the gate is 0, a polynomial must stay finite.
    rows = [torch.ones_like(z), z := z.clamp(-1.5, 1.5)]
    while len(rows) < count:
        rows.append(2 * z * rows[-1] - rows[-2])
    return torch.stack(rows[:count])
