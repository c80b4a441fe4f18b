"""Operators that are given by their jumps. Neither walks nor collocation need any other law of them."""

import math
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from fraclap.checks import Array
from fraclap.geometry.domain import Domain
from fraclap.geometry.sampling import log_unit_sphere_area
from fraclap.operators.operator import Operator
from fraclap.operators.riesz import kernels

if TYPE_CHECKING:
    from fraclap.operators.quadrature import Data, Rule, RuleSizes
    from fraclap.operators.steppers import SizedStepper, Velocity
    from fraclap.operators.tempering import Tempering


class LevyKernel(Operator):
    """Jumps with a length in (r, r + dr) have the rate `rates` × `tempering`(r) × r^{−1−α} dr.

    Their direction is uniform, or one of the `rays`. A subclass needs a `name` and its `tempering`.
    """

    has_exit_law = False
    takes_varying_order = True

    def tempering(self, lengths: Array) -> Array:
        """Returns the bounded factor m(r) ≥ 0 of the kernel, with m(0) > 0, for lengths in any shape."""
        return np.ones(lengths.shape)

    @property
    def rays(self) -> tuple[Array, Array] | None:
        """Unit vectors as columns, the second half opposite to the first, and their shares of the jumps."""
        return None

    @property
    def is_symmetric(self) -> bool:
        return (rays := self.rays) is None or not np.diff(rays[1].reshape(2, -1), axis=0).any()

    @property
    def velocity(self) -> Array | None:
        """A further drift. Jumps are compensated to a mean of 0: all if α > 1, and up to r = 1 if α = 1."""
        return None

    def unit_rates(self, orders: Array) -> Array:
        """Returns the `rates` at an intensity of 1."""
        return kernels.jump_rates(self.d, orders)

    def rates(self, orders: Array) -> Array:
        return self.intensity * self.unit_rates(orders)

    @cached_property
    def profile(self) -> "Tempering":
        """The kinks, the scale and the integrals of `tempering`."""
        from fraclap.operators.tempering import Tempering

        return Tempering(self.tempering, self.order)

    @property
    def reach(self) -> float:  # type: ignore[override]
        return self.profile.reach

    @property
    def crossover(self) -> float:  # type: ignore[override]
        return self.profile.scale

    @property
    def is_self_adjoint(self) -> bool:
        return super().is_self_adjoint and self.is_symmetric

    @property
    def kinks(self) -> list[float]:
        return self.profile.kinks.tolist()

    def small_jump_drift(self, lengths: Array) -> Array:
        """Returns, as columns, the drift that remains if the jumps below each length get a mean of 0."""
        assert self.rays
        alpha, mean = self.order, self.rays[0] @ self.rays[1] * self.rates(np.array(self.order))
        if mean.any() and (self.varying_order or (alpha == 1 and not self.profile.is_constant)):
            raise self._lacks("skew if alpha varies, nor with tempering at alpha = 1")
        if alpha == 1:
            drifts = np.outer(mean, self.profile.at_zero * np.log(lengths))
        else:
            drifts = np.outer(mean, self.profile.mean(1, lengths) * lengths ** (1 - alpha) / (1 - alpha))
        return drifts if self.velocity is None else drifts + self.velocity[:, None]

    def marginal(self, points: Array, normals: Array) -> tuple[Array, Array, Array]:
        orders = self.orders(points)
        if not self.rays:
            return orders, np.full(len(points), self.intensity * self.profile.at_zero), 0 * orders
        cosines = normals @ self.rays[0]
        parts = self.rays[1] * np.abs(cosines) ** orders[:, None]
        totals, factors = parts.sum(axis=1) + 1e-300, self.rates(orders) / kernels.jump_rates(1, orders)
        return orders, self.profile.at_zero * factors * totals, np.sum(parts * np.sign(cosines), 1) / totals

    def mean_exit_time(self, rooms: Any) -> Any:
        """Scales the stable time by Pruitt's function ∫ min(r²/R², 1) ν(dr), which gives its magnitude."""
        alpha, radii = self.order, np.sqrt(np.maximum(rooms, 1e-300))
        share = alpha / 2 * self.profile.mean(2, radii) + (1 - alpha / 2) * self.profile.mean(0, radii)
        share *= self.rates(np.array(alpha)) / kernels.jump_rates(self.d, np.array(alpha))
        return kernels.unit_exit_time(self.d, alpha) * rooms ** (alpha / 2) / share

    def log_levy_density(self, squared_gaps: Array) -> Array:
        """Returns it for the typical order, and as the mean over all directions."""
        half, factors = self.d / 2, np.maximum(self.tempering(np.sqrt(squared_gaps)), 1e-300)
        constant = math.log(self.rates(np.array(self.order))) - log_unit_sphere_area(self.d)
        return constant + np.log(factors) - (half + self.order / 2) * np.log(squared_gaps)

    def stepper_of_size(self, domain: Domain, drift: "Velocity", nu: float) -> "SizedStepper":
        from fraclap.operators.levy_steps import AxisSteps, RadialSteps

        return (RadialSteps if self.rays is None else AxisSteps)(self, domain, drift, nu)

    def singular_integral(
        self, domain: Domain, sizes: "RuleSizes", subspace: Array | None, data: "Data"
    ) -> "Rule":
        from fraclap.operators.riesz.singular_integral import SingularIntegral

        return SingularIntegral(self, domain, sizes, subspace, data)
