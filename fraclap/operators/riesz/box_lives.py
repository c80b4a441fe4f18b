"""The whole life of X = W(S) in a box, compiled. docs/methods/walks.md derives it.

Each coordinate of W walks on intervals of its own. When one meets a face, S passes that level, and only the
coordinates whose intervals ended meanwhile are drawn. The others are drawn once, at the exit.
A life is a function of its uniform numbers, so a second run finds where X was earlier.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from fraclap.checks import Array, Indices
from fraclap.numerics.elementary import bits_of, borrowing, exp, expm1, kernel, log, power
from fraclap.numerics.quantiles import quantile
from fraclap.numerics.streams import Keys, advanced, subkey, uniform_of
from fraclap.operators.riesz.passage_steps import PassageLaws, bicubic, log_time_below

# A life's uniform numbers: those of its first passage, then d for the intervals, and d for the positions.
# `SPLIT` sets the time of the source where no duration is drawn.
OVERSHOOT, ACROSS, RETURN, SPLIT, GAMMA, ANGLE = range(6)
# A coordinate's state. Its interval reaches from `_CENTRE` to the nearer face, and lasts from `_BEGIN` to
# `_END`, in W's time since the last passage. The binary `_DIGITS` choose the sides: the face, if negative.
_CENTRE, _REACH, _BEGIN, _END, _DIGITS, _NORMAL, _OFFSET = range(7)
# A passage ends the life with a chance of at least a half, so no life has more.
_MOST_PASSAGES = 80
_TILE = 16  # The walkers whose columns are transposed together.
_AXIS_BITS = (1 << 12) - 1


class BoxLaws(NamedTuple):
    """`line` has the laws for d = 1, with exit times in place of their logarithms.

    The clock of a life is the sum of its passages' durations if it `is_timed`, and else of their levels^ρ.
    """

    line: PassageLaws
    lower: Array
    upper: Array
    is_timed: bool


@kernel
def live(
    laws: BoxLaws,
    x: Array,
    places: Indices,
    draws: Array,
    longest: float,
    exits: Array,
    spans: Array,
    streams: Keys,
    earlier: Array,
) -> tuple[Array, Array]:
    """Returns the clocks of lives from the columns `places` of x, and the scales of their last jumps.

    Fills `exits` with antithetic pairs, of shape (2, d, n), unless it is empty. Likewise `earlier`, of shape
    (d, 2, n), gets X after `spans`, or at a uniform share of a clock that is not timed.
    Numbers beyond the `draws` are hashed from the first. No jump is much longer than `longest`.
    """
    d, n, rho, head = len(x), len(places), laws.line.rho, 6 if laws.is_timed else 4
    clocks, lengths, record = np.empty(n), np.empty(n), np.empty((2, _MOST_PASSAGES))
    numbers, ends = np.empty((_TILE, head + 2 * d)), np.empty((_TILE, 4, d))
    start, own = np.empty((7, d)), np.empty((7, d))
    for first in range(0, n, _TILE):
        count = min(_TILE, n - first)
        for row in range(len(draws)):
            for j in range(count):
                numbers[j, row] = draws[row, first + j]
        for j in range(count):
            i, key = first + j, subkey(np.uint64(bits_of(numbers[j, ACROSS])), 0)
            for row in range(len(draws), head + 2 * d):
                numbers[j, row] = uniform_of(~key, row)
            if i == 0 or places[i] != places[i - 1]:
                for k in range(d):
                    start[_CENTRE, k] = x[k, places[i]]
            for k in range(d):
                start[_DIGITS, k], start[_NORMAL, k] = numbers[j, head + k], numbers[j, head + d + k]
                _enter(laws, start, k, 0.0, uniform_of(key, k))
            last, until = _MOST_PASSAGES - 1, np.inf
            for run in range(1 + len(earlier) // d):
                passages, overshoot = _run(laws, start, own, numbers, j, key, longest, last, until, record)
                if run or len(exits):
                    _place(laws, own, until if run else 0.0, ends, j, 2 * run)
                if run == 0:
                    clocks[i], lengths[i], last = record[1, passages], math.sqrt(overshoot), 0
                if run == 0 and len(earlier):
                    span = spans[i] if laws.is_timed else numbers[j, SPLIT] * clocks[i]
                    while last < passages and record[1, last] < span:
                        last += 1
                    span = max(span - (record[1, last - 1] if last else 0.0), 1e-300)
                    if laws.is_timed:
                        until = exp(log_time_below(laws.line, log(record[0, last]), span, streams[i]))
                    else:
                        until = power(span, 1 / rho)
                    until = min(until, record[0, last])
        for side in range(2):
            for k in range(d if len(exits) else 0):
                for j in range(count):
                    exits[side, k, first + j] = ends[j, side, k]
            for k in range(len(earlier)):
                for j in range(count):
                    earlier[k, side, first + j] = ends[j, 2 + side, k]
    return clocks, lengths


@borrowing
def _run(
    laws: BoxLaws,
    start: Array,
    own: Array,
    numbers: Array,
    j: int,
    key: Any,
    longest: float,
    last: int,
    until: float,
    record: Array,
) -> tuple[int, float]:
    """Runs a life to its exit, or to W's time `until` in passage number `last`.

    Records each passage's level and clock. Returns the number of the last passage, and its overshoot.
    """
    d, line, clock, passage = own.shape[1], laws.line, 0.0, 0
    for row in range(_OFFSET):
        for k in range(d):
            own[row, k] = start[row, k]
    key = advanced(key, d)
    while True:
        # Positive doubles are ordered like their bits, whose last ones can carry the axis.
        least = np.iinfo(np.int64).max
        for k in range(d):
            least = min(least, bits_of(own[_END, k]) & ~_AXIS_BITS | k)
        hit, key = least & _AXIS_BITS, advanced(key, 8)
        level = max(own[_END, hit], 1e-300)
        if passage == last and level >= until:
            return passage, 0.0
        if own[_DIGITS, hit] >= 0:
            own[_CENTRE, hit] -= own[_REACH, hit]
            _enter(laws, own, hit, level, uniform_of(key, 0))
            continue
        if passage:
            uniform, across, back = (
                uniform_of(key, OVERSHOOT),
                uniform_of(key, ACROSS),
                uniform_of(key, RETURN),
            )
        else:
            uniform, across, back = numbers[j, OVERSHOOT], numbers[j, ACROSS], numbers[j, RETURN]
        if laws.is_timed:
            # S stands at level / (1 + odds) before its jump, and overshoots by a Pareto multiple of the gap.
            odds = exp(quantile(line.split_table, uniform_of(key, SPLIT) if passage else numbers[j, SPLIT]))
            gamma = quantile(line.gamma_table, uniform_of(key, GAMMA) if passage else numbers[j, GAMMA])
            angle = quantile(
                line.biased_angle_table, uniform_of(key, ANGLE) if passage else numbers[j, ANGLE]
            )
            clock += exp(line.rho * (log(level) - log(1 + odds)) + (1 - line.rho) * gamma - angle)
            overshoot = level * (odds / (1 + odds)) * expm1(-log(uniform) / line.rho)
        else:
            clock += power(level, line.rho)
            overshoot = level * exp(quantile(line.split_table, uniform))
        overshoot, record[0, passage], record[1, passage] = min(overshoot, longest**2 / d), level, clock
        # The coordinate on the face moves on from there, outwards if `across` is large.
        own[_CENTRE, hit] += own[_REACH, hit]
        own[_NORMAL, hit] = across if own[_REACH, hit] > 0 else 1 - across
        own[_REACH, hit], own[_END, hit], stays = 0.0, level, passage < _MOST_PASSAGES - 1
        for k in range(d):
            own[_BEGIN, k] -= level + overshoot
            own[_END, k] = own[_END, k] - level - overshoot
            if own[_END, k] <= 0:
                free = math.sqrt(-2 * own[_END, k]) * quantile(line.normal_table, own[_NORMAL, k])
                own[_OFFSET, k] = free + (own[_REACH, k] if own[_DIGITS, k] < 0 else -own[_REACH, k])
                stays &= _is_inside(laws, k, own[_CENTRE, k] + own[_OFFSET, k])
        if not stays:
            return passage, overshoot
        for k in range(d):
            if own[_END, k] <= 0:
                key = advanced(key, 8)
                own[_CENTRE, k] += own[_OFFSET, k]
                own[_DIGITS, k], own[_NORMAL, k] = (
                    back if k == hit else uniform_of(key, 1),
                    uniform_of(key, 2),
                )
                _enter(laws, own, k, 0.0, uniform_of(key, 0))
        passage += 1


@borrowing
def _enter(laws: BoxLaws, own: Array, k: int, now: float, spare: float) -> None:
    """Begins an interval. If it ends on the face, the digits set its time, which Sobol points stratify."""
    below, above, digits = own[_CENTRE, k] - laws.lower[k], laws.upper[k] - own[_CENTRE, k], own[_DIGITS, k]
    reach = math.copysign(max(min(below, above), 0.0), below - above)
    own[_REACH, k], own[_BEGIN, k], own[_DIGITS, k] = reach, now, 2 * digits - 1
    own[_END, k] = now + reach**2 * quantile(laws.line.exit_table, 2 * digits if digits < 0.5 else spare)


@borrowing
def _place(laws: BoxLaws, own: Array, now: float, ends: Array, j: int, row: int) -> None:
    """Writes X and an equally likely partner: an exit to row 0 and the next, an earlier position to row 2."""
    table, margin, mirror_stays = laws.line.survivors, 2 * laws.line.margin, True
    free_until = math.exp(table.first + table.time_step)
    for k in range(own.shape[1]):
        if row or own[_END, k] > 0:
            normal, radius = quantile(laws.line.normal_table, own[_NORMAL, k]), abs(own[_REACH, k])
            time = max(now - own[_BEGIN, k], 0.0)
            if time <= free_until * radius**2:
                own[_OFFSET, k] = math.sqrt(2 * time) * normal
            else:
                scaled = (log(time / max(radius**2, 1e-100)) - table.first) / table.time_step
                share = bicubic(table.radii, scaled, abs(normal) / table.length_step + 1)
                own[_OFFSET, k] = math.copysign(radius * share, normal)
        mirror_stays &= _is_inside(laws, k, own[_CENTRE, k] - own[_OFFSET, k])
    for k in range(own.shape[1]):
        point, mirror = own[_CENTRE, k] + own[_OFFSET, k], own[_CENTRE, k] - own[_OFFSET, k]
        low, high = laws.lower[k], laws.upper[k]
        # The partner of an exit must leave too: else the coordinates that left are not mirrored.
        mirror = point if not row and mirror_stays and not _is_inside(laws, k, point) else mirror
        for side, y in enumerate((point, mirror)):
            # f is read clearly inside, and g clearly outside.
            if row:
                y = min(max(y, low + margin), high - margin)
            elif not _is_inside(laws, k, y):
                y = min(y, low - margin) if y - low < high - y else max(y, high + margin)
            ends[j, row + side, k] = y


@borrowing
def _is_inside(laws: BoxLaws, k: int, y: float) -> bool:
    return min(y - laws.lower[k], laws.upper[k] - y) > laws.line.margin
