"""A rough first eigenfunction, and the gap to the second, from one generation of walkers."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, special

from fraclap.checks import Array
from fraclap.geometry.domain import Domain
from fraclap.problems.problem import Problem
from fraclap.sampling.population import Generation
from fraclap.sampling.tasks import Tally

# The most Newton steps of the fit, and the step length at which it has converged.
_STEPS, _SETTLED = 60, 1e-3
# Above this dimension the axes share their features, which bounds the cost.
_MOST_AXES = 64
# The cap on λ₁/λ₂, which keeps 1 / (1 − λ₁/λ₂) finite.
_SLOWEST = 0.999
# The walkers' reach, in their standard deviations.
_REACH = 4


@dataclass(frozen=True)
class Profile:
    """An approximate first eigenfunction: w^{α/2} exp(Σ factor × feature). The first feature is 1.

    The sum stays below a `ceiling`, which beyond the walkers' reach falls as the density of jumps does.
    """

    domain: Domain
    exponent: float
    centre: Array
    spread: Array
    factors: Array
    ceiling: float = np.inf

    def __call__(self, points: Array) -> Array:
        cutoff, features = self.parts(points)
        squares = np.mean(((points - self.centre) / self.spread) ** 2, axis=1)
        fall = (self.domain.d / 2 + self.exponent) * np.log(np.maximum(squares / _REACH**2, 1))
        return cutoff * np.exp(np.minimum(self.factors @ features, self.ceiling - fall))

    def parts(self, points: Array) -> tuple[Array, Array]:
        """Returns w^{α/2}, and a row for each feature."""
        w, z = self.domain.boundary_factor(points), ((points - self.centre) / self.spread).T
        # Bounded, since the fit sees no walker far out.
        z = z / np.sqrt(1 + z * z / 16)
        squares, root = z * z, np.sqrt(np.sqrt(w))
        powers = [z, squares, z * squares, squares * squares]
        if len(z) > _MOST_AXES:
            powers = [each.mean(axis=0) for each in powers]
        radius = squares.mean(axis=0)
        depth = np.sqrt(np.abs(self.domain.signed_distance(points)) / self.domain.size)
        others = [
            radius**2,
            radius**3,
            root,
            root**2,
            w,
            root * radius,
            depth,
            np.sqrt(depth),
            depth * radius,
        ]
        return w**self.exponent, np.vstack([np.ones(len(w)), *powers, *others])


def fitted_profile(
    problem: Problem, generation: Generation, potential_of: Callable[[Profile], tuple[Array, Tally]]
) -> Profile:
    """Fits a profile by Galerkin's method: u = λ E ∫ u(X_t) dt, tested against each feature.

    One generation gives the equations' slopes well, but their residuals with too much noise. So these are
    corrected once by `potential_of`, which gives some walkers, and E ∫ profile(X_t) dt by many walks each.
    """
    profile = Profile(
        problem.domain,
        problem.operator.boundary_exponent,
        generation.parents.mean(axis=0),
        # The quartiles' distance is the smaller for the heavy tails about a well.
        np.minimum(
            generation.parents.std(axis=0), np.ptp(np.quantile(generation.parents, [0.25, 0.75], 0), 0)
        ),
        np.zeros(0),
    )
    own_cutoffs, own = profile.parts(generation.parents)
    cutoffs, features = profile.parts(generation.children)
    means = own.mean(axis=1, keepdims=True)
    means[0] = 0
    squares, axes = np.linalg.eigh((own - means) @ (own - means).T / own.shape[1])
    whitening = axes[:, squares > 1e-7] / np.sqrt(squares[squares > 1e-7])
    own, features = (whitening.T @ (each - means) for each in (own, features))
    # A child that jumped far beyond all parents must not overflow the fit.
    features = np.clip(features, -(largest := 2 * np.abs(own).max(axis=1, keepdims=True)), largest)
    tests, factors = own[:, generation.owners], np.zeros(len(own))

    def settled(correction: Array | float) -> Profile:
        for _ in range(_STEPS):
            here = _shares(own_cutoffs * special.softmax(factors @ own))
            there = _shares(cutoffs * special.softmax(factors @ features))
            left, right = own @ here, tests @ there
            slopes = own * here @ own.T - np.outer(left, left)
            slopes -= tests * there @ features.T - np.outer(right, features @ there)
            step = np.linalg.lstsq(slopes, right - left + correction, rcond=1e-6)[0]
            factors[:] += step / max(2 * np.linalg.norm(step), 1)
            if np.linalg.norm(step) < _SETTLED:
                break
        plain, logs = whitening @ factors, factors @ own
        level = special.logsumexp(logs, b=own_cutoffs / len(logs))
        plain[0] -= plain @ means[:, 0] + level
        return replace(profile, factors=plain, ceiling=logs.max() - level + 1)

    rough = settled(0.0)
    points, potential = potential_of(rough)
    return settled(
        whitening.T @ (rough.parts(points)[1] - means) @ (_shares(potential.mean) - _shares(rough(points)))
    )


def _shares(values: Array) -> Array:
    return values / values.sum()


def eigenvalue_ratio(profile: Profile, generation: Generation) -> float:
    """Estimates λ₁ / λ₂ by Rayleigh–Ritz on the coordinates times the profile."""
    here, there = _shares(profile(generation.parents)), _shares(profile(generation.children))
    own, later = (
        (each - here @ generation.parents)[:, :_MOST_AXES]
        for each in (generation.parents, generation.children)
    )
    moved = own[generation.owners].T * there @ later
    return float(np.clip(linalg.eigvalsh(moved + moved.T, 2 * own.T * here @ own)[-1], 0, _SLOWEST))
