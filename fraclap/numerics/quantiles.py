"""The laws of a jump, as tables of quantiles that turn one uniform number into one draw.

Sobol points need inversion, not rejection. A table holds a cubic for each of 32 pieces of every octave of
min(u, 1 − u) down to 2^−53, so both tails are resolved as well as the middle. Each table is checked when
it is built, where the error of each of its pieces is largest.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy import special

from fraclap.checks import Array
from fraclap.errors import InputError
from fraclap.numerics.elementary import bits_of, inlined, kernel

TABLE_TOLERANCE = 1e-7
"""The most that a table may err, relative to max(1, |quantile|)."""

_PIECE_BITS = 5  # 32 cubics an octave. One more bit doubles a table, and divides its error by about 16.
_CHUNK = 512  # The draws that `invert` indexes at a time.
_OCTAVES = 52
_PIECES = _OCTAVES << _PIECE_BITS
_FRACTION_BITS = 52 - _PIECE_BITS
_SMALLEST = 2.0**-53
_BELOW_HALF = 0.5 - 2.0**-54
_FIRST_PIECE = int(np.float64(_SMALLEST).view(np.int64)) >> _FRACTION_BITS
_NODES = (1 - np.cos(np.pi * (np.arange(4) + 0.5) / 4)) / 2  # Chebyshev's, at which a piece is exact.
_POWERS = np.vander(_NODES, increasing=True)


@lru_cache(maxsize=1)
def normal_table() -> Array:
    return tabulate("the normal law", special.ndtri, lambda tail: -special.ndtri(tail))


@lru_cache(maxsize=32)
def log_odds_table(a: float, b: float) -> Array:
    """Tabulates the quantiles of log(1/B − 1) for B ~ Beta(a, b), which unlike B survive rounding."""
    return tabulate(
        f"Beta({a:g}, {b:g})",
        lambda tail: _logit_quantile(b, a, tail),
        lambda tail: -_logit_quantile(a, b, tail),
    )


def exponentiated(table: Array) -> Array:
    """Returns the table of e^X from that of X, which must change by less than 0.1 within each piece."""
    return np.linalg.solve(_POWERS, np.exp(_POWERS @ table.reshape(-1, 4).T)).T.flatten()


@inlined
def quantile(table: Array, uniform: float) -> float:
    """Returns the table's quantile at one uniform number."""
    bits: int = bits_of(min(max(min(uniform, 1 - uniform), _SMALLEST), _BELOW_HALF))
    piece = 4 * ((bits >> _FRACTION_BITS) - _FIRST_PIECE + (uniform > 0.5) * _PIECES)
    place = (bits & ((1 << _FRACTION_BITS) - 1)) * 2.0**-_FRACTION_BITS
    return ((table[piece + 3] * place + table[piece + 2]) * place + table[piece + 1]) * place + table[piece]


@kernel
def invert(table: Array, draws: Array) -> None:
    """Replaces uniform numbers by their quantiles."""
    pieces, places = np.empty(_CHUNK, np.uint64), np.empty(_CHUNK)
    for first in range(0, len(draws), _CHUNK):
        # Two loops, since only the first can use vector instructions.
        chunk = draws[first : first + _CHUNK]
        for i in range(len(chunk)):
            bits: int = bits_of(min(max(min(chunk[i], 1 - chunk[i]), _SMALLEST), _BELOW_HALF))
            pieces[i] = 4 * ((bits >> _FRACTION_BITS) - _FIRST_PIECE + (chunk[i] > 0.5) * _PIECES)
            places[i] = (bits & ((1 << _FRACTION_BITS) - 1)) * 2.0**-_FRACTION_BITS
        for i in range(len(chunk)):
            value = table[pieces[i] + np.uint64(3)]
            for degree in (2, 1, 0):
                value = value * places[i] + table[pieces[i] + np.uint64(degree)]
            chunk[i] = value


def _logit_quantile(a: float, b: float, tail: Array) -> Array:
    """Returns log(X / (1 − X)) where P(Beta(a, b) < X) = tail."""
    lower_half = tail < special.betainc(a, b, 0.5)
    # Where X or 1 − X is tiny, the first term of the distribution's series is exact, and never underflows.
    log_small = np.where(
        lower_half,
        (np.log(tail) + np.log(a) + special.betaln(a, b)) / a,
        (np.log1p(-tail) + np.log(b) + special.betaln(a, b)) / b,
    )
    moderate = log_small > -40
    log_small[moderate & lower_half] = np.log(special.betaincinv(a, b, tail[moderate & lower_half]))
    log_small[moderate & ~lower_half] = np.log(special.betainccinv(b, a, tail[moderate & ~lower_half]))
    return np.where(lower_half, 1, -1) * (log_small - np.log1p(-np.exp(log_small)))


def tabulate(law: str, lower: Callable[[Array], Array], upper: Callable[[Array], Array]) -> Array:
    """Builds and checks a table of quantiles.

    `lower` and `upper` give the quantile that has a given probability below it, or above it.
    """
    edges = ((np.arange(_PIECES + 1) + _FIRST_PIECE) << _FRACTION_BITS).view(np.float64)
    tails = edges[:-1, None] + np.diff(edges)[:, None] * np.append(0, _NODES)
    quantiles = np.concatenate([lower(tails), upper(tails)])
    table = np.linalg.solve(_POWERS, quantiles[:, 1:].T).T
    error = np.max(np.abs(table[:, 0] - quantiles[:, 0]) / np.maximum(1, np.abs(quantiles[:, 0])))
    if not error <= TABLE_TOLERANCE:
        raise InputError(f"alpha is too near 0 or 2: {law} cannot be drawn to {TABLE_TOLERANCE:g}")
    return table.flatten()
