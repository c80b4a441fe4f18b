"""The spectral network: one wide layer of fixed cosines, under a linear last layer."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from fraclap.checks import Array
from fraclap.geometry.domain import Domain
from fraclap.surrogate.layer.charts import CHARTS, coordinates
from fraclap.surrogate.layer.units import Layer, Sum
from fraclap.surrogate.networks.base import Surrogate


class SpectralNetwork(Surrogate):
    """u = offset + scale × Σ weight × unit. This is the differentiable form of a `Layer`'s compiled `Sum`."""

    def __init__(self, layer: Layer) -> None:
        super().__init__(torch.float64)
        self.layer = layer
        self.weights = nn.Parameter(torch.zeros(layer.width, dtype=self.dtype))

    @classmethod
    def from_shape(cls, domain: Domain, charts: Sequence[dict[str, Any]], basis: Any) -> "SpectralNetwork":
        built = [CHARTS[chart["kind"]](**{k: v for k, v in chart.items() if k != "kind"}) for chart in charts]
        return cls(
            Layer(domain, built, None if basis is None else np.array(basis, float).reshape(domain.d, -1))
        )

    def shape(self) -> dict[str, Any]:
        return self.layer.description()

    def factor(self, domain: Domain, points: Array) -> Array:
        """Returns a column for each of the layer's lengths."""
        inside = domain.contains(points)
        within = self.layer.lengths(points[inside]).T
        lengths = np.zeros((len(points), within.shape[1]))
        lengths[:, 1:], lengths[inside] = 1, within
        return lengths

    def compiled(self) -> Sum:
        return Sum(
            self.layer, float(self.scale) * self.weights.detach().cpu().double().numpy(), float(self.offset)
        )

    def fitted_parameters(self) -> list[Tensor]:
        return [self.weights]

    def forward(self, x: Tensor, w: Tensor) -> Tensor:
        layer, domain = self.layer, self.layer.domain
        basis = None if layer.basis is None else x.new_tensor(layer.basis)
        places = coordinates(torch, ((x - x.new_tensor(domain.midpoint)) / domain.size).T, basis)
        total = x.new_zeros(len(x))
        for chart, orders, span in zip(layer.charts, layer.orders, layer.spans, strict=True):
            gate, inputs = chart(torch, places, w.T)
            if chart.support is not None:
                centre, radius = chart.support
                gate = torch.where(
                    (places - x.new_tensor(centre)[:, None]).square().sum(dim=0) < radius**2, gate, 0
                )
            matrix = w.new_zeros((len(orders.leading), int(orders.last.max()) + 1))
            matrix = matrix.index_put(
                (torch.from_numpy(orders.rows), torch.from_numpy(orders.last)), self.weights[span]
            )
            terms = matrix @ _chebyshev(inputs[-1], matrix.shape[1])
            for value, own in zip(inputs, orders.leading.T, strict=False):
                terms = terms * _chebyshev(value, int(own.max()) + 1)[torch.from_numpy(own.copy())]
            total = total + gate * terms.sum(dim=0)
        return self.offset + self.scale * total


def _chebyshev(z: Tensor, count: int) -> Tensor:
    # Beyond its chart, where the gate is 0, a polynomial must stay finite.
    rows = [torch.ones_like(z), z := z.clamp(-1.5, 1.5)]
    while len(rows) < count:
        rows.append(2 * z * rows[-1] - rows[-2])
    return torch.stack(rows[:count])
