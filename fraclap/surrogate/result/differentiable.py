"""The solution as a torch module, with the NumPy parts (the boundary factor and g) made differentiable."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.autograd import forward_ad

from fraclap.checks import Array, Field, point_array
from fraclap.errors import InputError
from fraclap.geometry.domain import Domain
from fraclap.problems.problem import exterior_values
from fraclap.surrogate.networks.base import Surrogate
from fraclap.surrogate.networks.spectral import SpectralNetwork

Derivative = Callable[[Array], Array]


class SolutionModule(nn.Module):
    """Maps a tensor of shape (..., d) to (...), in its dtype, anywhere in R^d.

    Derivatives of the network are exact. Second derivatives of the boundary factor, and derivatives of g,
    are central differences. On the boundary u has no derivative, and zero stands for it.
    """

    def __init__(self, network: Surrogate, domain: Domain, g: Field) -> None:
        super().__init__()
        self.network, self._domain, self._g = network, domain, g
        self._is_spectral = isinstance(network, SpectralNetwork)

    def forward(self, x: Tensor) -> Tensor:
        d = self._domain.d
        if x.shape[-1:] != (d,):
            raise InputError(f"points must have shape (n, {d}), one row a point, got shape {tuple(x.shape)}")
        # A model that holds this module may have cast it to another precision.
        points, dtype = x.reshape(-1, d).double(), self.network.dtype
        # torch.func cannot index by a mask, so the network also runs, on a harmless point, for those outside.
        known = _NumpyField.apply(points, _Link(self._domain, self._known, self._known_slopes))
        inside = known[:, 0] > 0
        safe = torch.where(inside[:, None], points, torch.as_tensor(self._domain.midpoint, device=x.device))
        w = torch.where(inside[:, None], known[:, 1:], 1).to(dtype)
        with torch.autocast(x.device.type, enabled=False):
            learned = self.network(safe.to(dtype), w if self._is_spectral else w[:, 0])
        values = torch.where(inside, learned.double(), known[:, 1])
        return values.reshape(x.shape[:-1]).to(x.dtype if x.is_floating_point() else dtype)

    def _known(self, points: Array) -> Array:
        """Returns columns: 1 and the network's w inside the domain, and 0 and g elsewhere."""
        inside = self._domain.contains(point_array(points, self._domain.d))
        w = np.column_stack([self.network.factor(self._domain, points[inside])])
        known = np.zeros((len(points), 1 + w.shape[1]))
        known[:, 0], known[inside, 1:], known[~inside, 1] = inside, w, self._exterior(points[~inside])
        return known

    def _known_slopes(self, points: Array) -> Array:
        domain, inside = self._domain, self._domain.contains(points)
        if self._is_spectral:
            within = _differences(domain, partial(self.network.factor, domain), points[inside])
        else:
            within = (domain.boundary_factor_gradient(points[inside]) if inside.any() else points[inside])[
                :, None
            ]
        slopes = np.zeros((len(points), 1 + within.shape[1], domain.d))
        slopes[inside, 1:] = within
        if not inside.all():
            slopes[~inside, 1] = _differences(domain, self._exterior, points[~inside])
        return slopes

    def _exterior(self, points: Array) -> Array:
        return exterior_values(self._domain, self._g, points, prefer_unmoved=True)


class _Link:
    """A NumPy function of points, in the chain of its derivatives."""

    def __init__(self, domain: Domain, function: Derivative, derivative: Derivative | None = None) -> None:
        self._domain, self.function = domain, function
        self._derivative = derivative or partial(_differences, domain, function)

    def next(self) -> "_Link":
        return _Link(self._domain, self._derivative)


class _NumpyField(torch.autograd.Function):
    """A function of each point, of any shape, whose derivative is again such a function."""

    @staticmethod
    def forward(x: Tensor, link: _Link) -> Tensor:
        return torch.from_numpy(np.array(link.function(x.detach().cpu().numpy()))).to(x.device)

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Tensor) -> None:
        x, ctx.link = inputs
        ctx.save_for_backward(x)
        ctx.save_for_forward(x)

    @staticmethod
    def backward(ctx: Any, cotangent: Tensor) -> tuple[Tensor, None]:
        (x,) = ctx.saved_tensors
        return torch.einsum("n...,n...d->nd", cotangent, _NumpyField.apply(x, ctx.link.next())), None

    @staticmethod
    def jvp(ctx: Any, tangent: Tensor, _: None) -> Tensor:
        (x,) = ctx.saved_tensors
        # torch turns forward mode off here, so an outer jacfwd would silently lose this term's derivative.
        with forward_ad._set_fwd_grad_enabled(True):
            slopes = _NumpyField.apply(forward_ad.unpack_dual(x).primal, ctx.link.next())
            return torch.einsum("n...d,nd->n...", slopes, tangent)

    @staticmethod
    def vmap(info: Any, in_dims: tuple[int, None], x: Tensor, link: _Link) -> tuple[Tensor, int]:
        batches = x.movedim(in_dims[0], 0)
        return _NumpyField.apply(batches.flatten(0, 1), link).unflatten(0, batches.shape[:2]), 0


def _differences(domain: Domain, function: Derivative, points: Array) -> Array:
    """Takes central differences along a new last axis, with steps that never cross the boundary."""
    distance = np.abs(domain.signed_distance(points))
    steps = np.where(distance > 4 * domain.resolution, np.minimum(1e-5 * domain.size, distance / 4), 0)
    slopes = []
    for axis in np.eye(domain.d):
        ahead, behind = points + steps[:, None] * axis, points - steps[:, None] * axis
        run = (ahead - behind) @ axis
        slopes.append(((function(ahead) - function(behind)).T / np.where(run > 0, run, 1)).T)
    return np.stack(slopes, axis=-1)
