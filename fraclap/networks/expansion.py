"""The result of collocation as a torch module: a linear combination of fixed basis functions."""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from fraclap.bases.basis import Basis, Expansion
from fraclap.bases.enrichments import ENRICHMENTS, coordinates
from fraclap.bases.time_grid import TimeExpansion, TimeGrid
from fraclap.checks import Array
from fraclap.geometry.domain import Domain
from fraclap.geometry.levels import with_mesh_depths
from fraclap.networks.base import Surrogate

_ENTRIES_AT_ONCE = 2**21  # Points × basis functions, which bounds the memory of an evaluation in time.


class ExpansionNetwork(Surrogate):
    """u = offset + scale × Σⱼ weightⱼ φⱼ(x): the differentiable form of the compiled `Expansion`.

    With a `grid`, the weights are polynomials in time, and have a row for each of its nodes.
    """

    has_lengths = True

    def __init__(self, basis: Basis, grid: TimeGrid | None = None) -> None:
        super().__init__(torch.float64)
        self.basis, self.grid = basis, grid
        self.weights = nn.Parameter(
            torch.zeros(*([len(grid.nodes)] if grid else []), basis.width, dtype=self.dtype)
        )
        if grid:
            self.points_at_once = max(_ENTRIES_AT_ONCE // basis.width, 1)

    @classmethod
    def from_shape(cls, domain: Domain, shape: dict[str, Any]) -> "ExpansionNetwork":
        enrichments, subspace, grid = shape["charts"], shape["basis"], shape.get("grid")
        built = [
            ENRICHMENTS[enrichment["kind"]](**{k: v for k, v in enrichment.items() if k != "kind"})
            for enrichment in enrichments
        ]
        domain = with_mesh_depths(domain, iter(shape.get("exact_depths", ())))
        basis = Basis(
            domain, built, None if subspace is None else np.array(subspace, float).reshape(domain.d, -1)
        )
        return cls(basis, TimeGrid(**grid) if grid else None)

    def shape(self) -> dict[str, Any]:
        grid = {"grid": {"edges": self.grid.edges.tolist(), "beta": self.grid.beta}} if self.grid else {}
        return self.basis.description() | grid

    def factor(self, domain: Domain, points: Array) -> Array:
        """Returns w, with a column for each row of `Basis.lengths`."""
        inside = domain.contains(points)
        within = self.basis.lengths(points[inside]).T
        lengths = np.zeros((len(points), within.shape[1]))
        lengths[:, 1:], lengths[inside] = 1, within
        return lengths

    def factor_gradient(self, domain: Domain, points: Array) -> None:
        return None

    def compiled(self) -> Expansion | TimeExpansion:
        weights, offset = float(self.scale) * self.weights.detach().cpu().double().numpy(), float(self.offset)
        return (
            TimeExpansion(self.basis, self.grid, weights, offset)
            if self.grid
            else Expansion(self.basis, weights, offset)
        )

    def fitted_parameters(self) -> list[Tensor]:
        return [self.weights]

    def forward(self, x: Tensor, w: Tensor) -> Tensor:
        basis, domain = self.basis, self.basis.domain
        subspace = None if basis.subspace is None else x.new_tensor(basis.subspace)
        places = coordinates(
            torch, ((x[:, : domain.d] - x.new_tensor(domain.midpoint)) / domain.size).T, subspace
        )
        total = x.new_zeros(len(x))
        in_time = self.grid.values(torch, x[:, -1].double().cpu()).to(self.weights) if self.grid else None
        for enrichment, orders, span in zip(basis.enrichments, basis.orders, basis.spans, strict=True):
            cutoff, inputs = enrichment(torch, places, w.T)
            if enrichment.support is not None:
                centre, radius = enrichment.support
                cutoff = torch.where(
                    (places - x.new_tensor(centre)[:, None]).square().sum(dim=0) < radius**2, cutoff, 0
                )
            rows, last = torch.from_numpy(orders.rows), torch.from_numpy(orders.last)
            polynomials, leading = _chebyshev(inputs[-1], int(orders.counts[-1])), orders.leading
            if in_time is None:
                terms = w.new_zeros((len(leading), len(polynomials))).index_put(
                    (rows, last), self.weights[span]
                )
                terms = terms @ polynomials
            else:
                terms, leading = (in_time @ self.weights[:, span]).T * polynomials[last], leading[orders.rows]
            for value, own in zip(inputs, leading.T, strict=False):
                terms = terms * _chebyshev(value, int(own.max()) + 1)[torch.from_numpy(own.copy())]
            total = total + cutoff * terms.sum(dim=0)
        return self.offset + self.scale * total


def _chebyshev(z: Tensor, count: int) -> Tensor:
    # Outside an enrichment's support, where its cut-off is 0, a polynomial must stay finite.
    rows = [torch.ones_like(z), z := z.clamp(-1.5, 1.5)]
    while len(rows) < count:
        rows.append(2 * z * rows[-1] - rows[-2])
    return torch.stack(rows[:count])
