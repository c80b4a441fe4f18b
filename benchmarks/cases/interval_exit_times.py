"""Mean exit times of (−1, 1) with a drift and diffusion, by collocation on a uniform grid in s = artanh x.

In s, powers of the distance to the boundary become exponentials, so no boundary exponent is assumed. With
v = cosh(s)^{α−1} u, the fractional Laplacian is cosh(s)^{1+α} times a Fourier multiplier of v.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import fft, interpolate, linalg, sparse, special

from fraclap.checks import Array

_REACH = 8  # The differences have twice this order.


def _multiplier(alpha: float, step: float, size: int) -> Array:
    """Returns the matrix of the symbol 2^α |Γ((1 + α + ik)/2)|² cosh(πk/2) / π on sinc functions."""
    k = np.linspace(0, math.pi / step, 2**18 + 1)
    logs = 2 * special.loggamma((1 + alpha + 1j * k) / 2).real + np.logaddexp(0, -math.pi * k)
    symbol = 2 ** (alpha - 1) / math.pi * np.exp(logs + math.pi * k / 2)
    return linalg.toeplitz(fft.idct(symbol, 1)[:size])


def _differences(step: float, size: int) -> tuple[sparse.sparray, sparse.sparray, sparse.sparray]:
    """Returns central first and second differences, and the damping that makes the first ones upwind."""
    offsets = np.arange(-_REACH, _REACH + 1)
    signed = (-1.0) ** offsets * special.comb(2 * _REACH, _REACH + offsets) / math.comb(2 * _REACH, _REACH)
    inverses = np.divide(1, offsets, out=np.zeros(len(offsets)), where=offsets != 0)
    second = -2 * signed * inverses**2
    second[_REACH] = -second.sum()
    first, second, damping = (
        sparse.diags_array(list(row), offsets=offsets, shape=(size, size))
        for row in (-signed * inverses / step, second / step**2, signed / (_REACH * step))
    )
    return first, second, damping


def interval_exit_time(
    alpha: float,
    drift: Callable[[Array], Array],
    diffusion: float = 0,
    intensity: float = 1,
    step: float = 0.03,
    end: float = 20,
) -> Callable[[Array], Array]:
    """Solves κ(−Δ)^{α/2} u − ν u″ − b u′ = 1 on |s| ≤ `end`. Returns u as a function of points (n, 1)."""
    s = step * np.arange(-round(end / step), round(end / step) + 1)
    x, cosh, size = np.tanh(s), np.cosh(s), len(s)
    first, second, damping = _differences(step, size)
    # The equation is divided by cosh², which is ds/dx.
    speed = drift(x) + 2 * diffusion * cosh**2 * x
    local = -(diffusion * cosh**2)[:, None] * second - speed[:, None] * first
    local += np.abs(drift(x))[:, None] * damping
    factor = cosh ** (alpha - 1)
    matrix = intensity * factor[:, None] * _multiplier(alpha, step, size) * factor + local.toarray()
    scale = np.diag(matrix) ** -0.5
    u = scale * np.linalg.solve(scale[:, None] * matrix * scale, scale / cosh**2)
    spline = interpolate.make_interp_spline(s, u, 11)
    return lambda points: spline(np.arctanh(points[:, 0]))
