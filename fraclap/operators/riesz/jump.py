"""The exit of the stable process from a ball, started anywhere in it: plain, and biased towards a point."""

import math

import numpy as np

from fraclap.checks import Array, Indices, Mask, power_of_two_below
from fraclap.geometry.arrays import kernel_array
from fraclap.geometry.domain import Domain
from fraclap.numerics.quantiles import log_odds_table, normal_table
from fraclap.numerics.streams import ALL_RANDOM, Given, Keys, advance, uniform_rows
from fraclap.operators.operator import Operator
from fraclap.operators.riesz import tiles
from fraclap.operators.riesz.newton_inversion import newton_radii
from fraclap.operators.steppers import (
    FARTHEST,
    Outcome,
    Reads,
    Walkers,
    column_squares,
    leaves_in_one_jump,
    rooms_of,
)
from fraclap.settings import Sampler

# A tile's numbers should fill no more than the first-level cache.
_TILE_COORDINATES, _TILE_RANGE = 2**13, (32, 512)


class RieszJump:
    """A `BallJump` for blocks of up to `capacity` walkers, with one thread's buffers."""

    def __init__(
        self, riesz: Operator, domain: Domain, sampler: Sampler, reads: Reads, capacity: int
    ) -> None:
        d, alpha, unused, rows = domain.d, riesz.order, np.zeros(0), _needed_rows(domain, sampler, reads)
        self._laws = tiles.Laws(
            alpha=alpha,
            kappa=riesz.mean_exit_time(1.0),
            margin=domain.resolution,
            rows=rows,
            antithetic=bool(sampler.variance_reduction),
            angles=sampler.directions == "angles",
            tile=power_of_two_below(np.clip(_TILE_COORDINATES / (d + 3), *_TILE_RANGE)),
            normal_table=normal_table(),
            polar_table=log_odds_table(0.5, (d - 1) / 2) if d > 1 else unused,
            exit_table=log_odds_table(alpha / 2, 1 - alpha / 2) if tiles.EXIT in rows else unused,
            depth_table=log_odds_table(d / 2, alpha / 2) if reads.varying_source else unused,
        )
        self.draws, self._d, self._reads = len(rows), d, reads
        self._newton = sampler.occupation == "newton" and reads.varying_source
        sides = 1 + self._laws.antithetic
        self._source_sides = sides * reads.varying_source
        self._branches = (tiles.EXIT in rows) * (sides if reads.varying_exterior else 1)
        self._memory = [np.empty(math.prod(shape)) for shape in self._shapes(capacity)]

    def __call__(self, walkers: Walkers, given: Given = ALL_RANDOM, longest: float = FARTHEST) -> Outcome:
        if self._newton:
            uniforms = uniform_rows(~walkers.streams, 1)[0]
            given = given._replace(source_radii=newton_radii(uniforms, self._d, self._laws.alpha))
        parts: list[Array] = [
            memory[: math.prod(shape)].reshape(shape)
            for memory, shape in zip(self._memory, self._shapes(len(walkers.places)), strict=True)
        ]
        outcome = Outcome(*parts)
        tiles.jump_block(self._laws, walkers, given, longest, outcome)
        return outcome

    def _shapes(self, n: int) -> list[tuple[int, ...]]:
        d, sources = self._d, self._source_sides * n
        exits, details = (self._branches, d, n), (3 * d + 3, n * self._reads.details)
        return [(n * self._reads.source,), (d, sources), (sources,), exits, (n,), (n,), details]


def _needed_rows(domain: Domain, sampler: Sampler, reads: Reads) -> Indices:
    """Lists the random numbers that a jump needs. A constant g in a ball, for one, needs no exit."""
    exits = reads.varying_exterior or not leaves_in_one_jump(domain, sampler)
    needed = {
        tiles.POLAR: domain.d > 1,
        tiles.EXIT: exits,
        tiles.DEPTH: reads.varying_source,
        tiles.FRACTION: reads.varying_source or reads.details,
        **dict.fromkeys(range(tiles.NORMALS, tiles.NORMALS + domain.d - 1), True),
        tiles.COIN: exits or not sampler.variance_reduction,
    }
    return np.array([row for row, is_needed in needed.items() if is_needed], dtype=np.int64)


class InvertedJump:
    """A `ConditionedJump`: Doob's h-transform with h = Φ = |x − y|^(α − d).

    Φ has the mean value property away from y, so the weights need no constant. An inversion about y (the
    Kelvin transform) turns such a jump into a plain one out of another ball.
    """

    def __init__(self, riesz: Operator, domain: Domain, capacity: int) -> None:
        # The centred walk's jumps are those that always need their landings.
        self._jump = RieszJump(riesz, domain, Sampler(walk="centred"), Reads(), capacity)
        self._half_power = (riesz.order - domain.d) / 2

    def __call__(
        self, x: Array, y: Array, centres: Array, radii: Array, drawn: Mask, streams: Keys
    ) -> tuple[Array, Array, Keys]:
        start, target = x[:, drawn], y[:, drawn]
        squares = np.maximum(column_squares(target - start), 1e-300)
        centres[:, drawn], radii[drawn] = _shrunk(start, target, squares, centres[:, drawn], radii[drawn])
        # The inversion keeps x where it is.
        magnification = squares / -rooms_of(target, centres[:, drawn], radii[drawn])
        images, image_radii = centres.copy(), radii.copy()
        images[:, drawn] = target + magnification * (centres[:, drawn] - target)
        image_radii[drawn] *= magnification
        walkers = Walkers(kernel_array(x), images, image_radii, radii, np.arange(len(radii)), streams)
        landings = self._jump(walkers).exits[0].copy()
        offsets = landings[:, drawn] - target
        landings[:, drawn] = target + offsets * (squares / np.maximum(column_squares(offsets), 1e-300))
        after, before = (np.log(np.maximum(column_squares(each - y), 1e-300)) for each in (landings, x))
        return landings, self._half_power * (after - before), advance(streams, self._jump.draws)


def _shrunk(x: Array, y: Array, squares: Array, centres: Array, radii: Array) -> tuple[Array, Array]:
    """Shrinks each ball about x until it reaches at most half way to y."""
    gaps = np.sqrt(squares)
    ahead = np.einsum("ki,ki->i", centres - x, y - x) / gaps
    reach = ahead + np.sqrt(ahead**2 + np.maximum(rooms_of(x, centres, radii), 0))
    shrinkage = gaps / np.maximum(2 * reach, gaps)
    return x + shrinkage * (centres - x), shrinkage * radii
