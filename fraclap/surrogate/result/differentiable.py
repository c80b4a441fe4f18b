"""The solution as a torch module, with the NumPy parts (the boundary factor and g) made differentiable."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from fraclap.checks import Array, Field, point_array
from fraclap.geometry.domain import Domain
from fraclap.problems.problem import exterior_values
from fraclap.surrogate.networks.perceptrons import GatedPerceptron

Derivative = Callable[[Array], Array]


class SolutionModule(nn.Module):
    """Maps a tensor of shape (n, d) to (n,), in its dtype, anywhere in R^d.

    Derivatives of the network are exact. Second derivatives of the boundary factor, and derivatives of g,
    are central differences. On the boundary u has no derivative, and zero stands for it.
    """

    def __init__(self, network: GatedPerceptron, domain: Domain, g: Field) -> None:
        super().__init__()
        self.network, self._domain, self._g = network, domain, g

    def forward(self, x: Tensor) -> Tensor:
        domain = self._domain
        inside = torch.from_numpy(domain.contains(point_array(_to_numpy(x), domain.d))).to(x.device)
        x_inside, x_outside = x[inside].double(), x[~inside].double()
        w = _NumpyField.apply(x_inside, domain, domain.boundary_factor, domain.boundary_factor_gradient)
        # A model that holds this module may have cast it to another precision.
        dtype = self.network.scale.dtype
        values = x.new_zeros(len(x), dtype=x.dtype if x.is_floating_point() else dtype)
        values[inside] = self.network(x_inside.to(dtype), w.to(dtype)).to(values.dtype)
        if len(x_outside):
            values[~inside] = _NumpyField.apply(x_outside, domain, self._exterior, None).to(values.dtype)
        return values

    def _exterior(self, points: Array) -> Array:
        return exterior_values(self._domain, self._g, points, prefer_unmoved=True)


class _NumpyField(torch.autograd.Function):
    """A function of each point, of any shape, whose derivative is again such a function."""

    @staticmethod
    def forward(
        ctx: Any, x: Tensor, domain: Domain, function: Derivative, derivative: Derivative | None
    ) -> Tensor:
        ctx.save_for_backward(x)
        ctx.domain = domain
        ctx.derivative = derivative or (lambda points: _differences(domain, function, points))
        return torch.from_numpy(np.array(function(_to_numpy(x)))).to(x.device)

    @staticmethod
    def backward(ctx: Any, cotangent: Tensor) -> tuple[Tensor, None, None, None]:
        (x,) = ctx.saved_tensors
        if not len(x):
            return torch.zeros_like(x), None, None, None
        products = cotangent[..., None] * _NumpyField.apply(x, ctx.domain, ctx.derivative, None)
        return products.reshape(len(x), -1, x.shape[1]).sum(dim=1), None, None, None


def _differences(domain: Domain, function: Derivative, points: Array) -> Array:
    """Central differences along a new last axis, with steps that never cross the boundary."""
    distance = np.abs(domain.signed_distance(points))
    steps = np.where(distance > 4 * domain.resolution, np.minimum(1e-5 * domain.size, distance / 4), 0)
    slopes = []
    for axis in np.eye(domain.d):
        ahead, behind = points + steps[:, None] * axis, points - steps[:, None] * axis
        run = (ahead - behind) @ axis
        slopes.append(((function(ahead) - function(behind)).T / np.where(run > 0, run, 1)).T)
    return np.stack(slopes, axis=-1)


def _to_numpy(x: Tensor) -> Array:
    return x.detach().cpu().double().numpy()
