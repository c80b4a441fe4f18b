"""Uniform numbers that depend on the seed, the point and the walk, and never on who draws them or when.

Each walk owns a SplitMix64 stream. Its first jump may come from scrambled Sobol points instead.
"""

import threading
from enum import IntEnum
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from fraclap.checks import Array, Indices
from fraclap.numerics.elementary import float_of, inlined, kernel

Keys = NDArray[np.uint64]

SOBOL_BITS = 16  # The leading bits of a number that come from a Sobol point. The rest are pseudo-random.

_SOBOL_LOCK = threading.Lock()
_WEYL = np.uint64(0x9E3779B97F4A7C15)
_ONE_BITS = np.uint64(0x3FF << 52)
_BELOW_SOBOL = np.uint64((1 << 52 - SOBOL_BITS) - 1)


class Purpose(IntEnum):
    ESTIMATE = 0
    TRAINING = 1
    ASSESSMENT = 2
    PLANNING = 3
    EQUATIONS = 4


class Given(NamedTuple):
    """Sobol points or given numbers that replace a step's pseudo-random ones. Empty ones do not.

    The walks start at point `sobol_start` of a replicate, and each replicate has a key in `scrambles`.
    """

    sobol: NDArray[np.uint16]
    sobol_start: int
    scrambles: Keys
    exit_uniforms: Array
    source_radii: Array


ALL_RANDOM = Given(np.zeros((0, 0), np.uint16), 0, np.zeros(0, np.uint64), np.zeros(0), np.zeros(0))


def stream_key(seed: int, purpose: Purpose, *path: int) -> int:
    """Returns the root of one family of streams. Different purposes and paths are independent."""
    return int(np.random.SeedSequence(seed, spawn_key=(int(purpose), *path)).generate_state(1, np.uint64)[0])


@lru_cache(maxsize=8)
def sobol_table(dimensions: int, length: int) -> NDArray[np.uint16]:
    """Returns unscrambled Sobol points, one row a dimension, with their binary digits in reverse."""
    from scipy.stats import qmc

    # SciPy loads its direction numbers on first use, and not every version guards that against threads.
    with _SOBOL_LOCK:
        points = qmc.Sobol(dimensions, scramble=False).random(length)
    digits = (points.T * 2**SOBOL_BITS).astype(np.uint16)
    table = np.zeros(digits.shape, np.uint16)
    for bit in range(SOBOL_BITS):
        table |= (digits >> bit & 1) << (SOBOL_BITS - 1 - bit)
    return table


@inlined
def advanced(stream: Any, outputs: Any) -> Any:
    return stream + np.uint64(outputs) * _WEYL


@inlined
def subkey(key: Any, index: Any) -> Any:
    """Returns output number `index` of the SplitMix64 stream that starts at `key`."""
    mixed = advanced(key, index) + _WEYL
    mixed = (mixed ^ (mixed >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    mixed = (mixed ^ (mixed >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return mixed ^ (mixed >> np.uint64(31))


@inlined
def to_uniform(bits52: Any) -> float:
    """Makes a number strictly between 0 and 1, and symmetric about a half."""
    return float_of(np.int64(bits52 | _ONE_BITS)) - (1 - 2.0**-53)


@inlined
def uniform_of(stream: Any, index: Any) -> float:
    return to_uniform(subkey(stream, index) >> np.uint64(12))


@intrinsic
def _reversed_digits(context: Any, digits: Any = None) -> Any:
    return types.uint16(types.uint16), lambda context, builder, signature, args: builder.bitreverse(args[0])


@kernel
def fill_random(draws: Array, rows: NDArray[np.int64], streams: Keys) -> None:
    """Fills those rows of `draws`, one column a walk, with the next outputs of the walks' streams."""
    for index in range(len(rows)):
        row = draws[rows[index]]
        for i in range(len(streams)):
            row[i] = uniform_of(streams[i], index)


@kernel
def fill_sobol(
    draws: Array,
    rows: NDArray[np.int64],
    streams: Keys,
    table: NDArray[np.uint16],
    start: int,
    scrambles: Keys,
) -> None:
    """Fills rows as `fill_random` does, but from scrambled Sobol points.

    They run from point `start` on of consecutive replicates, each with a key in `scrambles`. Sums and
    products carry only towards higher bits, so on reversed digits they are a nested (Owen) scramble, as Laine
    and Karras observed. The first sum alone makes every point exactly uniform.
    """
    run = len(streams) // len(scrambles)
    for index in range(len(rows)):
        points = table[index, start : start + run]
        for replicate in range(len(scrambles)):
            first, second = (
                subkey(scrambles[replicate], 2 * index),
                subkey(scrambles[replicate], 2 * index + 1),
            )
            row = draws[rows[index], replicate * run : (replicate + 1) * run]
            own = streams[replicate * run : (replicate + 1) * run]
            for i in range(run):
                digits = np.uint16(points[i])
                for shift in (0, 16, 32, 48):
                    digits = np.uint16(digits + np.uint16(first >> np.uint64(shift)))
                    even = np.uint16((second >> np.uint64(shift)) << np.uint64(1))
                    digits = np.uint16(digits ^ np.uint16(digits * even))
                leading = np.uint64(_reversed_digits(digits)) << np.uint64(52 - SOBOL_BITS)
                row[i] = to_uniform(leading | (subkey(own[i], index) & _BELOW_SOBOL))


def advance(streams: Keys, outputs: int) -> Keys:
    return streams + np.uint64(outputs * int(_WEYL) % 2**64)


@kernel
def branched(keys: Keys, branch: int) -> Keys:
    """Returns streams that are independent of those of `keys`, and of those of other branches."""
    branch_keys = np.empty(len(keys), np.uint64)
    for i in range(len(keys)):
        branch_keys[i] = subkey(subkey(~keys[i], 0), branch)
    return branch_keys


def uniform_rows(streams: Keys, count: int, given: Given = ALL_RANDOM) -> Array:
    """Returns `count` numbers for each stream, from Sobol points if the block's jump was `given` some."""
    draws, rows = np.empty((count, len(streams))), np.arange(count)
    if not len(given.scrambles):
        fill_random(draws, rows, streams)
    else:
        table = sobol_table(count, given.sobol.shape[1])
        fill_sobol(draws, rows, streams, table, given.sobol_start, branched(given.scrambles, count))
    return draws


def keys_of_points(key: int | np.uint64, indices: np.ndarray) -> Keys:
    """Returns the root of each point's streams, which depends on the key and on the point's index alone."""
    return _subkeys(np.uint64(key), indices.astype(np.int64))


@kernel
def _subkeys(key: np.uint64, indices: Indices) -> Keys:
    keys = np.empty(len(indices), np.uint64)
    for i in range(len(keys)):
        keys[i] = subkey(key, indices[i])
    return keys
