"""The whole life of X = W(S) in a box, compiled for a tile of walkers. docs/methods/walks.md derives it.

Each coordinate of W walks on intervals of its own. When one meets a face, S passes that level, and only the
coordinates whose intervals ended meanwhile are drawn. The others are drawn once, at the exit.
A life is a function of its uniform numbers, so a second run finds where X was earlier.
Loops run over lists of walkers, which are filtered without branches: those would be mispredicted.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from fraclap.checks import MAX_DIMENSION, Array, Indices
from fraclap.numerics.elementary import bits_of, borrowing, exp, float_of, inlined, kernel, log, subroutine
from fraclap.numerics.quantiles import invert, quantile
from fraclap.numerics.streams import Keys, advanced, subkey, uniform_of
from fraclap.operators.riesz import passage_steps as steps

# A life's uniform numbers are those of its first passage, and d each for the sides, times and positions.
# The passage's fill these rows of its work. The second and third move the coordinate that met the face.
# Where no duration is drawn, the fourth sets the time of the source.
_ROWS = (steps.OVERSHOOT, steps.NORMALS, steps.NORMALS + 1, steps.SPLIT, steps.GAMMA, steps.ANGLE)
# A coordinate's state. Its interval reaches from `_CENTRE` to the nearer face, and lasts from `_BEGIN` to
# `_END`, in W's time since the last passage. The binary `_DIGITS` choose the sides: the face, if negative.
_CENTRE, _REACH, _BEGIN, _END, _DIGITS, _NORMAL, _OFFSET = range(7)
# A walker's state. S overshoots `_LEVEL` by `_EXCESS`. A second run stops at `_UNTIL` in passage `_LAST`.
_LEVEL, _EXCESS, _CLOCK, _LAST, _UNTIL, _SCRATCH = range(6)
# A passage ends the life with a chance of at least a half, so no life has more.
_MOST_PASSAGES = 80
# An axis is kept in these last bits of a time, so that a minimum without branches finds both.
_AXIS_BITS = 2 ** MAX_DIMENSION.bit_length() - 1


class BoxLaws(NamedTuple):
    """`line` has the laws for d = 1, with exit times in place of their logarithms.

    The clock of a life is the sum of its passages' durations if it `is_timed`, and else of their levels^ρ.
    """

    line: steps.PassageLaws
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

    Fills `exits` with antithetic pairs, of shape (d, 2, n), unless it is empty. Likewise `earlier` gets X
    after `spans`, or at a uniform share of a clock that is not timed.
    Numbers beyond the `draws` are hashed. No jump is much longer than `longest`.
    """
    d, total, head = len(x), len(places), 6 if laws.is_timed else 4
    # The state should stay in the cache, where rows a power of two apart would evict each other.
    tile = 96 if d <= 32 else 32
    clocks, lengths, memory = np.empty(total), np.empty(total), np.empty(7 * d * tile)
    record, lists = np.empty((_MOST_PASSAGES, 2, tile)), np.empty((4, tile), np.uint64)
    for first in range(0, total, tile):
        n = min(tile, total - first)
        own, walker, keys = memory[: 7 * d * n].reshape(7, d, n), np.full((7, n), np.inf), lists[3, :n]
        numbers = np.empty((head, n))
        for run in range(1 + len(earlier) // d):
            for j in range(n):
                keys[j] = subkey(np.uint64(bits_of(draws[1, first + j])), 0)
            for row in range(head):
                _draw(draws, row, first, keys, numbers[row])
            for k in range(d):
                for j in range(n):
                    own[_CENTRE, k, j] = x[k, np.uint64(places[first + j])]
                _draw(draws, head + k, first, keys, own[_DIGITS, k])
                _draw(draws, head + d + k, first, keys, own[_END, k])
                _draw(draws, head + 2 * d + k, first, keys, own[_NORMAL, k])
            _begin(laws, own)
            _run(laws, own, walker, numbers, lists, longest, record)
            if run or len(exits):
                invert(laws.line.normal_table, own[_NORMAL].ravel())
                _place(laws, own, walker, lists[0], earlier if run else exits, first, run == 0)
            for j in range(0 if run else n):
                clocks[first + j], lengths[first + j] = walker[_CLOCK, j], math.sqrt(walker[_EXCESS, j])
            for j in range(n if len(earlier) and not run else 0):
                clock, last, before = walker[_CLOCK, j], 0, 0.0
                span = min(spans[first + j], clock) if laws.is_timed else numbers[3, j] * clock
                while record[last, 1, j] < span:
                    last, before = last + 1, record[last, 1, j]
                level, until = record[last, 0, j], log(max(span - before, 1e-300)) / laws.line.rho
                if laws.is_timed:
                    until = steps.log_time_below(laws.line, log(level), span - before, streams[first + j])
                walker[_LAST, j], walker[_UNTIL, j] = last, min(exp(until), level)
    return clocks, lengths


@borrowing
def _draw(draws: Array, row: int, first: int, keys: Keys, out: Array) -> None:
    given = draws[min(row, len(draws) - 1), first:]
    for j in range(len(out)):
        out[j] = given[j] if row < len(draws) else uniform_of(~keys[j], row)


@subroutine
def _begin(laws: BoxLaws, own: Array) -> None:
    """Does what `_enter` does, for all coordinates. `_END` has the spare numbers."""
    begins, ends, digits = own[_BEGIN].ravel(), own[_END].ravel(), own[_DIGITS].ravel()
    for m in range(len(ends)):
        spare, doubled = ends[m], 2 * digits[m]
        begins[m], ends[m], digits[m] = 0, doubled if doubled < 1 else spare, doubled - 1
    invert(laws.line.exit_table, ends)
    for k in range(own.shape[1]):
        low, high = laws.lower[k], laws.upper[k]
        for j in range(own.shape[2]):
            own[_REACH, k, j] = reach = _reach(low, high, own[_CENTRE, k, j])
            own[_END, k, j] *= reach * reach


@borrowing
def _enter(laws: BoxLaws, own: Array, k: Any, j: Any, now: float, spare: float) -> None:
    """Begins an interval. If it ends on the face, the digits set its time, which Sobol points stratify."""
    reach, digits = _reach(laws.lower[k], laws.upper[k], own[_CENTRE, k, j]), own[_DIGITS, k, j]
    own[_REACH, k, j], own[_BEGIN, k, j], own[_DIGITS, k, j] = reach, now, 2 * digits - 1
    own[_END, k, j] = now + reach**2 * quantile(laws.line.exit_table, 2 * digits if digits < 0.5 else spare)


@subroutine
def _run(
    laws: BoxLaws, own: Array, walker: Array, numbers: Array, lists: Keys, longest: float, record: Array
) -> None:
    """Runs lives to their exits or their stops, and records each passage's level and clock."""
    d, n, line = own.shape[1], own.shape[2], laws.line
    alive, hits, keys, work = lists[0], lists[2], lists[3], np.empty((7, n))
    for j in range(n):
        alive[j], walker[_CLOCK, j], walker[_EXCESS, j] = j, 0, 0
    for passage in range(_MOST_PASSAGES):
        n = _reach_faces(laws, own, walker, lists, n, passage)
        if not n:
            return
        for row in range(len(numbers)):
            for i in range(n):
                work[_ROWS[row], i] = uniform_of(keys[alive[i]], row) if passage else numbers[row, alive[i]]
        levels, excess, times = work[steps.LEVEL, :n], work[steps.OVERSHOOT, :n], work[steps.GAMMA]
        for i in range(n):
            levels[i] = walker[_LEVEL, alive[i]]
        for i in range(n):
            levels[i] = log(levels[i])
        if laws.is_timed:
            steps.pass_levels(line, levels, work, np.inf)
        else:
            invert(line.split_table, excess)
            for i in range(n):
                excess[i], times[i] = exp(levels[i] + excess[i]), exp(line.rho * levels[i])
        for i in range(n):
            j, k = alive[i], hits[alive[i]]
            walker[_EXCESS, j] = min(excess[i], longest**2 / d)
            walker[_CLOCK, j] += times[i]
            record[passage, 0, j], record[passage, 1, j] = walker[_LEVEL, j], walker[_CLOCK, j]
            # The coordinate on the face moves on from there, outwards if its number is large.
            own[_NORMAL, k, j] = 0.5 + math.copysign(1, own[_REACH, k, j]) * (work[steps.NORMALS, i] - 0.5)
            own[_CENTRE, k, j], own[_REACH, k, j] = own[_CENTRE, k, j] + own[_REACH, k, j], 0
            own[_END, k, j], own[_DIGITS, k, j] = walker[_LEVEL, j], work[steps.NORMALS + 1, i]
        count = 0
        for i in range(n):
            alive[count] = alive[i]
            count += work[steps.NORMALS, i] < 0.5
        n = _land(laws, own, walker, lists, count)


@borrowing
def _reach_faces(laws: BoxLaws, own: Array, walker: Array, lists: Keys, n: int, passage: int) -> int:
    """Moves the first n living walkers to their next faces, and returns how many did not stop before."""
    alive, moving, hits, keys, count = lists[0], lists[1], lists[2], lists[3], n
    for i in range(n):
        moving[i] = alive[i]
    while count:
        waiting, count = count, 0
        for i in range(waiting):
            j, least = moving[i], np.inf
            for axis in range(own.shape[1]):
                least = min(least, float_of(bits_of(own[_END, axis, j]) & ~_AXIS_BITS | axis))
            hit = np.uint64(bits_of(least) & _AXIS_BITS)
            hits[j], keys[j], moving[count] = hit, advanced(keys[j], 8), j
            until = walker[_UNTIL, j] if passage == walker[_LAST, j] else np.inf
            walker[_LEVEL, j] = min(max(own[_END, hit, j], 1e-300), until)
            count += (own[_DIGITS, hits[j], j] >= 0) & (walker[_LEVEL, j] < until)
        for i in range(count):
            j, k = moving[i], hits[moving[i]]
            own[_CENTRE, k, j] -= own[_REACH, k, j]
            _enter(laws, own, k, j, walker[_LEVEL, j], uniform_of(keys[j], 0))
    for i in range(n):
        j = alive[count] = alive[i]
        count += passage < walker[_LAST, j]
    return count


@borrowing
def _land(laws: BoxLaws, own: Array, walker: Array, lists: Keys, n: int) -> int:
    """Draws the coordinates whose intervals S has passed. Restarts and counts the walkers that stay."""
    alive, hits, keys, low, high, count = lists[0], lists[2], lists[3], laws.lower, laws.upper, 0
    for i in range(n):
        j, stays = alive[i], True
        level, excess = walker[_LEVEL, j], walker[_EXCESS, j]
        for k in range(own.shape[1]):
            lag = level - own[_END, k, j] + excess
            if lag >= 0:
                normal = quantile(laws.line.normal_table, own[_NORMAL, k, j])
                own[_OFFSET, k, j] = _beyond(own[_REACH, k, j], own[_DIGITS, k, j], lag, normal)
                stays &= _depth(low[k], high[k], own[_CENTRE, k, j] + own[_OFFSET, k, j]) > laws.line.margin
        for k in range(own.shape[1] * stays):
            own[_BEGIN, k, j] -= level + excess
            own[_END, k, j] = own[_END, k, j] - level - excess
            if own[_END, k, j] <= 0:
                keys[j] = advanced(keys[j], 8)
                own[_CENTRE, k, j] += own[_OFFSET, k, j]
                own[_NORMAL, k, j] = uniform_of(keys[j], 1)
                own[_DIGITS, k, j] = own[_DIGITS, k, j] if k == hits[j] else uniform_of(keys[j], 2)
                _enter(laws, own, k, j, 0.0, uniform_of(keys[j], 0))
        alive[count], walker[_EXCESS, j] = j, 0.0 if stays else excess
        count += stays
    return count


@borrowing
def _place(
    laws: BoxLaws, own: Array, walker: Array, chosen: Keys, out: Array, first: int, is_exit: bool
) -> None:
    """Writes X and an equally likely partner: clearly outside if it is an exit, and else clearly inside."""
    table, margin, n = laws.line.survivors, laws.line.margin, own.shape[2]
    rows, mirror_depths = walker[_SCRATCH], walker[_SCRATCH + 1]
    for k in range(own.shape[1]):
        low, high, count = laws.lower[k], laws.upper[k], 0
        for j in range(n):
            level, excess, reach = walker[_LEVEL, j], walker[_EXCESS, j], own[_REACH, k, j]
            lag, age = level - own[_END, k, j] + excess, level - own[_BEGIN, k, j] + excess
            time, move = (lag, reach) if lag >= 0 else (max(age, 0.0), 0.0)
            own[_OFFSET, k, j] = _beyond(move, own[_DIGITS, k, j], time, own[_NORMAL, k, j])
            rows[j] = (lag < 0) * time / max(reach * reach, 1e-100)
        for j in range(n):
            rows[j] = (log(rows[j] + 1e-100) - table.first) * (1 / table.time_step)
        for j in range(n):
            chosen[count] = j
            count += rows[j] > 1
        for i in range(count):
            # It has not left its interval, though a free motion might have.
            m, normal = chosen[i], own[_NORMAL, k, chosen[i]]
            share = steps.bicubic(table.radii, rows[m], abs(normal) * (1 / table.length_step) + 1)
            own[_OFFSET, k, m] = math.copysign(own[_REACH, k, m] * share, normal)
        for j in range(n):
            depth = _depth(low, high, own[_CENTRE, k, j] - own[_OFFSET, k, j])
            mirror_depths[j] = min(mirror_depths[j], depth) if k else depth
    edge = margin if is_exit else -np.inf
    for k in range(own.shape[1]):
        low, high, points, partners = laws.lower[k], laws.upper[k], out[k, 0, first:], out[k, 1, first:]
        for j in range(n):
            centre, offset = own[_CENTRE, k, j], own[_OFFSET, k, j]
            # The partner of an exit must leave too: else the coordinates that left are not mirrored.
            is_kept = (mirror_depths[j] > margin) & (_depth(low, high, centre + offset) <= edge)
            points[j] = _clear(low, high, centre + offset, 2 * margin, edge)
            partners[j] = _clear(low, high, centre + (offset if is_kept else -offset), 2 * margin, edge)


@inlined
def _clear(low: float, high: float, y: float, gap: float, edge: float) -> float:
    """Moves y at least `gap` from the faces: outwards if its depth is at most `edge`, and else inwards."""
    inside = min(max(y, low + gap), high - gap)
    inside = min(y, low - gap) if y - low <= edge else inside
    return max(y, high + gap) if high - y <= edge else inside


@inlined
def _beyond(reach: float, digits: float, lag: float, normal: float) -> float:
    """Returns a coordinate's offset from the centre of its interval, a time `lag` after it left that."""
    return math.sqrt(2 * lag) * normal + (reach if digits < 0 else -reach)


@inlined
def _reach(low: float, high: float, y: float) -> float:
    return math.copysign(max(_depth(low, high, y), 0.0), (y - low) - (high - y))


@inlined
def _depth(low: float, high: float, y: float) -> float:
    return min(y - low, high - y)
