"""Gelfand's problem in the unit ball, by Galerkin's method in the Jacobi modes w^{α/2} Pₙ(2r² − 1)."""

from functools import cache

import numpy as np
from scipy import optimize, special


class Gelfand:
    """The radial solutions of (−Δ)^{α/2} u = λ exp(u), told apart by their height u(0)."""

    def __init__(self, d: int, alpha: float, terms: int = 120) -> None:
        half, n = alpha / 2, np.arange(terms)
        s, weights = special.roots_legendre(8 * terms)
        # Graded, since exp(u) has a series of powers of the depth.
        s, weights = np.append((s + 1) / 2, 1), np.append(weights, 0)
        r = 1 - s**3
        polynomials = special.eval_jacobi(n, half, d / 2 - 1, 2 * r[:, None] ** 2 - 1)
        self._weights = weights * s**2 * r ** (d - 1)
        modes = (s**3 * (1 + r))[:, None] ** half * polynomials
        # Dyda's formula. The modes are scaled so that the operator's matrix is the identity.
        factors = 2**alpha * special.poch(n + 1, half) * special.poch(d / 2 + n, half)
        self._modes = modes / np.sqrt(factors * (self._weights @ (modes * polynomials)))
        self._known = {0.0: np.zeros(terms + 1)}

    def parameter(self, height: float) -> float:
        """Returns the λ whose solution has this height. Newton's method goes there in short steps."""
        nearest, modes = min(self._known, key=lambda each: abs(each - height)), self._modes
        z = self._known[nearest]
        for goal in np.linspace(nearest, height, 2 + int(4 * abs(height - nearest)))[1:]:
            for _ in range(7):
                source = self._weights * np.exp(modes @ z[:-1])
                load, slopes = source @ modes, modes.T * source @ modes
                jacobian = np.block([[np.eye(len(load)) - z[-1] * slopes, -load[:, None]], [modes[-1], 0]])
                z = z - np.linalg.solve(jacobian, np.append(z[:-1] - z[-1] * load, modes[-1] @ z[:-1] - goal))
            self._known[goal] = z
        return float(z[-1])


@cache
def first_fold(d: int, alpha: float, terms: int = 120) -> float:
    gelfand = Gelfand(d, alpha, terms)
    return -optimize.minimize_scalar(
        lambda h: -gelfand.parameter(h), bounds=(0.5, 2), options={"xatol": 1e-6}
    ).fun
