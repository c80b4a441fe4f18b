"""The Mittag-Leffler function, which takes the place of the exponential under a Caputo derivative."""

import numpy as np
from numpy.typing import ArrayLike

from fraclap.checks import Array

# Weideman and Trefethen's parabola (Math. Comp. 76, 2007), on which the trapezoidal rule errs by e^(−2πN/3).
_N = 16
_ROOTS = 1 + 3j * np.arange(_N + 1) / _N
_NODES = np.pi * _N / 12 * _ROOTS**2
_WEIGHTS = 6 / (np.pi * _N) * np.exp(_NODES) / _ROOTS * np.where(np.arange(_N + 1), 1, 0.5)
_FAR = -1e100  # Beyond, the function is a multiple of 1/z, and squares would overflow.


def mittag_leffler(beta: ArrayLike, z: ArrayLike) -> Array:
    """Returns E_β(z) = Σ zᵏ/Γ(1 + βk) to about 1e-14, for 0 ≤ β ≤ 1 and z ≤ 0, and NaN for others."""
    order, given = np.asarray(beta, np.float64), np.asarray(z, np.float64)
    argument = np.clip(given, _FAR, 0)
    total = np.zeros(np.broadcast_shapes(order.shape, argument.shape))
    for node, weight in zip(_NODES, _WEIGHTS, strict=True):
        # The Laplace transform is s^(β−1) / (s^β − z). In real numbers, since NumPy vectorises those.
        inverse = node**-order
        real, imaginary = 1 - argument * inverse.real, -argument * inverse.imag
        total += (weight.real * real + weight.imag * imaginary) / (real**2 + imaginary**2)
    total *= _FAR / np.minimum(given, _FAR)
    # Only where the sum has lost its digits: stored work is keyed on the exact bits of the other values.
    total = np.where((order == 1) & (given < -25), np.exp(argument), total)
    return np.where((given <= 0) & (order >= 0) & (order <= 1), total, np.nan)
