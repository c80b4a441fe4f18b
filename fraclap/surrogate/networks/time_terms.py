"""What a perceptron sees of time."""

import torch
from torch import Tensor, nn


class TimeTerms(nn.Module):
    """Gives inputs, and a gate that is 1 at t = 0 and has the boundary layer of width t^{β/α} later.

    `scales` holds T, β, and a typical stay in the domain.
    """

    input_count = 3
    scales: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.register_buffer("scales", torch.ones(3, dtype=torch.float64))

    def forward(self, t: Tensor, factor: Tensor) -> tuple[Tensor, Tensor]:
        """`factor` is w^{α/2}."""
        T, beta, stay = self.scales
        age = t**beta / stay
        layer = factor / (factor**2 + age + 1e-30).sqrt()
        return torch.stack([t / T, 1 / (1 + age), layer], dim=1), layer
