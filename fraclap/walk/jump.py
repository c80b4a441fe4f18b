"""One jump of a block of walkers: its random numbers, in buffers that are reused from block to block."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from fraclap.checks import Array
from fraclap.problems.problem import Constant, Problem
from fraclap.walk import kernel, laws, paper_laws
from fraclap.walk.settings import Sampler

Fill = Callable[[Array, NDArray[np.int64]], None]
"""Writes uniform numbers into the given rows of an array."""

# The rows of a jump's random numbers, in the order in which they deserve Sobol's best coordinates.
_POLAR, EXIT, _DEPTH, _FRACTION, _COIN, _NORMALS = range(6)


class Buffer:
    """Contiguous arrays of a fixed number of rows and any number of columns, all in the same memory."""

    def __init__(self, rows: int, capacity: int) -> None:
        self._rows = rows
        self._memory = np.empty(rows * capacity)

    def __call__(self, columns: int) -> Array:
        return self._memory[: self._rows * columns].reshape(self._rows, columns)


class Jump:
    """After `draw`, gives the block's source points and exits. Arrays are valid until the next `draw`."""

    def __init__(self, problem: Problem, sampler: Sampler, capacity: int) -> None:
        d, alpha = problem.d, problem.alpha
        self._d, self._alpha, self._sampler = d, alpha, sampler
        self._margin = problem.domain.resolution
        self.rows = needed_rows(problem, sampler)
        self._exit_table = laws.log_odds_table(alpha / 2, 1 - alpha / 2) if EXIT in self.rows else None
        self._draws = Buffer(_NORMALS + d - 1, capacity)
        self._directions, self._landings = Buffer(d, capacity), Buffer(d, capacity)
        self._scalars, self._lengths = Buffer(3, capacity), Buffer(4, capacity)

    def draw(self, x: Array, z: Array, radius: Array, fill: Fill) -> None:
        n, d = len(radius), self._d
        self.x, self.z, self.radius = x, z, radius
        self.theta, self.draws = self._directions(n), self._draws(n)
        self.b, self.room, self.jacobian = self._scalars(n)
        fill(self.draws, self.rows)
        if self._sampler.directions == "angles":
            self.theta[:] = paper_laws.angle_directions(self.draws[_NORMALS:])
            self.b[:], self.room[:] = 0, radius**2
        else:
            if d > 1:
                laws.invert(laws.log_odds_table(0.5, (d - 1) / 2), self.draws[_POLAR])
                laws.invert(laws.normal_table(), self.draws[_NORMALS:].reshape(-1))
            kernel.aim(z, radius, self.draws[_POLAR], self.draws[_NORMALS:], self.theta, self.b, self.room)
        if self._exit_table is not None:
            laws.invert(self._exit_table, self.draws[EXIT])

    @property
    def coin(self) -> Array:
        return self.draws[_COIN]

    @property
    def fraction(self) -> Array:
        return self.draws[_FRACTION]

    def source_lengths(self) -> Array:
        """See `kernel.source_lengths`. Call it once a jump; with variance reduction it sets `jacobian`."""
        depth, fraction = self.draws[_DEPTH], self.fraction
        if self._sampler.variance_reduction:
            kernel.favour_deep_sources(self.b, self.room, self._alpha, depth, self.jacobian)
        if self._sampler.occupation == "newton":
            # B′ = 1, so that U^{1/α} alone carries the radius.
            fraction = paper_laws.newton_radii(fraction, self._d, self._alpha) ** self._alpha
            depth[:] = -math.inf
        else:
            laws.invert(laws.log_odds_table(self._d / 2, self._alpha / 2), depth)
        out = self._lengths(len(depth))
        kernel.source_lengths(self.radius, self.b, self.room, depth, fraction, self._alpha, self._margin, out)
        return out

    def exit_lengths(self, longest: float = kernel.FARTHEST) -> Array:
        """See `kernel.exit_lengths`."""
        out = self._lengths(len(self.b))
        log_odds = self.draws[EXIT]
        kernel.exit_lengths(self.radius, self.b, self.room, log_odds, self.coin, self._margin, longest, out)
        return out

    def landing(self, lengths: Array, walkers: NDArray[np.intp] | None = None) -> Array:
        """Points of shape (n, d), for all walkers or some. Valid until the next call."""
        landing = self._landings(len(lengths) if walkers is None else len(walkers))
        if walkers is None:
            kernel.move(self.x, self.theta, lengths, landing)
        else:
            kernel.move_some(self.x, self.theta, lengths, walkers, landing)
        return landing.T


def needed_rows(problem: Problem, sampler: Sampler) -> NDArray[np.int64]:
    """Constant data need no random numbers: a constant g in a ball, for one, needs no exit."""
    varying_source = not isinstance(problem.f, Constant)
    exits = not (leaves_in_one_jump(problem, sampler) and isinstance(problem.g, Constant))
    needed = {
        _POLAR: problem.d > 1,
        EXIT: exits,
        _DEPTH: varying_source,
        _FRACTION: varying_source or bool(problem.poles),
        **dict.fromkeys(range(_NORMALS, _NORMALS + problem.d - 1), True),
        _COIN: exits or not sampler.variance_reduction,
    }
    return np.array([row for row, is_needed in needed.items() if is_needed], dtype=np.int64)


def leaves_in_one_jump(problem: Problem, sampler: Sampler) -> bool:
    return problem.domain.is_its_inscribed_ball and sampler.walk == "inscribed"
