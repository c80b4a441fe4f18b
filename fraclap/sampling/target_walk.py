"""Scores the narrow peaks of g (its excess), each on a small exterior set (a target), by separate walks.

Plain walks rarely reach a small target at the boundary. So jumps are biased towards it, under a weight window
with the importance depth^(α/2) / distance^d, as for a half-space.
"""

import threading
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import special

from fraclap.analysis.exterior_targets import ExteriorTarget
from fraclap.analysis.search import Findings
from fraclap.checks import Array, Indices
from fraclap.numerics.streams import Given, Keys, branched, uniform_rows
from fraclap.operators.steppers import Walkers, column_squares
from fraclap.problems.problem import Problem
from fraclap.sampling.driver import Block, Moved, roulette
from fraclap.sampling.green_walk import SideWalk
from fraclap.sampling.target_scores import TargetScores
from fraclap.settings import Sampler

_DRAWS, _WALKS = 2, 3
# The weight window, in weight × importance: roulette below the floor; from 2 on, splitting, up to this cap.
_FLOOR, _MOST_COPIES = 0.5, 16
# In target radii: nearer than this, jumps are no longer biased. Towards a hole they are, right up to it.
_ARRIVED = 2.0


class TargetWalks(SideWalk):
    """Walks that each pick one target: half of them in proportion to its mass, and half uniformly.

    A walker's state is x, its log weight, and the logarithm of weight times importance at its start.
    """

    def __init__(
        self,
        problem: Problem,
        sampler: Sampler,
        found: Findings,
        read_g: Callable[[Array], Array],
        cancelled: threading.Event | None,
    ) -> None:
        assert found.excess is not None
        super().__init__(problem, sampler, problem.d + 2, cancelled)
        self._targets = found.targets
        self._scorers = [TargetScores(problem, found.excess, target, read_g) for target in found.targets]
        by_mass = special.softmax([target.excess.log_mass for target in found.targets])
        self._chances = (by_mass + 1 / len(by_mass)) / 2

    def scores(self, starts: Array, places: Indices, streams: Keys, given: Given) -> Array:
        """Returns a score for each walker. Walker i starts at column `places[i]` of `starts`."""
        uniforms = uniform_rows(branched(streams, _DRAWS), self._problem.d + 1, given)
        edges = np.cumsum(np.append(0, self._chances))
        picks = np.searchsorted(edges[1:-1], uniforms[0])
        uniforms[0] = np.clip((uniforms[0] - edges[picks]) / self._chances[picks], 0, 1 - 1e-16)
        scores, streams = np.zeros(len(places)), branched(streams, _WALKS)
        for pick in np.unique(picks):
            rows, step = np.flatnonzero(picks == pick), partial(self._step, pick, scores)
            x, log_weights = starts[:, places[rows]], np.full(len(rows), -np.log(self._chances[pick]))
            depths = -self._problem.domain.signed_distance(x.T)
            state = np.vstack(
                [x, log_weights, log_weights + self._log_importance(self._targets[pick], x, depths)]
            )
            self._driver.drive([step(Block(state, streams[rows], rows), uniforms[:, rows])], step)
        return scores

    def _step(self, pick: int, scores: Array, block: Block, uniforms: Array | None = None) -> Moved:
        problem = self._problem
        target = self._targets[pick]
        x = block.state[:-2]
        log_weights, log_norms = block.state[-2:]
        if uniforms is None:
            uniforms = uniform_rows(branched(block.streams, _DRAWS), problem.d + 1)
        y, drawn = np.zeros(x.shape), np.zeros(x.shape[1], bool)
        if target.centre is not None and not self._is_one_jump and problem.operator.order < problem.d - 0.2:
            y += target.centre[:, None]
            drawn = column_squares(x - y) > ((1 if target.clearance else _ARRIVED) * target.radius) ** 2
        centres, radii = self._balls(x)
        landings, log_rises, streams = self._jump(x, y, centres, radii, drawn, block.streams)
        self.jumps, later = self.jumps + len(radii), log_weights - log_rises * drawn
        walkers = Walkers(x, centres, radii, radii, block.slots, block.streams)
        by_draws, by_exits = self._scorers[pick](walkers, landings, uniforms)
        np.add.at(
            scores, block.slots, by_draws * np.exp(log_weights) + by_exits * np.exp(np.minimum(later, 700))
        )
        if self._is_one_jump:
            return block, np.zeros(len(radii), bool)
        depths = -problem.domain.signed_distance(landings.T)
        inside = np.flatnonzero(depths > problem.domain.resolution)
        block = Block(np.vstack([landings, later, log_norms]), streams, block.slots).take(inside)
        block = _windowed(block, self._log_importance(target, block.state[:-2], depths[inside]))
        return block, np.ones(len(block.slots), bool)

    def _log_importance(self, target: ExteriorTarget, x: Array, depths: Array) -> Array:
        if target.centre is None:
            return np.zeros(len(depths))
        squares = column_squares(x - target.centre[:, None]) / target.radius**2
        # At the target itself, nearness to the boundary is no loss.
        heights, falls = depths / target.radius + (squares < _ARRIVED**2), np.log1p(squares)
        if target.clearance:
            # As the Green function, which about a hole is that of free space.
            falls = np.log(squares := np.maximum(squares, 1))
            heights = heights * np.minimum(np.sqrt(squares), target.clearance)
        return self._problem.operator.boundary_exponent * np.log(heights) - self._problem.d / 2 * falls


def _windowed(block: Block, log_importance: Array) -> Block:
    """Splits walkers whose weighted importance has doubled, and plays roulette with those where it halved."""
    log_worth = block.state[-2] + log_importance - block.state[-1]
    worth = np.minimum(np.exp(np.minimum(log_worth, 700)), _MOST_COPIES)
    survives = roulette(worth, _FLOOR, uniform_rows(block.streams, 1)[0]) > 0
    copies = np.maximum(worth.astype(np.int64), 1) * survives
    block.state[-2] += np.maximum(np.log(_FLOOR) - log_worth, 0) - np.log(np.maximum(copies, 1))
    block = block.take(np.repeat(np.arange(len(copies)), copies))
    numbers = np.arange(len(block.slots)) - np.repeat(np.cumsum(copies) - copies, copies)
    return block._replace(streams=branched(block.streams ^ numbers.astype(np.uint64), _WALKS))
