"""Projection pursuit: a network gains as inputs the mixtures of candidates that explain its residuals.

A fit's error from noise grows with its parameters, and an input costs one for each neuron. So a network
starts from few inputs, and a mixture joins them only if it correlates with the residuals beyond chance.
"""

import math

import torch
from torch import Tensor, nn

# The largest singular value of a q × W matrix of unit noise is about √q + √W. A mixture must beat that.
_MARGIN = 1.25
_MOST_A_STEP = 3
_NEGLIGIBLE = 1e-7  # A variance, as a share of the largest.


class Pursuit(nn.Module):
    """Room for `capacity` inputs, of which `count` are in use. Each is a column of `mixtures`.

    They mix a constant, the network's other inputs and the candidates: `size` columns in all.
    """

    mixtures: Tensor
    count: Tensor

    def __init__(self, size: int, capacity: int) -> None:
        super().__init__()
        self.capacity = capacity
        self.register_buffer("mixtures", torch.zeros(size, capacity, dtype=torch.float64))
        self.register_buffer("count", torch.zeros((), dtype=torch.int64))

    def forward(self, columns: Tensor) -> Tensor:
        return columns @ self.mixtures[:, : int(self.count)]

    def extend(self, columns: Tensor, starts: list[int], slopes: Tensor) -> bool:
        """Adds the mixtures that are canonically correlated with the slopes, and tells if there were any.

        `slopes` are those of each row's loss in the first layer's outputs. The candidates are the columns
        from `starts[0]`. Those before each further start are tried first, since fewer need less evidence.
        """
        n, count = len(columns), int(self.count)
        slopes = slopes @ _whitening(slopes)
        if count == self.capacity or not slopes.shape[1]:
            return False
        sizes = slopes.square().mean(dim=1, keepdim=True)
        # Each column in units of its spread, which keeps the products below well conditioned.
        spreads = columns.std(dim=0).clamp(min=1e-9)
        spreads[0] = 1
        scaled = columns / spreads
        gram, products = (scaled * sizes).T @ scaled / n, scaled.T @ slopes / math.sqrt(n)
        axes = torch.eye(len(gram), dtype=gram.dtype, device=gram.device)
        used = torch.cat([axes[:, : starts[0]], self.mixtures[:, :count] * spreads[:, None]], dim=1)
        used = used @ _whitening(used, gram)
        for end in starts[1:]:
            fresh = axes[:, starts[0] : end]
            fresh = fresh - used @ (used.T @ gram @ fresh)
            fresh = fresh @ _whitening(fresh, gram, floor=_NEGLIGIBLE)
            vectors, values, _ = torch.linalg.svd(fresh.T @ products, full_matrices=False)
            chance = math.sqrt(fresh.shape[1]) + math.sqrt(slopes.shape[1])
            found = min(int((values > _MARGIN * chance + 1).sum()), _MOST_A_STEP, self.capacity - count)
            if found:
                mixtures = fresh @ vectors[:, :found] / spreads[:, None]
                self.mixtures[:, count : count + found] = mixtures / (columns @ mixtures).std(dim=0)
                self.count += found
                return True
        return False


def _whitening(columns: Tensor, metric: Tensor | None = None, floor: float = 0.0) -> Tensor:
    """Returns the matrix that makes the columns orthonormal, in a metric or else in the mean of the rows."""
    gram = columns.T @ columns / len(columns) if metric is None else columns.T @ metric @ columns
    variances, axes = torch.linalg.eigh(gram)
    kept = variances > max(floor, _NEGLIGIBLE * float(variances[-1]), 0)
    return axes[:, kept] / variances[kept].sqrt()
