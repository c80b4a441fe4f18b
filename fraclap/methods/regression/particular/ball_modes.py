"""Fits a ball's modes to what a particular solution leaves of f. They vanish outside, so g plays no part."""

import math
from collections.abc import Iterator

import numpy as np
from scipy import linalg

from fraclap.bases.particular.polynomials import BallInverse, ball_weight, monomials
from fraclap.bases.particular.solution import ParticularSolution
from fraclap.checks import field_values
from fraclap.problems.problem import Problem

# The most modes, the points for each, and the most iterations for c.
_MOST_MODES, _POINTS_A_MODE, _ITERATIONS = 3100, 3, 24


def with_ball_modes(
    v: ParticularSolution, problem: Problem, budget: float, rng: np.random.Generator
) -> Iterator[ParticularSolution]:
    """Yields v with the modes up to ever higher degrees, as far as the `budget` of nanoseconds allows."""
    d, ball, alpha = problem.d, problem.domain, problem.alpha
    most = min(_MOST_MODES, (budget / 0.2) ** (1 / 3))
    degrees = [degree for degree in range(15) if math.comb(d + degree, d) <= most]
    rate, data = problem.intensity / ball.size**alpha, v.remainder(problem).f
    for degree in degrees[::-2][::-1]:
        count = math.comb(d + degree, d)
        n = _POINTS_A_MODE * count + 512
        x = np.vstack([ball.sample_interior(n // 2, rng), ball.sample_evaluation(n // 2, rng)])
        x = x[ball.contains(x)]
        y, f, c = (x - ball.midpoint) / ball.size, data(x) / rate, field_values("c", problem.c, x) / rate
        basis, inverse = monomials(np, y, count), BallInverse(d, degree, alpha)
        factor = linalg.cho_factor(basis @ basis.T, overwrite_a=True)
        # Richardson's iteration on 1 + c/L, whose spectrum lies between 1 and 1 + c/λ₁.
        step, weight = 2 / (2 + max(c.max(), 0) / inverse.eigenvalue(0, 0)), ball_weight(np, y, alpha)
        P, residual = np.zeros(count), f
        for _ in range(_ITERATIONS if c.any() else 2):
            P += step * linalg.cho_solve(factor, basis @ residual)
            polynomials = np.stack([inverse(P), P])
            residual = f - P @ basis - c * weight * (polynomials[0] @ basis)
        yield v._replace(polynomials=polynomials)
