"""Declared poles of g. Exits seldom land near one, so that part of g is integrated at every jump instead."""

import math

import numpy as np

from fraclap.checks import Array, field_values
from fraclap.problems.places import Pole
from fraclap.problems.problem import Problem, pole_reach


class PoleBall:
    """A ball around a pole, outside the domain, that takes over a smoothly fading share of g."""

    def __init__(self, problem: Problem, pole: Pole) -> None:
        self._problem, self._location, self._order = problem, pole.location, pole.order
        self._radius = pole_reach(problem, pole)
        # Nearer than this, g overflows or the point rounds onto the pole; g·r^order has all but converged.
        self._nearest = max(
            self._radius * max(1e-6, 10 ** (-200 / pole.order)), 1e-13 * float(np.abs(pole.location).max())
        )

    def share(self, columns: Array) -> Array:
        """Returns 1 in the inner half of the ball, and 0 outside it."""
        return _fade(_norms(columns - self._location[:, None]) / self._radius)

    def scores(self, details: Array) -> Array:
        """Returns scores that are unbiased for the integral of g × share against the Poisson kernel of the
        jump's ball.

        Draws two opposite points with density ∝ |y − pole|^(−order), which cancels the pole.
        """
        d, alpha = self._problem.d, self._problem.alpha
        (x, z, theta), (radius, room, fraction) = details[:-3].reshape(3, d, -1), details[-3:]
        distance = np.maximum(self._radius * fraction ** (1 / (d - self._order)), self._nearest)
        total = np.zeros(len(distance))
        for side in (1, -1):
            y = self._location[:, None] + side * distance * theta
            rounded_distance = _norms(y - self._location[:, None])
            chord = y - x
            beyond = _norms(chord + z) ** 2 - radius**2
            log_weight = (
                self._order * np.log(rounded_distance / self._radius)
                + d * np.log(self._radius / _norms(chord))
                + alpha / 2 * np.log(room / beyond)
            )
            total += np.exp(log_weight) * field_values("g", self._problem.g, y.T)
        return (
            total
            * _fade(distance / self._radius)
            * math.sin(math.pi * alpha / 2)
            / (math.pi * (d - self._order))
        )


def _fade(relative_distance: Array) -> Array:
    t = np.clip(2 - 2 * relative_distance, 0, 1)
    return t * t * (3 - 2 * t)


def _norms(columns: Array) -> Array:
    return np.sqrt(np.einsum("ki,ki->i", columns, columns))
