"""Sets up the jumps of a problem: their laws, and buffers that are reused from block to block."""

import math

import numpy as np

from fraclap.checks import Array
from fraclap.problems.problem import Constant, Problem, is_zero, poles_of_g
from fraclap.walk import laws, paper_laws, records
from fraclap.walk.jump_steps import FARTHEST
from fraclap.walk.records import Given, Indices, Laws, Outcome, Walkers
from fraclap.walk.settings import Sampler
from fraclap.walk.tasks import power_of_two_below
from fraclap.walk.tiles import jump_block
from fraclap.walk.uniforms import fill_random

ALL_RANDOM = Given(np.zeros((0, 0), np.uint16), 0, np.zeros(0, np.uint64), np.zeros(0), np.zeros(0))

_TILE_COORDINATES = 2**13
_TILE_RANGE = (32, 512)


class Jump:
    """Jumps blocks of up to `capacity` walkers. An outcome is valid until the next call."""

    def __init__(self, problem: Problem, sampler: Sampler, capacity: int) -> None:
        d, alpha, rows = problem.d, problem.alpha, needed_rows(problem, sampler)
        unused = np.zeros(0)
        self.laws = Laws(
            alpha=alpha,
            kappa=laws.mean_exit_time(d, alpha),
            margin=problem.domain.resolution,
            rows=rows,
            paired=bool(sampler.variance_reduction),
            angles=sampler.directions == "angles",
            tile=power_of_two_below(np.clip(_TILE_COORDINATES / (d + 3), *_TILE_RANGE)),
            normal_table=laws.normal_table(),
            polar_table=laws.log_odds_table(0.5, (d - 1) / 2) if d > 1 else unused,
            exit_table=laws.log_odds_table(alpha / 2, 1 - alpha / 2) if records.EXIT in rows else unused,
            depth_table=laws.log_odds_table(d / 2, alpha / 2) if records.DEPTH in rows else unused,
        )
        self._d, self._newton = d, sampler.occupation == "newton" and records.DEPTH in rows
        sides = 1 + self.laws.paired
        self._has_source = not is_zero(problem.f)
        self._source_sides = sides * (records.DEPTH in rows)
        self._branches = (records.EXIT in rows) * (1 if isinstance(problem.g, Constant) else sides)
        self._has_details = treats_poles(problem, sampler)
        self._memory = [np.empty(math.prod(shape)) for shape in self._shapes(capacity)]

    def __call__(self, walkers: Walkers, given: Given = ALL_RANDOM, longest: float = FARTHEST) -> Outcome:
        n = len(walkers.places)
        if self._newton:
            uniforms = np.empty((1, n))
            fill_random(uniforms, np.arange(1), ~walkers.streams)
            given = given._replace(
                source_radii=paper_laws.newton_radii(uniforms[0], self._d, self.laws.alpha)
            )
        parts: list[Array] = [
            memory[: math.prod(shape)].reshape(shape)
            for memory, shape in zip(self._memory, self._shapes(n), strict=True)
        ]
        outcome = Outcome(*parts)
        jump_block(self.laws, walkers, given, longest, outcome)
        return outcome

    def _shapes(self, n: int) -> list[tuple[int, ...]]:
        d, sources = self._d, self._source_sides * n
        exits, details = (self._branches, d, n), (3 * d + 3, n * self._has_details)
        return [(n * self._has_source,), (d, sources), (sources,), exits, (n,), (n,), details]


def needed_rows(problem: Problem, sampler: Sampler) -> Indices:
    """Lists the random numbers that a jump needs. A constant g in a ball, for one, needs no exit."""
    varying_source = not isinstance(problem.f, Constant)
    exits = not (leaves_in_one_jump(problem, sampler) and isinstance(problem.g, Constant))
    needed = {
        records.POLAR: problem.d > 1,
        records.EXIT: exits,
        records.DEPTH: varying_source,
        records.FRACTION: varying_source or treats_poles(problem, sampler),
        **dict.fromkeys(range(records.NORMALS, records.NORMALS + problem.d - 1), True),
        records.COIN: exits or not sampler.variance_reduction,
    }
    return np.array([row for row, is_needed in needed.items() if is_needed], dtype=np.int64)


def balls_around(problem: Problem, sampler: Sampler, points: Array) -> tuple[Array, Array]:
    """Returns the centres and radii of the balls that walkers at these points jump out of."""
    if sampler.walk == "centred":
        return points, -problem.domain.signed_distance(points)
    return problem.domain.inscribed_ball(points)


def leaves_in_one_jump(problem: Problem, sampler: Sampler) -> bool:
    return problem.domain.is_its_inscribed_ball and sampler.walk == "inscribed"


def treats_poles(problem: Problem, sampler: Sampler) -> bool:
    return bool(poles_of_g(problem) and sampler.variance_reduction) and not isinstance(problem.g, Constant)
