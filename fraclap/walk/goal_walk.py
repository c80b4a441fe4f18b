"""Scores the excess of g, by a walk of its own for each walk of an estimate.

A small goal at the boundary is reached through ever nearer landings, each of them rare. So the walk is drawn
towards it, and splits as its prospects rise: they are about depth^(α/2) / distance^d, as for a half-space.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from fraclap.checks import Array
from fraclap.features.goals import Goal
from fraclap.features.search import Findings
from fraclap.problems.problem import Problem
from fraclap.walk.drawn_jump import DrawnJump
from fraclap.walk.goal_scores import GoalScores
from fraclap.walk.potentials import column_squares
from fraclap.walk.records import Given, Indices, Walkers
from fraclap.walk.uniforms import Keys, branched, uniform_rows

_DRAWS, _WALKS = 2, 3
_MOST_COPIES = 16
_LOG_LIGHT = np.log(0.5)
# In the goal's radii. Nearer than this, a walker is there.
_ARRIVED = 2.0


class _Swarm(NamedTuple):
    """`log_norms` are the prospects that a walker's weight is measured against: those of its first point."""

    x: Array
    rows: Indices
    log_weights: Array
    log_norms: Array
    streams: Keys

    def take(self, index: Indices | slice) -> "_Swarm":
        columns: list[Any] = [column[..., index] for column in self]
        return _Swarm(*columns)


class GoalWalks:
    """Each walk picks one goal: half of them by its mass, and half with equal chances."""

    def __init__(
        self, problem: Problem, found: Findings, jump: DrawnJump, read_g: Callable[[Array], Array]
    ) -> None:
        assert found.excess is not None
        self._problem, self._goals, self._jump = problem, found.goals, jump
        self._scorers = [GoalScores(problem, found.excess, goal, read_g) for goal in found.goals]
        self._chances = (
            special.softmax([goal.excess.log_mass for goal in found.goals]) + 1 / len(found.goals)
        ) / 2

    def scores(self, starts: Array, places: Indices, streams: Keys, given: Given) -> Array:
        """Walker i starts at column `places[i]` of `starts`."""
        uniforms = uniform_rows(branched(streams, _DRAWS), self._problem.d + 1, given)
        edges = np.cumsum(np.append(0, self._chances))
        picks = np.searchsorted(edges[1:-1], uniforms[0])
        uniforms[0] = np.clip((uniforms[0] - edges[picks]) / self._chances[picks], 0, 1 - 1e-16)
        scores, streams = np.zeros(len(places)), branched(streams, _WALKS)
        for pick in np.unique(picks):
            goal, rows = self._goals[pick], np.flatnonzero(picks == pick)
            x, log_weights = starts[:, places[rows]], np.full(len(rows), -np.log(self._chances[pick]))
            log_norms = log_weights + self._log_prospects(goal, x, -self._problem.domain.signed_distance(x.T))
            waiting = self._step(
                pick, _Swarm(x, rows, log_weights, log_norms, streams[rows]), uniforms[:, rows], scores
            )
            while waiting:
                swarm = waiting.pop()
                waiting += self._step(
                    pick, swarm, uniform_rows(branched(swarm.streams, _DRAWS), len(uniforms)), scores
                )
        return scores

    def _step(self, pick: int, swarm: _Swarm, uniforms: Array, scores: Array) -> list[_Swarm]:
        """Jumps once, adds to the scores, and returns the walkers that go on."""
        problem, goal, jump, x = self._problem, self._goals[pick], self._jump, swarm.x
        y, drawn = np.zeros(x.shape), np.zeros(len(swarm.rows), bool)
        if goal.centre is not None and not jump.is_the_only and problem.alpha < problem.d - 0.2:
            y += goal.centre[:, None]
            drawn = column_squares(x - y) > (_ARRIVED * goal.radius) ** 2
        centres, radii = jump.balls(x)
        landings, log_rises, streams = jump(x, y, centres, radii, drawn, swarm.streams)
        walkers = Walkers(x, centres, radii, radii, swarm.rows, swarm.streams)
        log_weights = swarm.log_weights - log_rises * drawn
        by_draws, by_exits = self._scorers[pick](walkers, landings, uniforms)
        np.add.at(
            scores,
            swarm.rows,
            by_draws * np.exp(swarm.log_weights) + by_exits * np.exp(np.minimum(log_weights, 700)),
        )
        if jump.is_the_only:
            return []
        depths = -problem.domain.signed_distance(landings.T)
        inside = np.flatnonzero(depths > problem.domain.resolution)
        swarm = _Swarm(landings, swarm.rows, log_weights, swarm.log_norms, streams).take(inside)
        swarm = _resampled(swarm, self._log_prospects(goal, swarm.x, depths[inside]))
        return [
            swarm.take(slice(first, first + jump.capacity))
            for first in range(0, len(swarm.rows), jump.capacity)
        ]

    def _log_prospects(self, goal: Goal, x: Array, depths: Array) -> Array:
        if goal.centre is None:
            return np.zeros(len(depths))
        squares = column_squares(x - goal.centre[:, None]) / goal.radius**2
        # On the goal itself, the boundary is no place to die.
        heights = depths / goal.radius + (squares < _ARRIVED**2)
        return self._problem.alpha / 2 * np.log(heights) - self._problem.d / 2 * np.log1p(squares)


def _resampled(swarm: _Swarm, log_prospects: Array) -> _Swarm:
    """Splits walkers whose weighted prospects have doubled, and keeps by chance those that have halved."""
    log_worth = swarm.log_weights + log_prospects - swarm.log_norms
    log_chances = np.minimum(log_worth - _LOG_LIGHT, 0)
    copies = np.maximum(np.exp(np.minimum(log_worth, np.log(_MOST_COPIES))).astype(np.int64), 1)
    swarm = swarm._replace(log_weights=swarm.log_weights - log_chances - np.log(copies))
    copies[np.log(uniform_rows(swarm.streams, 1)[0]) >= log_chances] = 0
    swarm = swarm.take(np.repeat(np.arange(len(copies)), copies))
    numbers = np.arange(len(swarm.rows)) - np.repeat(np.cumsum(copies) - copies, copies)
    return swarm._replace(streams=branched(swarm.streams ^ numbers.astype(np.uint64), _WALKS))
