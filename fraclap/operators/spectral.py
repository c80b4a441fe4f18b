"""The spectral fractional Laplacian: Brownian motion is stopped at the boundary, and then subordinated."""

import math
from typing import TYPE_CHECKING, Any

from fraclap.geometry.domain import Domain
from fraclap.operators.operator import Operator
from fraclap.operators.riesz.operator import Riesz
from fraclap.settings import Sampler

if TYPE_CHECKING:
    from fraclap.operators.steppers import SizedStepper, TimedStepper, Velocity


class Spectral(Operator):
    """The power α/2 of the domain's Dirichlet Laplacian, applied to u less the harmonic extension of g.

    It reads g only on the boundary.
    """

    name = "spectral"
    has_exit_law = False
    has_exact_steps = is_spectral = True
    reach = 0.0

    @property
    def boundary_exponent(self) -> float:
        return min(self.order, 1)

    def mean_exit_time(self, rooms: Any) -> Any:
        """Returns Jensen's upper bound (E τ)^{α/2} / Γ(1 + α/2), for the Brownian exit time τ."""
        return (rooms / (2 * self.d)) ** (self.order / 2) / math.gamma(1 + self.order / 2) / self.intensity

    def timed_stepper(self, domain: Domain, sampler: Sampler, reads_exits: bool = True) -> "TimedStepper":
        from fraclap.operators.spectral_steps import StoppedPassage

        return StoppedPassage(self.order, self.intensity, domain)

    def timed_step_cost(self, domain: Domain) -> float:
        return 6.0 if domain.is_its_bounding_box or self.d == 1 else 48 * math.sqrt(self.d)

    def stepper_of_size(self, domain: Domain, drift: "Velocity", nu: float) -> "SizedStepper":
        from fraclap.operators.spectral_steps import StoppedJumps

        # Until it meets the boundary, the process is the stable one.
        return StoppedJumps(Riesz().of_order(self.order, self.d, self.intensity), domain, drift, nu)
