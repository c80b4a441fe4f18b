"""The solution as a torch module, with the NumPy parts (the boundary factor and g) made differentiable."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.autograd import forward_ad

from fraclap.checks import Array, Field, finite_array
from fraclap.errors import InputError
from fraclap.geometry.domain import Domain
from fraclap.networks.base import Surrogate
from fraclap.problems.releases import Releases
from fraclap.problems.terms import TimeDerivative
from fraclap.problems.times import checked_times, given_values, refuse_mismatch

Derivative = Callable[[Array], Array]


class SolutionModule(nn.Module):
    """Maps a tensor of shape (..., d) to (...), in its dtype, anywhere in R^d. In time it also takes `t`.

    Derivatives of the network are exact. Second derivatives of the boundary factor, and derivatives of g, of
    the initial data and of releases, are central differences. On the boundary u has no derivative, nor at
    t = 0 one in time, and zero stands for it.
    """

    def __init__(
        self, network: Surrogate, domain: Domain, g: Field, span: TimeDerivative | None = None
    ) -> None:
        super().__init__()
        self.network, self._domain, self._g, self._span = network, domain, g, span

    def forward(self, x: Tensor, t: Tensor | float | None = None) -> Tensor:
        d, T = self._domain.d, self._span.T if self._span else None
        if x.shape[-1:] != (d,):
            raise InputError(f"points must have shape (n, {d}), one row a point, got shape {tuple(x.shape)}")
        refuse_mismatch(t, T)
        # A model that holds this module may have cast it to another precision.
        points, dtype = x.double(), self.network.dtype
        if T is not None:
            points = _with_times(points, t, T)
        shape, points = points.shape[:-1], points.reshape(-1, points.shape[-1])
        # torch.func cannot index by a mask, so the network also runs, on a harmless point, for those outside.
        known = _NumpyField.apply(points, _Differentiable(self._differences, self._known, self._known_slopes))
        inside, harmless = known[:, 0] > 0, np.append(self._domain.midpoint, T or [])
        safe = torch.where(inside[:, None], points, torch.as_tensor(harmless, device=x.device))
        w = torch.where(inside[:, None], known[:, 1:], 1).to(dtype)
        with torch.autocast(x.device.type, enabled=False):
            learned = self.network(safe.to(dtype), w if self.network.has_lengths else w[:, 0])
        if (releases := self.network.releases).parts:
            released = _Differentiable(partial(_release_differences, releases), releases.at)
            learned = learned.double() + _NumpyField.apply(safe, released)
        values = torch.where(inside, learned.double(), known[:, 1])
        return values.reshape(shape).to(x.dtype if x.is_floating_point() else dtype)

    def given(self, points: Array) -> tuple[Array, np.ndarray]:
        """Returns u where the data give it, and a mask of the points that are left to the network."""
        return given_values(self._domain, self._g, self._span.initial if self._span else None, points)

    def _known(self, points: Array) -> Array:
        """Returns a row for each point: (1, w) where the network gives u, and (0, the data) elsewhere."""
        d = self._domain.d
        finite_array("points", points[:, :d])
        if self._span:
            checked_times(finite_array("t", points[:, d]), self._span.T)
        values, inside = self.given(points)
        w = np.column_stack([self._factor(points[inside])])
        known = np.zeros((len(points), 1 + w.shape[1]))
        known[:, 0], known[:, 1], known[inside, 1:] = inside, values, w
        return known

    def _known_slopes(self, points: Array) -> Array:
        d, inside = self._domain.d, self.given(points)[1]
        within = self.network.factor_gradient(self._domain, points[inside, :d]) if inside.any() else None
        if within is None:
            within = self._differences(
                lambda moved: np.column_stack([self._factor(moved)]), points[inside, :d]
            )
        else:
            within = within[:, None]
        slopes = np.zeros((len(points), 1 + within.shape[1], points.shape[1]))
        slopes[inside, 1:, :d] = within
        if not inside.all():
            slopes[~inside, 1] = self._differences(lambda moved: self.given(moved)[0], points[~inside])
        return slopes

    def _factor(self, points: Array) -> Array:
        return self.network.factor(self._domain, points[:, : self._domain.d])

    def _differences(self, function: Derivative, points: Array) -> Array:
        """Takes central differences along a new last axis, crossing neither the boundary, t = 0 nor T."""
        domain, d = self._domain, self._domain.d
        distance = np.abs(domain.signed_distance(points[:, :d]))
        in_space = np.where(distance > 4 * domain.resolution, np.minimum(1e-5 * domain.size, distance / 4), 0)
        slopes = []
        for axis in range(points.shape[1]):
            ahead, behind, steps, end = points.copy(), points.copy(), in_space, np.inf
            if axis == d and self._span:
                steps, end = np.minimum(1e-6 * self._span.T, points[:, d] / 4), self._span.T
            ahead[:, axis] = np.minimum(points[:, axis] + steps, end)
            behind[:, axis] = points[:, axis] - steps
            run = ahead[:, axis] - behind[:, axis]
            slopes.append(((function(ahead) - function(behind)).T / np.where(run > 0, run, 1)).T)
        return np.stack(slopes, axis=-1)


def _release_differences(releases: Releases, function: Derivative, places: Array) -> Array:
    """Takes central differences on the scales of U: the distance from the nearest release, and t."""
    distances = [
        np.hypot(np.linalg.norm(places[:, :-1] - x, axis=1), width) for x, _, width, _ in releases.parts
    ]
    lengths = np.maximum(np.min(distances, axis=0), 1e-7 * releases.size)
    slopes = []
    for axis, direction in enumerate(np.eye(places.shape[1])):
        steps = 1e-4 * (places[:, -1] if axis == places.shape[1] - 1 else lengths)
        ahead, behind = (function(places + sign * steps[:, None] * direction) for sign in (1, -1))
        with np.errstate(invalid="ignore"):
            slopes.append(np.nan_to_num((ahead - behind).T / (2 * steps), posinf=0, neginf=0).T)
    return np.stack(slopes, axis=-1)


def _with_times(points: Tensor, t: Any, T: float) -> Tensor:
    times = torch.as_tensor(t, dtype=None if isinstance(t, Tensor) else torch.float64, device=points.device)
    if times.ndim == points.ndim and times.shape[-1] == 1:
        times = times[..., 0]
    try:
        shape = torch.broadcast_shapes(points.shape[:-1], times.shape)
    except RuntimeError:
        raise InputError(
            f"t must be a number or one a point, got shape {tuple(times.shape)} for {tuple(points.shape)}"
        ) from None
    # T itself may have been rounded up to single precision.
    excess = (times.double() - T).detach()
    times = times.double() - torch.where((excess > 0) & (excess < 1e-7 * T), excess, 0)
    return torch.cat([points.expand(*shape, -1), times.expand(shape)[..., None]], dim=-1)


class _Differentiable:
    """A NumPy function of points, whose `next` is its derivative: the given one, or central differences."""

    def __init__(
        self,
        differences: Callable[[Derivative, Array], Array],
        function: Derivative,
        derivative: Derivative | None = None,
    ) -> None:
        self._differences, self.function = differences, function
        self._derivative = derivative or partial(differences, function)

    def next(self) -> "_Differentiable":
        return _Differentiable(self._differences, self._derivative)


class _NumpyField(torch.autograd.Function):
    """A function of each point, of any shape, whose derivative is again such a function."""

    @staticmethod
    def forward(x: Tensor, field: _Differentiable) -> Tensor:
        return torch.from_numpy(np.array(field.function(x.detach().cpu().numpy()))).to(x.device)

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Tensor) -> None:
        x, ctx.field = inputs
        ctx.save_for_backward(x)
        ctx.save_for_forward(x)

    @staticmethod
    def backward(ctx: Any, cotangent: Tensor) -> tuple[Tensor, None]:
        (x,) = ctx.saved_tensors
        return torch.einsum("n...,n...d->nd", cotangent, _NumpyField.apply(x, ctx.field.next())), None

    @staticmethod
    def jvp(ctx: Any, tangent: Tensor, _: None) -> Tensor:
        (x,) = ctx.saved_tensors
        # torch turns forward mode off here, so an outer jacfwd would silently lose this term's derivative.
        with forward_ad._set_fwd_grad_enabled(True):
            slopes = _NumpyField.apply(forward_ad.unpack_dual(x).primal, ctx.field.next())
            return torch.einsum("n...d,nd->n...", slopes, tangent)

    @staticmethod
    def vmap(info: Any, in_dims: tuple[int, None], x: Tensor, field: _Differentiable) -> tuple[Tensor, int]:
        batches = x.movedim(in_dims[0], 0)
        return _NumpyField.apply(batches.flatten(0, 1), field).unflatten(0, batches.shape[:2]), 0
