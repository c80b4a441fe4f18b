"""Jumps whose landings are drawn towards a point y, in proportion to Φ = |x − y|^(α − d).

Φ has the mean value property outside y, so the weights of such jumps need no constant. An inversion about
y turns one into a plain jump out of another ball. docs/method.md has more.
"""

import numpy as np
from numpy.typing import NDArray

from fraclap.checks import Array
from fraclap.geometry.arrays import kernel_array
from fraclap.problems.problem import Problem
from fraclap.walk.jump import Jump, balls_around, leaves_in_one_jump
from fraclap.walk.potentials import column_squares, power_of
from fraclap.walk.records import Walkers
from fraclap.walk.settings import Sampler
from fraclap.walk.uniforms import Keys, advance

Mask = NDArray[np.bool_]


class DrawnJump:
    """One thread's buffers, for up to `capacity` walkers. Points are columns."""

    def __init__(self, problem: Problem, sampler: Sampler, capacity: int) -> None:
        self._problem, self._sampler, self.capacity = problem, sampler, capacity
        self.is_the_only = leaves_in_one_jump(problem, sampler)
        # The centred walk's jumps are those that always need their landings.
        self._jump = Jump(Problem(problem.domain, problem.alpha), Sampler(walk="centred"), capacity)
        self.steps = 0

    def balls(self, x: Array) -> tuple[Array, Array]:
        centres, radii = balls_around(self._problem, self._sampler, x.T)
        return np.array(centres.T, order="C"), np.array(radii)

    def log_potential(self, x: Array, y: Array) -> Array:
        return (self._problem.alpha - self._problem.d) / 2 * np.log(np.maximum(column_squares(x - y), 1e-300))

    def __call__(
        self, x: Array, y: Array, centres: Array, radii: Array, drawn: Mask, streams: Keys
    ) -> tuple[Array, Array, Keys]:
        """Returns the landings, the logarithm of Φ's rise, and the advanced streams.

        The balls of walkers that are `drawn` are shrunk in place, so that they stay clear of y.
        """
        start, goal = x[:, drawn], y[:, drawn]
        squares = np.maximum(column_squares(goal - start), 1e-300)
        centres[:, drawn], radii[drawn] = _shrunk(start, goal, squares, centres[:, drawn], radii[drawn])
        # The inversion keeps x where it is.
        magnification = squares / -power_of(goal, centres[:, drawn], radii[drawn])
        images, image_radii = centres.copy(), radii.copy()
        images[:, drawn] = goal + magnification * (centres[:, drawn] - goal)
        image_radii[drawn] *= magnification
        walkers = Walkers(kernel_array(x), images, image_radii, radii, np.arange(len(radii)), streams)
        landings = self._jump(walkers).exits[0].copy()
        offsets = landings[:, drawn] - goal
        landings[:, drawn] = goal + offsets * (squares / np.maximum(column_squares(offsets), 1e-300))
        self.steps += len(radii)
        log_rises = self.log_potential(landings, y) - self.log_potential(x, y)
        return landings, log_rises, advance(streams, len(self._jump.laws.rows))


def _shrunk(x: Array, y: Array, squares: Array, centres: Array, radii: Array) -> tuple[Array, Array]:
    """Shrinks each ball about x until it reaches at most half way to y."""
    gaps = np.sqrt(squares)
    ahead = np.einsum("ki,ki->i", centres - x, y - x) / gaps
    reach = ahead + np.sqrt(ahead**2 + np.maximum(power_of(x, centres, radii), 0))
    shrinkage = gaps / np.maximum(2 * reach, gaps)
    return x + shrinkage * (centres - x), shrinkage * radii
