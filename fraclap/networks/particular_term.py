"""A particular solution as a part of a network, so that autograd differentiates it and all files hold it."""

from typing import Any

import torch
from torch import Tensor, nn

from fraclap.bases.particular.solution import ParticularSolution


class ParticularTerm(nn.Module):
    """Has the arrays of a `ParticularSolution` as buffers."""

    def __init__(self, arrays: Any) -> None:
        super().__init__()
        for name, array in zip(ParticularSolution._fields, arrays, strict=True):
            self.register_buffer(name, torch.tensor(array.tolist(), dtype=torch.float64).reshape(array.shape))
        # Arrays of a damaged file that do not fit together fail here, as it is read.
        self(self.get_buffer("midpoint")[None])

    def forward(self, x: Tensor) -> Tensor:
        v = ParticularSolution(*(getattr(self, name) for name in ParticularSolution._fields))
        return v.at(x.to(v.midpoint.dtype), torch)
