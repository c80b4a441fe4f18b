"""Families of functions φ(y) with d + 1 parameters each, a row of `shapes`, and their L φ = (−Δ)^{α/2} φ.

`values` takes NumPy or torch as `xp`. `slopes` differentiates a φ + b L φ by the parameters, where a and b
have a row for each point and a column for each function. `trials` proposes functions for a residual, from its
`gradients` at some of its `peaks`.
"""

from typing import Any

import numpy as np
from scipy import special

from fraclap.checks import Array

# The standard deviations of a trial wave's phase in the domain, and a trial bubble's widths relative to it.
_PHASE_SPREADS, _WIDTHS = np.geomspace(0.3, 8, 12), np.geomspace(0.25, 4, 5)


class Waves:
    """Plane waves cos(k·y + θ), with L φ = |k|^α φ. The parameters are k and θ."""

    @staticmethod
    def values(xp: Any, shapes: Any, y: Any, alpha: float) -> Any:
        return xp.cos(y @ shapes[:, :-1].T + shapes[:, -1])

    @staticmethod
    def with_images(shapes: Array, y: Array, alpha: float) -> tuple[Array, Array]:
        values = Waves.values(np, shapes, y, alpha)
        return values, values * np.linalg.norm(shapes[:, :-1], axis=1) ** alpha

    @staticmethod
    def slopes(shapes: Array, y: Array, alpha: float, a: Array, b: Array) -> Array:
        k = shapes[:, :-1]
        phases, lengths = y @ k.T + shapes[:, -1], np.linalg.norm(k, axis=1)
        by_phase = -np.sin(phases) * (a + b * lengths**alpha)
        by_length = alpha * b * np.cos(phases) * np.maximum(lengths, 1e-100) ** (alpha - 2)
        return np.dstack([by_phase[..., None] * y[:, None] + by_length[..., None] * k, by_phase])

    @staticmethod
    def trials(typical: Array, peaks: Array, gradients: Array) -> Array:
        directions = np.vstack([gradients, np.linalg.svd(gradients, full_matrices=False)[2][:4]])
        directions = directions / np.maximum((typical @ directions.T).std(axis=0), 1e-300)[:, None]
        k = np.vstack([spread * directions for spread in _PHASE_SPREADS])
        return np.vstack([np.column_stack([k, np.full(len(k), phase)]) for phase in (0, np.pi / 2)])


class Bubbles:
    """Bubbles q^{−m}, for q = 1 + |y − c|²/s² and m = (d − α)/2. The parameters are c and log s.

    L φ = 2^α Γ(m + α)/Γ(m) s^{−α} q^{−m−α}.
    """

    @staticmethod
    def values(xp: Any, shapes: Any, y: Any, alpha: float) -> Any:
        return xp.exp((alpha - y.shape[1]) / 2 * xp.log1p(_scaled_squares(xp, shapes, y)))

    @staticmethod
    def with_images(shapes: Array, y: Array, alpha: float) -> tuple[Array, Array]:
        m, logs = (y.shape[1] - alpha) / 2, np.log1p(_scaled_squares(np, shapes, y))
        factor = 2**alpha * special.poch(m, alpha)
        return np.exp(-m * logs), factor * np.exp(-(m + alpha) * logs - alpha * shapes[:, -1])

    @staticmethod
    def slopes(shapes: Array, y: Array, alpha: float, a: Array, b: Array) -> Array:
        m, z = (y.shape[1] - alpha) / 2, _scaled_squares(np, shapes, y)
        values, images = Bubbles.with_images(shapes, y, alpha)
        falls = 2 * (m * a * values + (m + alpha) * b * images) / (1 + z)
        by_centre = (falls * np.exp(-2 * shapes[:, -1]))[..., None] * (y[:, None] - shapes[:, :-1])
        return np.dstack([by_centre, falls * z - alpha * b * images])

    @staticmethod
    def trials(typical: Array, peaks: Array, gradients: Array) -> Array:
        middle = typical.mean(axis=0)
        centres = np.vstack([middle, peaks, (middle + peaks) / 2])
        logs = np.log(_WIDTHS * np.linalg.norm(typical.std(axis=0)))
        return np.vstack([np.column_stack([centres, np.full(len(centres), log)]) for log in logs])


FAMILIES: tuple[type[Waves | Bubbles], ...] = (Waves, Bubbles)


def _scaled_squares(xp: Any, shapes: Any, y: Any) -> Any:
    centres = shapes[:, :-1]
    squares = xp.einsum("ij,ij->i", y, y)[:, None] - 2 * (y @ centres.T) + (centres * centres).sum(1)
    return abs(squares) * xp.exp(-2 * shapes[:, -1])
