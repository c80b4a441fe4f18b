"""Polynomials P and Q of one degree with (−Δ)^{α/2} [(1 − |y|²)₊^{α/2} Q] = P in the unit ball.

Coefficients are listed by degree, and within a degree in lexicographic order.
"""

import math
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from scipy import sparse, special

from fraclap.checks import Array


def monomials(xp: Any, y: Any, count: int) -> Any:
    """Returns the `count` monomials up to some degree, with a column for each point."""
    d, columns = y.shape[1], xp.stack(list(y.T))
    levels = [xp.ones_like(columns[:1])]
    while sum(map(len, levels)) < count:
        # Those of the last degree that hold no variable before the i-th are the last ones.
        tails = [math.comb(d - i + len(levels) - 2, len(levels) - 1) for i in range(d)]
        levels.append(xp.concatenate([levels[-1][-tail:] * columns[i] for i, tail in enumerate(tails)]))
    return xp.concatenate(levels)


def polynomial(xp: Any, coefficients: Any, y: Any) -> Any:
    """Evaluates a polynomial, or one for each row of `coefficients`, in blocks that fit in the cache."""
    count = coefficients.shape[-1]
    stride = max(2**18 // count, 128)
    blocks = (monomials(xp, y[first : first + stride], count) for first in range(0, max(len(y), 1), stride))
    return xp.concatenate([coefficients @ block for block in blocks], axis=-1)


def ball_weight(xp: Any, y: Any, alpha: float) -> Any:
    """Returns (1 − |y|²)₊^{α/2}, and 0 within rounding of the sphere, where the power would magnify that."""
    w = 1 - xp.einsum("ij,ij->i", y, y)
    return xp.clip(w, 1e-13, None) ** (alpha / 2) * (w > 1e-13)


class BallInverse:
    """The map from P to Q, up to a `degree`.

    It is diagonal on a solid harmonic of degree l times the Jacobi polynomial Pₙ^{(α/2, d/2 + l − 1)} of
    2|y|² − 1 (Dyda, Kuznetsov and Kwaśnicki, arXiv 1509.08529).
    """

    def __init__(self, d: int, degree: int, alpha: float) -> None:
        terms = [each for k in range(degree + 1) for each in combinations_with_replacement(range(d), k)]
        places, self._degrees = {term: k for k, term in enumerate(terms)}, np.array(list(map(len, terms)))
        entries = [
            (places[tuple(sorted((*term, i, i)))], k, (term.count(i) + 1) * (term.count(i) + 2))
            for k, term in enumerate(terms)
            for i in range(d * (len(term) + 2 <= degree))
        ]
        higher, lower, factors = np.array(entries, int).reshape(-1, 3).T
        self._times_square = sparse.csr_array((np.ones(len(lower)), (higher, lower)), (len(terms),) * 2)
        self._laplacian = sparse.csr_array((factors, (lower, higher)), (len(terms),) * 2)
        self._d, self._half = d, alpha / 2

    def eigenvalue(self, n: int, harmonic_degree: int) -> float:
        half = self._half
        return 4**half * special.poch(n + 1, half) * special.poch(self._d / 2 + harmonic_degree + n, half)

    def __call__(self, P: Array) -> Array:
        P, Q = P.copy(), np.zeros(len(P))
        for k in range(self._degrees[-1], -1, -1):
            for n in range(k // 2, -1, -1):
                # Of the terms |y|²ʲ × harmonic of degree k, those with j > n are gone, and Δⁿ ends j < n.
                harmonic, h = P * (self._degrees == k), self._d / 2 + k - 2 * n
                for j in range(1, n + 1):
                    harmonic = self._laplacian @ harmonic / (4 * j * (j + h - 1))
                # Horner's scheme for the Jacobi polynomial, with the leading coefficient 1.
                mode, factor = harmonic, 1.0
                for j in range(n, 0, -1):
                    factor *= j * (h + j - 1) / ((j - 1 - n) * (n + self._half + h + j - 1))
                    mode = self._times_square @ mode + factor * harmonic
                P -= mode
                Q += mode / self.eigenvalue(n, k - 2 * n)
        return Q
