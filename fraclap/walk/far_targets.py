"""The excess of g. Exits seldom meet it, so at every jump it is also sampled, against the Poisson kernel."""

from collections.abc import Callable

import numpy as np

from fraclap.checks import Array
from fraclap.features.search import Findings
from fraclap.problems.problem import Problem
from fraclap.walk.potentials import column_squares, log_poisson, power_of
from fraclap.walk.records import Given, Indices, Walkers
from fraclap.walk.uniforms import branched, uniform_rows

_DRAWS, _SKIN_DEPTHS = 1, 2


class FarTargets:
    """Shares the excess at a point among the ways to reach it, in proportion to their densities there.

    The ways are the exit, a draw from the excess's density, and if a target lies next to the boundary, that
    draw pulled towards the ball's sphere, where the kernel is singular. No score exceeds the excess.
    """

    def __init__(self, problem: Problem, found: Findings, read_g: Callable[[Array], Array]) -> None:
        assert found.excess is not None
        self._problem, self._excess, self._read_g = problem, found.excess, read_g
        self._layer, self._power = found.thickness, 1 - problem.alpha / 2
        # Within this of the sphere, rounding hides a point's distance. There the densities keep their ratios.
        self._skin = min(1e4 * problem.domain.resolution, 1e-3 * self._layer)

    def scores(self, walkers: Walkers, given: Given) -> Array:
        uniforms = uniform_rows(branched(walkers.streams, _DRAWS), self._problem.d + 1, given)
        points, rows = self._excess.draw(uniforms.T), np.arange(len(walkers.places))
        scores = self._scores(walkers, rows, points, None)
        if self._layer:
            centres, radii = walkers.centres[:, walkers.places].T, walkers.radii[walkers.places]
            gaps = np.sqrt(column_squares((points - centres).T)) - radii
            rows = np.flatnonzero((gaps > 0) & (gaps < self._layer))
            pulled = self._layer * (gaps[rows] / self._layer) ** (1 / self._power)
            pulled = np.maximum(pulled, 2 * self._problem.domain.resolution)
            stretch = (radii[rows] + pulled) / (radii[rows] + gaps[rows])
            moved = centres[rows] + (points - centres)[rows] * stretch[:, None]
            scores[rows] += self._scores(walkers, rows, moved, gaps[rows])
        return scores

    def left_to_exits(self, values: Array, points: Array, walkers: Walkers, rows: Indices) -> Array:
        """Takes the draws' share off the values of g at the exits of those rows of walkers."""
        found, excess, log_density = self._excess.find(values, points)
        values[found] -= excess * (
            1 - self._exits_share(walkers, rows[found], points[found], log_density, None)
        )
        return values

    def _scores(self, walkers: Walkers, rows: Indices, points: Array, origins: Array | None) -> Array:
        """Scores draws. A draw's share times the kernel over its density is the exit's share."""
        scores, outside = np.zeros(len(rows)), np.flatnonzero(~self._problem.domain.contains(points))
        found, excess, log_density = self._excess.find(self._read_g(points[outside]), points[outside])
        found = outside[found]
        origins = None if origins is None else origins[found]
        scores[found] = excess * self._exits_share(walkers, rows[found], points[found], log_density, origins)
        return scores

    def _exits_share(
        self, walkers: Walkers, rows: Indices, points: Array, log_density: Array, origins: Array | None
    ) -> Array:
        """`origins` are the distances from the sphere at which pulled points were drawn."""
        places, d = walkers.places[rows], self._problem.d
        x, centres, radii = walkers.x[:, places], walkers.centres[:, places], walkers.radii[places]
        distances = np.sqrt(column_squares(points.T - centres))
        gaps = np.maximum(distances - radii, self._skin or 1e-300)
        rooms, squares = (
            np.maximum(each, 1e-300) for each in (power_of(x, centres, radii), column_squares(points.T - x))
        )
        log_kernel = log_poisson(d, self._problem.alpha, squares, rooms, gaps * (gaps + 2 * radii))
        near = np.flatnonzero(gaps < self._layer)
        if len(near):
            images = self._layer * (gaps[near] / self._layer) ** self._power
            # A point in the skin would have been drawn anywhere below the skin's image.
            depths = uniform_rows(branched(walkers.streams[rows[near]], _SKIN_DEPTHS), 1)[0]
            drawn_at = (
                images * np.where(gaps[near] > self._skin, 1, depths) if origins is None else origins[near]
            )
            stretch = (radii[near] + drawn_at) / distances[near]
            drawn = centres[:, near] + (points[near].T - centres[:, near]) * stretch
            log_slopes = np.log(self._power * images / gaps[near]) + (d - 1) * np.log(stretch)
            log_density = log_density.copy()
            log_density[near] = np.logaddexp(
                log_density[near], self._excess.log_density(drawn.T) + log_slopes
            )
        return np.exp(log_kernel - np.logaddexp(log_kernel, log_density))
