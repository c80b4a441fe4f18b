"""How the kernels are compiled, and elementary functions that the compiler can vectorise.

A call to the C library's exp or log keeps a loop scalar. These are plain arithmetic, good to a few roundings.
"""

import math
from typing import Any

import numpy as np
from numba import njit, types
from numba.extending import intrinsic, register_jitable

from fraclap.compiling import COMMON_OPTIONS, cached_kernel

kernel = cached_kernel(fastmath={"contract"})
# For what only kernels call: its wrapper for calls from Python, which is slow to compile, is left out.
subroutine: Any = register_jitable(fastmath={"contract"}, **COMMON_OPTIONS)
# LLVM inlines these. numba's own inlining would type them anew at each call, which is slow to compile.
inlined: Any = njit(forceinline=True, fastmath={"contract"}, **COMMON_OPTIONS)
# For a subroutine that makes no array. It counts no references, which is slow in a loop with branches.
borrowing: Any = register_jitable(_nrt=False, fastmath={"contract"}, **COMMON_OPTIONS)

_LN2_HIGH = float(np.float32(math.log(2)))  # ln 2 in two parts, so that an integer times the first is exact.
_LN2_LOW = -1.904654299957768e-09
_EXP_SERIES = tuple(1 / math.factorial(k) for k in range(1, 13))
_ATANH_SERIES = tuple(2 / k for k in range(1, 24, 2))
_SINE_SERIES = tuple((-1) ** (k // 2) * math.pi**k / math.factorial(k) for k in range(1, 24, 2))
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
# Adding this leaves a number's nearest integer in the low bits of the sum.
_ROUNDER = 1.5 * 2.0**52


def _bitcast(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.bitcast(arguments[0], context.get_value_type(signature.return_type))


@intrinsic
def bits_of(context: Any, value: Any = None) -> Any:
    return types.int64(types.float64), _bitcast


@intrinsic
def float_of(context: Any, bits: Any = None) -> Any:
    return types.float64(types.int64), _bitcast


@inlined
def _polynomial(c: tuple[float, ...], x: float) -> float:
    """Sums twelve terms by Estrin's scheme, whose short chains the processor overlaps."""
    x2 = x * x
    x4 = x2 * x2
    low = (c[0] + c[1] * x) + (c[2] + c[3] * x) * x2
    middle = (c[4] + c[5] * x) + (c[6] + c[7] * x) * x2
    high = (c[8] + c[9] * x) + (c[10] + c[11] * x) * x2
    return low + (middle + high * x4) * x4


@inlined
def exp(x: float) -> float:
    """Returns e^x, which saturates at e^±700."""
    x = min(max(x, -700.0), 700.0)
    shifted = x * (1 / math.log(2)) + _ROUNDER
    octave = shifted - _ROUNDER
    rest = (x - octave * _LN2_HIGH) - octave * _LN2_LOW
    return (1 + rest * _polynomial(_EXP_SERIES, rest)) * float_of((bits_of(shifted) + 1023) << 52)


@inlined
def log(x: float) -> float:
    """Returns the logarithm of a positive, normal x."""
    octave = (bits_of(x) - _ROOT_HALF_BITS) >> 52
    mantissa = float_of(bits_of(x) - (octave << 52))
    ratio = (mantissa - 1) / (mantissa + 1)
    return np.int32(octave) * math.log(2) + ratio * _polynomial(_ATANH_SERIES, ratio * ratio)


@inlined
def power(x: float, exponent: float) -> float:
    return exp(exponent * log(x))


@inlined
def expm1(x: float) -> float:
    return x * _polynomial(_EXP_SERIES, x) if abs(x) < 0.3 else exp(x) - 1


@inlined
def log1p(x: float) -> float:
    """Returns log(1 + x), which saturates where 1 + x vanishes."""
    ratio = x / (2 + x)
    return ratio * _polynomial(_ATANH_SERIES, ratio * ratio) if abs(x) < 0.25 else log(max(1 + x, 1e-300))


@inlined
def sin_pi(x: float) -> float:
    """Returns sin(πx)."""
    shifted = x + _ROUNDER
    rest = x - (shifted - _ROUNDER)
    return float_of(bits_of(rest * _polynomial(_SINE_SERIES, rest * rest)) ^ (bits_of(shifted) << 63))


@inlined
def cos_pi(x: float) -> float:
    return sin_pi(0.5 - abs(x))
