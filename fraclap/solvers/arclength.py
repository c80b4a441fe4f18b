"""A step of pseudo-arclength continuation, for points z = (v, λ) that solve  v = linear(λ) + K N(v, λ)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fraclap.checks import Array
from fraclap.solvers.inverse import LinearMap
from fraclap.solvers.newton import FixedPoint, Newton, krylov_solution

_DIFFERENCE, _TANGENT_RESIDUAL = 1e-7, 1e-6  # The step of ∂/∂λ, in its unit; and where GMRES stops.


@dataclass(frozen=True)
class Corrector(Newton):
    """The `equation` for y = z / `units`, in the hyperplane through `start` that has the `normal`."""

    equation: Callable[[float], FixedPoint]
    units: Array
    start: Array
    normal: Array
    _most_steps = 10

    def residual(self, y: Array) -> Array:
        z = y * self.units
        residual = self.equation(z[-1]).residual(z[:-1]) / self.units[0]
        return np.append(residual, self.normal @ (y - self.start))

    def solved(self) -> Array:
        return self.by_newton(self.start)

    def tangent(self, y: Array) -> Array:
        """Returns the branch's unit tangent at y, on the side of the `normal`."""
        tangent = krylov_solution(self._jacobian(y), np.append(0 * y[1:], 1), _TANGENT_RESIDUAL)
        return tangent / np.linalg.norm(tangent)

    def _jacobian(self, y: Array) -> LinearMap:
        z, change = y * self.units, np.append(0 * y[1:], np.copysign(_DIFFERENCE, y[-1] + 0.0))
        in_v = self.equation(z[-1])._jacobian(z[:-1])
        in_parameter = (self.residual(y + change) - self.residual(y))[:-1] / change[-1]
        return lambda step: np.append(in_v(step[:-1]) + in_parameter * step[-1], self.normal @ step)
