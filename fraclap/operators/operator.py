"""What the methods ask of a spatial operator A, the negative generator of a Markov process."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from copy import copy
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from fraclap.checks import Array
from fraclap.errors import InputError
from fraclap.geometry.domain import Domain
from fraclap.operators.varying_order import VaryingOrder
from fraclap.settings import Sampler

if TYPE_CHECKING:
    from fraclap.operators.quadrature import Data, Quadrature, Rule, RuleSizes
    from fraclap.operators.steppers import (
        BallJump,
        ConditionedJump,
        Reads,
        SizedStepper,
        TimedStepper,
        Velocity,
    )

_BOUND = ("order", "d", "intensity", "varying_order")


class Operator(ABC):
    """A spatial operator. A `Problem` gives it its `order` and its dimension `d`.

    Over short distances r its process moves in a time of about r^order. A subclass overrides the steppers,
    the quadrature and the kernels that it has: a method that asks for another gets a refusal that names it.
    """

    name: ClassVar[str]
    order: float
    d: int
    intensity = 1.0

    varying_order: VaryingOrder | None = None
    """α(x), if the order varies. `order` is then a typical value."""

    takes_varying_order = False
    is_isotropic = True

    has_exit_law = True
    """Whether the exit from a ball can be drawn. If not, walks take steps, and collocation is pointwise."""

    is_spectral = False
    """Whether it is a power of the domain's Dirichlet Laplacian, whose resolvents collocation then sums."""

    has_exact_steps = False
    """Whether walks can use `timed_stepper` although it has no exit law."""

    reach = math.inf
    """The distance from the domain within which g is read."""

    crossover = math.inf
    """The length beyond which the process is no longer like a stable one."""

    def of_order(self, order: float | VaryingOrder, d: int, intensity: float = 1.0) -> Self:
        """Returns a copy that has this order, in this dimension, times `intensity`."""
        bound = copy(self)
        vars(bound).clear()
        vars(bound).update(self.arguments(), order=order, d=d)
        if isinstance(order, VaryingOrder):
            if not self.takes_varying_order:
                raise InputError(f"the operator {self!r} needs a constant alpha")
            bound.order, bound.varying_order = order.typical, order
        if intensity != 1:
            bound.intensity = intensity
        return bound

    def with_parameters(self, parameters: Mapping[str, float]) -> tuple[Self, dict[str, float]]:
        """Returns the operator with a problem's `parameters` in its formulas, and those that it uses."""
        return self, {}

    def orders(self, points: Array) -> Array:
        """Returns the order at points (n, d) of the domain."""
        return self.varying_order(points) if self.varying_order else np.full(len(points), self.order)

    @property
    def is_local(self) -> bool:
        """Whether the order is 2. Then nothing jumps, and a `Diffusion` term stands for the operator."""
        return self.order == 2

    def uncached(self) -> dict[str, Any]:
        """Returns its attributes without the cached properties, which grow with use."""
        kind = type(self)
        return {
            k: v for k, v in vars(self).items() if not isinstance(getattr(kind, k, None), cached_property)
        }

    def arguments(self) -> dict[str, Any]:
        """Returns its attributes, without those that a problem gave it and without cached properties."""
        return {name: value for name, value in self.uncached().items() if name not in _BOUND}

    def description(self) -> dict[str, Any]:
        """Returns the content on which stored work is keyed."""
        bound = {name: vars(self)[name] for name in _BOUND if name in vars(self)}
        return {"name": self.name, **self.arguments(), **bound}

    def __repr__(self) -> str:
        own = (f"{name}={value!r}" for name, value in self.arguments().items())
        return f"{type(self).__name__}({', '.join(own)})"

    @property
    def boundary_exponent(self) -> float:
        """The power of the distance from the boundary with which u tends to g."""
        return self.order / 2

    @property
    def is_self_adjoint(self) -> bool:
        return self.varying_order is None

    @property
    def kinks(self) -> list[float]:
        """The lengths of jumps at which the kernel is not smooth."""
        return []

    def marginal(self, points: Array, normals: Array) -> tuple[Array, Array, Array]:
        """Returns the order, the intensity and the skew of the short jumps along unit vectors at points."""
        return self.orders(points), np.full(len(points), self.intensity), np.zeros(len(points))

    @property
    def tail_index(self) -> float:
        """The k for which the chance of a jump longer than r falls like r^−k, at the slowest."""
        return self.varying_order.least if self.varying_order else self.order

    @property
    def is_symmetric(self) -> bool:
        """Whether a jump is as likely as its opposite."""
        return self.is_isotropic

    @abstractmethod
    def mean_exit_time(self, rooms: Any) -> Any:
        """Returns the mean exit time of a ball from the points x where R² − |x − centre|² is `rooms`."""

    def ball_jump(self, domain: Domain, sampler: Sampler, reads: "Reads", capacity: int) -> "BallJump":
        """Returns the stepper that draws the exit from a ball, for up to `capacity` walkers at once."""
        raise self._lacks("exit law of a ball")

    def step_shape(self, domain: Domain, sampler: Sampler, is_timed: bool) -> str:
        """Returns what steps leave: "balls", "cylinders", or "boxes" if one step leaves the domain.

        That one is drawn by `box_jump` or, if timed, by `timed_stepper`.
        """
        return "balls"

    def box_jump(self, domain: Domain, reads: "Reads") -> "BallJump":
        """Returns the stepper that draws the exit from a domain that is a box."""
        raise self._lacks("exit law of a box")

    def conditioned_jump(self, domain: Domain, capacity: int) -> "ConditionedJump":
        """Returns the stepper that draws the exit from a ball by importance, towards a point."""
        raise self._lacks("walk towards a point source or a narrow feature")

    def timed_stepper(self, domain: Domain, sampler: Sampler, reads_exits: bool = True) -> "TimedStepper":
        """Returns the stepper whose steps have a known duration. Exits that are not read may be anywhere."""
        raise self._lacks("step with a duration")

    def timed_step_cost(self, domain: Domain) -> float:
        """Returns the nominal work of a step of `timed_stepper`, in steps out of a ball."""
        return 1.0

    def stepper_of_size(self, domain: Domain, drift: "Velocity", nu: float) -> "SizedStepper":
        """Returns the stepper that needs no exit law, with a drift and the diffusion ν.

        This one is for Brownian motion under the subordinator of `compound_poisson`.
        """
        from fraclap.operators.jump_adapted import JumpAdapted

        return JumpAdapted(self, domain, drift, nu)

    def quadrature(
        self, domain: Domain, sizes: "RuleSizes", subspace: Array | None, data: "Data"
    ) -> "Quadrature":
        """Returns quadrature for the operator, best if the data vary only in `subspace` and the radius."""
        raise self._lacks("quadrature rules")

    def singular_integral(
        self, domain: Domain, sizes: "RuleSizes", subspace: Array | None, data: "Data"
    ) -> "Rule":
        """Returns the rule for A u at points, which collocation needs beside a drift or diffusion."""
        raise self._lacks("rule for its value at a point")

    def log_green(self, squared_gaps: Array, rooms: Array, other_rooms: Array, radii: Array) -> Array:
        """Returns log G(x, y) for two points of a ball, given |x − y|² and R² − |· − centre|² at each."""
        raise self._lacks("Green function of a ball")

    def log_poisson(self, squared_gaps: Array, rooms: Array, beyond: Array) -> Array:
        """Returns the log density of the exit at y from x in a ball, where `beyond` is |y − centre|² − R²."""
        raise self._lacks("Poisson kernel of a ball")

    def log_levy_density(self, squared_gaps: Array) -> Array:
        """Returns the logarithm of the rate of jumps from x to y, given |x − y|²."""
        raise self._lacks("Lévy density")

    def subordinator(self, spans: Array, rng: np.random.Generator) -> Array:
        """Draws the increments S such that in each span of time the process moves by √(2S) N(0, I)."""
        raise self._lacks("subordinator")

    def compound_poisson(self, cutoffs: Array, uniforms: Array) -> tuple[Array, Array, Array]:
        """Approximates the subordinator by a drift and jumps, which are exact above each cut-off.

        Returns the drifts, the rates of the jumps, and a jump for each of the `uniforms`.
        """
        raise self._lacks("walk with a drift or a diffusion")

    def fundamental_solution(self, xp: Any, log_distances: Any, unit: float) -> Any:
        """Returns Φ with AΦ = δ, up to a constant, at distances in that `unit`. `xp` is NumPy or torch."""
        raise self._lacks("fundamental solution")

    def _lacks(self, what: str) -> InputError:
        return InputError(f"the operator {self!r} has no {what}")
