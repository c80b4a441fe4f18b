"""The stable process, or Brownian motion, in the unit ball of d + 2 dimensions, which gives gradients."""

import numpy as np

from fraclap.checks import Array, Indices
from fraclap.geometry.domain import Domain
from fraclap.geometry.shapes.ball import Ball
from fraclap.numerics.streams import Keys, branched
from fraclap.operators.operator import Operator
from fraclap.operators.riesz.passage import FirstPassage
from fraclap.operators.riesz.passage_steps import OVERSHOOT
from fraclap.operators.steppers import Passages
from fraclap.settings import Sampler


def lifted_stepper(operator: Operator) -> FirstPassage:
    kind, order = (_BrownianExit, 1.0) if operator.is_local else (FirstPassage, operator.order)
    return kind(order, operator.intensity, _UnitBall(operator.d + 2), Sampler())


def lifted_exit_time(operator: Operator) -> float:
    """Returns the mean time to leave the ball from its centre."""
    return float(operator.of_order(operator.order, operator.d + 2, operator.intensity).mean_exit_time(1.0))


class _UnitBall(Ball):
    """The unit ball, which may have more dimensions than a problem."""

    def __init__(self, d: int) -> None:
        self.radius, self.center = 1.0, np.zeros(d)
        Domain.__init__(self, self.center - 1, self.center + 1)


class _BrownianExit(FirstPassage):
    """The step at α = 2, where the subordinator is the time itself, and overshoots nothing."""

    def step(self, x: Array, draws: Array, landing: Array) -> Passages:
        draws[OVERSHOOT] = 1
        passages = super().step(x, draws, landing)
        return passages._replace(durations=np.exp(self._log_levels(passages)) / self._intensity)

    def positions(self, steps: Passages, rows: Indices, spans: Array, streams: Keys, branch: int) -> Array:
        return self._brownian(steps, rows, np.log(self._intensity * spans), branched(streams, branch))
