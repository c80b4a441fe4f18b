"""The integral fractional Laplacian. Its steppers need numba and SciPy, and so are imported on first use."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from fraclap.checks import Array
from fraclap.geometry.domain import Domain
from fraclap.operators.operator import Operator
from fraclap.operators.riesz import kernels
from fraclap.operators.riesz.levy_kernel import LevyKernel
from fraclap.settings import Sampler

if TYPE_CHECKING:
    from fraclap.operators.quadrature import Data, Quadrature, RuleSizes
    from fraclap.operators.riesz.free_evolution import FreeEvolution
    from fraclap.operators.steppers import (
        BallJump,
        ConditionedJump,
        Reads,
        SizedStepper,
        TimedStepper,
        Velocity,
    )


class Riesz(LevyKernel):
    """The integral fractional Laplacian (−Δ)^{α/2}, with the symbol |k|^α. It reads u in all of R^d."""

    name = "riesz"
    honours_intensity = True
    reach = crossover = math.inf

    @property
    def has_exit_law(self) -> bool:  # type: ignore[override]
        return self.varying_order is None

    def mean_exit_time(self, rooms: Any) -> Any:
        """Returns the mean exit time of a ball, a multiple of `rooms`^{α/2} = (R² − |x − centre|²)^{α/2}."""
        return kernels.unit_exit_time(self.d, self.order) / self.intensity * rooms ** (self.order / 2)

    def ball_jump(self, domain: Domain, sampler: Sampler, reads: "Reads", capacity: int) -> "BallJump":
        from fraclap.operators.riesz.jump import RieszJump

        return RieszJump(self, domain, sampler, reads, capacity)

    def step_shape(self, domain: Domain, sampler: Sampler, is_timed: bool) -> str:
        if sampler.walk in ("centred", "balls") or not self.has_exit_law or self.is_local:
            return "balls"
        # Other steps cost more than those out of balls, whose number rises with α and d.
        may_win = self.d >= 4 and sampler.variance_reduction
        boxes_win = may_win and self.order >= (1.3 if self.d < 6 else 0.4)
        if domain.is_its_bounding_box and (boxes_win or sampler.walk == "boxes"):
            return "boxes"
        # Cylinders need a ball that is off centre, which may cost many queries.
        may_win &= is_timed and type(domain).inscribed_ball is not Domain.inscribed_ball
        least = 1.7 if domain.query_cost > 4 * self.d else 1.3
        return "cylinders" if may_win and self.order >= least else "balls"

    def box_jump(self, domain: Domain, reads: "Reads") -> "BallJump":
        from fraclap.operators.riesz.box_steps import BoxJump

        return BoxJump(self, domain, reads)

    def conditioned_jump(self, domain: Domain, capacity: int) -> "ConditionedJump":
        from fraclap.operators.riesz.jump import InvertedJump

        return InvertedJump(self, domain, capacity)

    def timed_stepper(self, domain: Domain, sampler: Sampler, reads_exits: bool = True) -> "TimedStepper":
        from fraclap.operators.riesz.box_steps import BoxPassages
        from fraclap.operators.riesz.cylinders import CylinderPassage
        from fraclap.operators.riesz.passage import FirstPassage

        if (shape := self.step_shape(domain, sampler, is_timed=True)) == "boxes":
            return BoxPassages(self, domain, reads_exits)
        kind = CylinderPassage if shape == "cylinders" else FirstPassage
        return kind(self.order, self.intensity, domain, sampler)

    def stepper_of_size(self, domain: Domain, drift: "Velocity", nu: float) -> "SizedStepper":
        """Uses the subordinator, if the order is constant."""
        return (LevyKernel if self.varying_order else Operator).stepper_of_size(self, domain, drift, nu)

    def quadrature(
        self, domain: Domain, sizes: "RuleSizes", subspace: Array | None, data: "Data"
    ) -> "Quadrature":
        from fraclap.operators.riesz.quadrature import JumpQuadrature

        return JumpQuadrature(self, domain, sizes, subspace, data)

    def log_green(self, squared_gaps: Array, rooms: Array, other_rooms: Array, radii: Array) -> Array:
        logs = kernels.log_green(self.d, self.order, squared_gaps, rooms, other_rooms, radii)
        return logs - math.log(self.intensity)

    def log_poisson(self, squared_gaps: Array, rooms: Array, beyond: Array) -> Array:
        d, half = self.d, self.order / 2
        constant = math.lgamma(d / 2) + math.log(math.sin(math.pi * half)) - (d / 2 + 1) * math.log(math.pi)
        return constant + half * (np.log(rooms) - np.log(beyond)) - d / 2 * np.log(squared_gaps)

    def subordinator(self, spans: Array, rng: np.random.Generator) -> Array:
        from fraclap.operators.subordinator import increments

        return increments(self.order / 2, self.intensity * spans, rng)

    def compound_poisson(self, cutoffs: Array, uniforms: Array) -> tuple[Array, Array, Array]:
        from fraclap.operators.subordinator import compound_poisson

        scale = self.intensity * self.order / 2 / math.gamma(1 - self.order / 2)
        return compound_poisson(self.order / 2, scale, cutoffs, uniforms)

    def free_evolution(
        self, beta: float, T: float, size: float, width: float, rate: float
    ) -> "FreeEvolution":
        """Returns the solution in all of R^d that starts as a Gaussian or a point, for c = `rate`."""
        from fraclap.operators.riesz.free_evolution import free_evolution

        return free_evolution(self.d, self.order, beta, T, size, width, rate, self.intensity)

    def fundamental_solution(self, xp: Any, log_distances: Any, unit: float) -> Any:
        d, alpha = self.d, self.order
        # Γ((d − α)/2) is Γ(1 + (d − α)/2) × 2 / (d − α).
        log_factor = math.lgamma(1 + (d - alpha) / 2) - math.lgamma(alpha / 2) + (1 - alpha) * math.log(2)
        log_factor += (alpha - d) * math.log(unit) - d / 2 * math.log(math.pi) - math.log(self.intensity)
        if d == alpha:
            return -math.exp(log_factor) * log_distances
        if d - alpha < 0.25:
            # Less a constant, which is unbounded as α tends to d.
            return math.exp(log_factor) / (d - alpha) * xp.expm1((alpha - d) * log_distances)
        return xp.exp(log_factor + (alpha - d) * log_distances) / (d - alpha)
