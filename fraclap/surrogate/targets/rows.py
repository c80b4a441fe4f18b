"""Targets as tensors."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from fraclap.checks import Array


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
