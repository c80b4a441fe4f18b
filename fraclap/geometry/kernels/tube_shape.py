"""Smooth functions that describe a union of tubes about a point. Points `x` have shape (d, n).

They are integrals along the centre lines, so it hardly matters into how many segments a line is cut.
A point's power in a tube is radius² − (distance from the segment)². In one long tube, the mean exit time
is a multiple of that power^(α/2).
"""

import numpy as np

from fraclap.checks import Array
from fraclap.compiling import cached_kernel
from fraclap.geometry.kernels.tubes import Axes, cylindrical

# In radii, the distance from its centre line at which a tube ceases to act on the smooth power.
_REACH = 3.0
# The strength of that action, and how it levels off with depth. They make the smooth power resemble
# (mean exit time)^(2/α) at junctions, which saves basis functions.
_COUPLING, _SATURATION = 6.0, 5.0
# In radii, the widths of the kernels of `line_densities`.
_WIDTHS = (1.0, 2.0, 4.0)


@cached_kernel(fastmath={"contract"})
def line_densities(x: Array, axes: Axes) -> Array:
    """Returns ∫ (1 + |x − y|² / width²)^(−5/2) ds for each width, scaled to be 1 on a straight line."""
    n = x.shape[1]
    densities, along, across = np.zeros((len(_WIDTHS), n)), np.empty(n), np.empty(n)
    for tube in range(len(axes.radii)):
        cylindrical(x, axes, tube, along, across)
        length = axes.lengths[tube]
        for k in range(len(_WIDTHS)):
            density, square = densities[k], (_WIDTHS[k] * axes.radii[tube]) ** 2
            for i in range(n):
                soft, rest = square + across[i], length - along[i]
                back, ahead = along[i] / np.sqrt(soft + along[i] ** 2), rest / np.sqrt(soft + rest**2)
                density[i] += (square / soft) ** 2 * (back * (3 - back**2) + ahead * (3 - ahead**2)) / 4
    return densities


@cached_kernel()
def smooth_powers(x: Array, axes: Axes) -> Array:
    """Returns three rows: the smooth power F, the convolution A, and A in units of the tubes' radius².

    A = (∫ (radius² − |x − y|²)₊² ds)^(2/5), scaled to be the power in one long tube. F is at least the
    greatest power. For two long tubes with powers a and b, it is the R-function (F − a)(F − b) = κ A², where
    κ grows with the difference of the point's offsets from the two axes.
    """
    (d, n), count = x.shape, len(axes.radii)
    found, near, offsets = np.zeros((3, n)), np.empty((count, 5)), np.empty((count, d))
    for i in range(n):
        met, greatest, convolution, relative = 0, 0.0, 0.0, 0.0
        for tube in range(count):
            along, across, square = 0.0, 0.0, axes.radii[tube] ** 2
            for k in range(d):
                along += (x[k, i] - axes.starts[tube, k]) * axes.tangents[tube, k]
            for k in range(d):
                offsets[met, k] = x[k, i] - axes.starts[tube, k] - along * axes.tangents[tube, k]
                across += offsets[met, k] ** 2
            rest = axes.lengths[tube] - along
            distance = across + min(along, rest, 0.0) ** 2
            if distance >= _REACH**2 * square:
                continue
            if distance < square:
                half = np.sqrt(square - across)
                term = half**5 * max(_share(rest / half) + _share(along / half), 0.0)
                greatest, convolution = max(greatest, square - distance), convolution + term
                relative += term / (square * square * axes.radii[tube])
            for k in range(d):
                offsets[met, k] /= np.sqrt(square + across)
            near[met, 0], near[met, 1], near[met, 2] = square - across, along, rest
            near[met, 3] = (1 - distance / (_REACH**2 * square)) ** 2
            met += 1
        found[0, i], found[1, i], found[2, i] = greatest, convolution**0.4, relative**0.4
        if met > 1 and convolution > 0:
            coupling = _COUPLING * found[1, i] ** 2 / (1 + _SATURATION * found[2, i])
            found[0, i] += _excess(greatest, coupling, near, offsets, met)
    return found


@cached_kernel()
def _share(s: float) -> float:
    """Returns the integral of (1 − s²)₊² from 0 to s, over that along the whole line."""
    s = min(max(s, -1.0), 1.0)
    return s * (15 - 10 * s * s + 3 * s**4) / 16


@cached_kernel()
def _excess(greatest: float, coupling: float, near: Array, offsets: Array, count: int) -> float:
    """Returns by how much the F with `coupling` × `_pair_sum` = 1 exceeds the `greatest` power.

    The sum falls like a power of that excess, so the secant method works on their logarithms.
    """
    excess, step, before = greatest / 4, 0.0, 0.0
    for _ in range(40):
        misfit = np.log(coupling * _pair_sum(greatest + excess, near, offsets, count) + 1e-300)
        slope = (before - misfit) / step if step else 1.3
        step, before = min(max(misfit / max(slope, 1e-3), -6.0), 6.0), misfit
        excess *= np.exp(step)
        if abs(step) < 1e-8 or excess < 1e-12 * greatest:
            break
    return excess


@cached_kernel()
def _pair_sum(smooth: float, near: Array, offsets: Array, count: int) -> float:
    """Returns Σ mᵢ mⱼ |offsetᵢ − offsetⱼ|² over pairs of tubes. For a long one, m is 1 / (F − its power).

    A row of `near` has the power in the tube's infinite cylinder, the distances along its axis to both ends,
    and a cut-off. Its last entry takes m = cut-off × ∫ (F − radius² + |x − y|²)^(−3/2) ds / 2.
    """
    total = 0.0
    for j in range(count):
        soft, back, ahead = smooth - near[j, 0], near[j, 1], near[j, 2]
        first, second = np.sqrt(max(soft + back**2, 1e-300)), np.sqrt(max(soft + ahead**2, 1e-300))
        dot, length = soft - back * ahead, back + ahead
        # first × second + dot, in the form that does not cancel.
        spread = first * second + dot if dot >= 0 else length**2 * soft / (first * second - dot)
        near[j, 4] = near[j, 3] * length * (first + second) / (2 * first * second * spread)
        total += near[j, 4]
    squares = 0.0
    for k in range(offsets.shape[1]):
        mean = 0.0
        for j in range(count):
            mean += near[j, 4] * offsets[j, k] / total
        for j in range(count):
            squares += near[j, 4] * (offsets[j, k] - mean) ** 2
    return total * squares
