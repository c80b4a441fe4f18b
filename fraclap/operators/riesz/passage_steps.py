"""Compiled draws of subordinated Brownian motion X = W(S), where S is stable of index ρ = α/2.

W stays in a ball of the domain until a level σ. So X stays there until S passes σ, which has an exact law.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from fraclap.checks import Array
from fraclap.numerics.elementary import exp, expm1, inlined, kernel, log, log1p, subroutine
from fraclap.numerics.quantiles import invert, log_odds_table, normal_table, quantile
from fraclap.numerics.streams import Keys, uniform_of
from fraclap.operators import brownian, subordinator
from fraclap.operators.steppers import FARTHEST

MOST_DIMENSIONS_OF_EXITS = 20
"""Up to here the level is W's true exit time from the centred ball. Beyond, W is just unlikely to leave."""

UNSEEN_EXPONENT = 18.0
"""W leaves before such a level with a chance below e to minus this."""

# The rows of a step's random numbers, in the order in which they deserve Sobol's best coordinates.
LEVEL, SPLIT, GAMMA, ANGLE, OVERSHOOT, NORMALS = range(6)


class PassageLaws(NamedTuple):
    """The tables that all steps share. The last two are empty where the level is not a true exit time."""

    rho: float
    margin: float
    normal_table: Array
    split_table: Array
    gamma_table: Array
    angle_table: Array
    biased_angle_table: Array
    exit_table: Array
    survivors: brownian.Survivors

    @classmethod
    def of(cls, d: int, alpha: float, margin: float) -> "PassageLaws":
        index, exits = alpha / 2, d <= MOST_DIMENSIONS_OF_EXITS
        return cls(
            index,
            margin,
            normal_table(),
            log_odds_table(index, 1 - index),
            subordinator.log_gamma_table(2 - index),
            subordinator.kanter_table(index),
            subordinator.biased_kanter_table(index),
            brownian.log_exit_time_table(d) if exits else np.zeros(0),
            brownian.survivors(d) if exits else brownian.NO_SURVIVORS,
        )


@kernel
def step(
    laws: PassageLaws, x: Array, centres: Array, radii: Array, draws: Array, landing: Array
) -> tuple[Array, Array]:
    """Fills `landing` with X just after the passage, and returns log σ and how long the passage took."""
    d, n, exits = x.shape[0], x.shape[1], len(laws.exit_table) > 0
    log_level, lengths, durations = draws[LEVEL], draws[OVERSHOOT], draws[GAMMA]
    for row in range(NORMALS, len(draws)):
        invert(laws.normal_table, draws[row])
    if exits:
        invert(laws.exit_table, log_level)
        for i in range(n):
            log_level[i] += 2 * log(radii[i])
    else:
        _safe_levels(x, centres, radii, log_level)
    pass_levels(laws, log_level, draws, FARTHEST**2 / (8 * d))
    if not exits:
        for i in range(n):
            lengths[i] += exp(log_level[i])
    for k in range(d):
        start, end, normal = x[k], landing[k], draws[NORMALS + k]
        for i in range(n):
            end[i] = start[i] + np.sqrt(2 * lengths[i]) * normal[i]
    if exits:
        norms = np.sqrt(squared_lengths(draws[NORMALS + d :]))
        for k in range(d):
            end, normal = landing[k], draws[NORMALS + d + k]
            for i in range(n):
                end[i] += radii[i] / norms[i] * normal[i]
    return log_level, durations


@subroutine
def pass_levels(laws: PassageLaws, log_level: Array, draws: Array, longest: float) -> None:
    """Turns the row `OVERSHOOT` into how far S overshoots each level, and `GAMMA` into how long it takes."""
    n, index = len(log_level), laws.rho
    odds, angle, lengths, durations = (
        draws[SPLIT, :n],
        draws[ANGLE, :n],
        draws[OVERSHOOT, :n],
        draws[GAMMA, :n],
    )
    invert(laws.split_table, odds)
    invert(laws.gamma_table, durations)
    invert(laws.biased_angle_table, angle)
    for i in range(n):
        # S stands at σ / (1 + e^odds) before its jump, which overshoots σ by a Pareto multiple of the gap.
        shared = log_level[i] - log1p(exp(-abs(odds[i])))
        durations[i] = exp(index * (shared - max(odds[i], 0.0)) + (1 - index) * durations[i] - angle[i])
        odds[i] = shared + min(odds[i], 0.0)
    for i in range(n):
        growth = -log(lengths[i]) / index
        lengths[i] = min(exp(odds[i] + growth) * -expm1(-growth), longest)


@kernel
def _safe_levels(x: Array, centres: Array, radii: Array, out: Array) -> None:
    """Writes the logarithms of times before which W is very unlikely to leave its ball.

    By Doob's inequality and Birgé's bound of the noncentral χ², W leaves before variance v with a chance
    below e^−L if R² = |z|² + vd + 2√(L(v²d + 2v|z|²)) + 2Lv, where z is its start from the centre.
    """
    d, offsets = len(x), squared_lengths(x - centres)
    slope = d + 2 * UNSEEN_EXPONENT
    for i in range(len(out)):
        shift = np.sqrt(offsets[i]) / radii[i]
        room = max((1 - shift) * (1 + shift), 1e-16)
        half = slope * room + 4 * UNSEEN_EXPONENT * shift**2
        root = np.sqrt(half**2 - (slope**2 - 4 * UNSEEN_EXPONENT * d) * room**2)
        out[i] = log((room * radii[i]) ** 2 / (2 * (half + root)))


@subroutine
def squared_lengths(vectors: Array) -> Array:
    squares = np.zeros(vectors.shape[1])
    for k in range(len(vectors)):
        row = vectors[k]
        for i in range(len(squares)):
            squares[i] += row[i] * row[i]
    return squares


@kernel
def brownian_positions(
    laws: PassageLaws,
    x: Array,
    centres: Array,
    radii: Array,
    rows: np.ndarray,
    log_times: Array,
    draws: Array,
) -> None:
    """Turns uniform `draws` into W at those times, from the columns `rows` of x, given that it stayed."""
    for k in range(len(draws)):
        invert(laws.normal_table, draws[k])
    squares, factors = squared_lengths(draws), np.empty(len(rows))
    for i in range(len(rows)):
        factors[i] = math.sqrt(2) * exp(log_times[i] / 2)
    if len(laws.exit_table):
        table, scaled = laws.survivors, np.empty(len(rows))
        for i in range(len(rows)):
            scaled[i] = (log_times[i] - 2 * log(radii[rows[i]]) - table.first) / table.time_step
        for i in range(len(rows)):
            if scaled[i] > 1:
                length = np.sqrt(squares[i])
                radius = bicubic(table.radii, scaled[i], length / table.length_step + 1)
                factors[i] = radii[rows[i]] * radius / length
    squares[:] = 0
    for k in range(len(draws)):
        for i in range(len(rows)):
            draws[k, i] = x[k, rows[i]] + factors[i] * draws[k, i]
            squares[i] += (draws[k, i] - centres[k, rows[i]]) ** 2
    for i in range(len(rows)):
        # The data may not be read outside, where rounding or an unseen exit can lead.
        if np.sqrt(squares[i]) > radii[rows[i]] - 2 * laws.margin:
            for k in range(len(draws)):
                draws[k, i] = x[k, rows[i]]


@inlined
def _cubic_weights(place: float, size: int) -> tuple[Any, tuple[float, float, float, float]]:
    place = min(place, size - 2.0)
    first = min(int(place), size - 3) - 1
    a = place - first
    b, c, e = a - 1, a - 2, a - 3
    return np.uint64(first), (b * c * e * (-1 / 6), a * c * e / 2, -a * b * e / 2, a * b * c * (1 / 6))


@inlined
def bicubic(table: Array, row: float, column: float) -> float:
    top, down = _cubic_weights(row, table.shape[0])
    left, across = _cubic_weights(column, table.shape[1])
    total = 0.0
    for i in range(4):
        line = 0.0
        for j in range(4):
            line += across[j] * table[top + np.uint64(i), left + np.uint64(j)]
        total += down[i] * line
    return total


@kernel
def log_times_below(laws: PassageLaws, log_levels: Array, spans: Array, streams: Keys) -> Array:
    log_times = np.empty(len(spans))
    for i in range(len(spans)):
        log_times[i] = log_time_below(laws, log_levels[i], spans[i], streams[i])
    return log_times


@inlined
def log_time_below(laws: PassageLaws, log_level: float, span: float, stream: Any) -> float:
    """Draws log S at the end of the span, given that S has not passed its level by then.

    S = (span / Y)^{1/ρ}, so Y has a least value, and so has E given φ. Only φ is drawn by rejection.
    """
    index, draw = laws.rho, 0
    bound = log(max(span, 1e-300)) - index * log_level
    floor = exp((bound + index * log(index)) / (1 - index)) * (1 - index)
    while True:
        angle = quantile(laws.angle_table, uniform_of(stream, draw + 1))
        least, draw = exp((bound + angle) / (1 - index)), draw + 2
        # So large a floor can only come from rounding, and rejection would never end.
        if not (uniform_of(stream, draw) > exp(floor - least) and floor < 1e4):
            return log_level + (bound + angle - (1 - index) * log(least - log(uniform_of(stream, 0)))) / index
