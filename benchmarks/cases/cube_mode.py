"""The first eigenpair in (−1, 1)^d for large d, by Rayleigh and Ritz. It uses no walks, and none of fraclap.

The basis is of products ψ(x₁)⋯ψ(x_d). With ρ = α/2, the operator is ρ/Γ(1 − ρ) ∫ (1 − e^{tΔ}) t^{−1−ρ} dt,
and for products each ⟨u, e^{tΔ} v⟩ is a power of an integral on the line, which is taken on a lattice.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy.stats import qmc

Array = NDArray[np.float64]

# The lattice is periodic, which adds about (2 / period)^d to the heat kernel's forms: nothing for d ≥ 8.
_PERIOD = 16
_LOG_STEP = 0.5
_TIMES = np.exp(np.arange(-26, 4, _LOG_STEP))


class CubeMode:
    """The eigenvalue `value`, and when called, the eigenfunction of norm 1.

    It has `count` basis functions, and so many lattice `cells` a unit. The lattice's error is of first order.
    """

    def __init__(self, d: int, alpha: float, count: int = 64, cells: int = 4096) -> None:
        self.d, self._rho = d, (rho := alpha / 2)
        # ψ = (1 − x²)^a exp(b x² + c x⁴). At edges u falls more slowly than a product with a = ρ would.
        self._shapes = qmc.scale(
            qmc.Sobol(3, seed=0).random(count), [0.4 * rho, -0.9, -0.4], [1.4 * rho + 0.1, 0.5, 0.4]
        )
        x = np.arange(1 - cells, cells) / cells
        lines = np.exp(self._shapes @ _terms(x))
        self._norms = np.sqrt(np.sum(lines**2, axis=1) / cells)
        lines /= self._norms[:, None]
        size, products = _PERIOD * cells, lines @ lines.T / cells
        waves = np.arange(size // 2 + 1)
        spectra = (np.fft.rfft(lines, size) * np.exp(2j * np.pi * waves * (cells - 1) / size)).real
        spectra *= np.sqrt(np.where(waves % (size // 2), 2, 1) / size / cells)
        symbol = (2 * cells * np.sin(np.pi * waves / size)) ** 2
        # The trapezoidal rule in log t. Beyond both ends its terms are geometric series.
        weights = _LOG_STEP * _TIMES**-rho * rho / math.gamma(1 - rho)
        weights[[0, -1]] /= -np.expm1(-_LOG_STEP * np.array([1 - rho, rho]))
        mass, stiffness = products**d, np.zeros_like(products)
        for t, weight in zip(_TIMES, weights, strict=True):
            roots = spectra * np.sqrt(-np.expm1(-t * symbol))
            stiffness -= weight * mass * np.expm1(d * np.log1p(-roots @ roots.T / products))
        sizes, vectors = np.linalg.eigh(mass)
        kept = sizes > 1e-12 * sizes[-1]
        frame = vectors[:, kept] / np.sqrt(sizes[kept])
        values, modes = np.linalg.eigh(frame.T @ stiffness @ frame)
        self.value, self._factors = float(values[0]), frame @ modes[:, 0]
        self._factors *= np.sign(self(np.zeros((1, d))))

    def __call__(self, points: Array) -> Array:
        return self._factors / self._norms**self.d @ np.exp(self._shapes @ _terms(points).sum(axis=2))

    def error_of(self, u: Callable[[Array], Array]) -> float:
        """Returns the relative L2 error of u, from points that gather where the eigenfunction is large."""
        x = 2 * np.random.default_rng(2024).beta(1 + self._rho, 1 + self._rho, (2**16, self.d)) - 1
        weights, exact = np.prod(1 - x**2, axis=1) ** -self._rho, self(x)
        return math.sqrt(weights @ (u(x) - exact) ** 2 / (weights @ exact**2))


def _terms(x: Array) -> Array:
    return np.array([np.log1p(-(x**2)), x**2, x**4])
