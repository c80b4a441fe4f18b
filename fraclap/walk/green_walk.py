"""Estimates the domain's Green function between pairs of points, by walks that are drawn to their goal.

G_D(x, y) is the mean of the sum of G_B(X_k, y) over a walk's balls. Since G grows like Φ = |x − y|^(α − d),
plain walks would owe much of that to rare landings beside y. So a jump out of a ball that does not hold y is
drawn in proportion to Φ: an inversion about y turns that into a plain jump. docs/method.md has more.
"""

import numpy as np

from fraclap.checks import Array
from fraclap.geometry.arrays import kernel_array
from fraclap.problems.problem import Problem
from fraclap.walk.jump import Jump
from fraclap.walk.potentials import column_squares, log_green, power_of
from fraclap.walk.records import Walkers
from fraclap.walk.settings import Sampler
from fraclap.walk.uniforms import Keys, advance, uniform_rows

# Above this α/d, the plain walk's scores have four moments.
_MILD = 0.75
# A walker whose weight falls below this is kept only by chance, and then weighs this again.
_LOG_LIGHT = np.log(0.05)


class GreenWalk:
    """One thread's buffers, for up to `capacity` pairs at a time."""

    def __init__(self, problem: Problem, capacity: int) -> None:
        self._domain, self._d, self._alpha = problem.domain, problem.d, problem.alpha
        self._is_drawn = problem.alpha < _MILD * problem.d
        bare = Problem(problem.domain, problem.alpha)
        self._jump = None if self._domain.is_its_inscribed_ball else Jump(bare, Sampler(), capacity)
        self.steps = 0

    def __call__(self, x: Array, y: Array, log_weights: Array, streams: Keys) -> Array:
        """Returns unbiased scores for e^log_weights × G_D(x, y), where x and y are columns of points in D."""
        scores, rows = np.zeros(len(streams)), np.arange(len(streams))
        if self._jump:
            # G is symmetric, and a goal near the boundary is hard to reach.
            swapped = self._domain.signed_distance(y.T) > self._domain.signed_distance(x.T)
            x, y = np.where(swapped, y, x), np.where(swapped, x, y)
        # Of the weight times Φ, which no jump raises, over its first value.
        log_fading = np.zeros(len(rows))
        while len(rows):
            centres, radii = self._domain.inscribed_ball(x.T)
            centres, squares = centres.T, np.maximum(column_squares(x - y), 1e-300)
            goal_rooms = power_of(y, centres, radii)
            holds = goal_rooms > 0
            if self._jump and self._is_drawn:
                holds &= (radii - np.sqrt(column_squares(y - centres))) ** 2 >= squares
            rooms = np.maximum(power_of(x[:, holds], centres[:, holds], radii[holds]), 1e-300)
            log_scores = log_green(
                self._d, self._alpha, squares[holds], rooms, goal_rooms[holds], radii[holds]
            )
            scores[rows[holds]] += np.exp(log_scores + log_weights[holds])
            if self._jump is None:
                break
            self.steps += len(rows)
            x = self._landings(x, y, centres, radii, ~holds & self._is_drawn, streams)
            streams = advance(streams, len(self._jump.laws.rows))
            survives = self._domain.contains(x.T)
            if self._is_drawn:
                log_rises = (
                    (self._alpha - self._d) / 2 * np.log(np.maximum(column_squares(x - y), 1e-300) / squares)
                )
                log_weights, log_fading = log_weights - log_rises * ~holds, log_fading + log_rises * holds
                log_chances = np.minimum(log_fading - _LOG_LIGHT, 0)
                survives &= np.log(uniform_rows(streams, 1)[0]) < log_chances
                log_weights, log_fading, streams = (
                    log_weights - log_chances,
                    log_fading - log_chances,
                    advance(streams, 1),
                )
            x, y, rows, streams = x[:, survives], y[:, survives], rows[survives], streams[survives]
            log_weights, log_fading = log_weights[survives], log_fading[survives]
        return scores

    def _landings(
        self, x: Array, y: Array, centres: Array, radii: Array, drawn: np.ndarray, streams: Keys
    ) -> Array:
        assert self._jump is not None
        centres, radii, start, goal = np.array(centres), np.array(radii), x[:, drawn], y[:, drawn]
        squares = np.maximum(column_squares(goal - start), 1e-300)
        centres[:, drawn], radii[drawn] = _inverted_balls(
            start, goal, squares, centres[:, drawn], radii[drawn]
        )
        walkers = Walkers(
            kernel_array(x), kernel_array(centres), radii, radii, np.arange(len(radii)), streams
        )
        landings = self._jump(walkers).exits[0].copy()
        offsets = landings[:, drawn] - goal
        landings[:, drawn] = goal + offsets * (squares / np.maximum(column_squares(offsets), 1e-300))
        return landings


def _inverted_balls(x: Array, y: Array, squares: Array, centres: Array, radii: Array) -> tuple[Array, Array]:
    """Shrinks each ball about x until it reaches at most half way to y, and inverts it about y, keeping x."""
    gaps = np.sqrt(squares)
    ahead = np.einsum("ki,ki->i", centres - x, y - x) / gaps
    reach = ahead + np.sqrt(ahead**2 + np.maximum(power_of(x, centres, radii), 0))
    shrinkage = gaps / np.maximum(2 * reach, gaps)
    centres, radii = x + shrinkage * (centres - x), shrinkage * radii
    magnification = squares / -power_of(y, centres, radii)
    return y + magnification * (centres - y), magnification * radii
