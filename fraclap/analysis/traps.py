"""Where an eigenfunction may lie unmet by random points: in a small part of D, or in a narrow well of c."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from fraclap.analysis.analysis import Analysis
from fraclap.analysis.exterior_targets import cluster_labels
from fraclap.analysis.sides import Side
from fraclap.checks import Array, Field, field_values
from fraclap.geometry.domain import unmet_constituents
from fraclap.geometry.sampling import log_unit_ball_volume, random_directions
from fraclap.problems.problem import Problem

_POINTS = 1024  # Of the whole domain, of each small part, of all wells, and of a trial ball.
_RADII = 2.0 ** (np.arange(-2, 12) / 2)  # Of the trial balls about a well, in its own spread.
_NARROW = 0.005  # In domain sizes, the spread of a well below which collocation is not tried first.
_HELD = 0.01  # Modes with less than this share of one mode's square in a ball do not include the ball's own.


class Trap(NamedTuple):
    """A small part or a well, by its `points`, and the ball there whose Rayleigh `quotient` is least."""

    points: Array
    quotient: float
    ball_points: Array
    log_volume: float
    needs_walks: bool
    """Whether it is a well that may bind a mode, and is too narrow for a basis."""

    def is_missed(self, highest: float, modes: Sequence[Field]) -> bool:
        """Tells whether it may hold a mode below the `highest` eigenvalue that is none of these."""
        squares = sum(np.mean(mode(self.ball_points) ** 2) for mode in modes)
        return self.quotient < highest and math.log(squares or 1e-300) + self.log_volume < math.log(_HELD)


def traps_of(analysis: Analysis) -> list[Trap]:
    """Returns the small parts of the domain, and the narrow wells that the search found."""
    problem, domain, excess = analysis.problem, analysis.problem.domain, analysis.features.f.excess
    typical = domain.sample_evaluation(_POINTS // 2, np.random.default_rng(0))
    groups = [points[domain.contains(points)] for _, points in unmet_constituents(domain, typical, _POINTS)]
    if excess:
        points, masses = excess.sample(Side.of_f(analysis.proxy), _POINTS)
        labels = cluster_labels(points := points[masses < 0], domain.size)
        groups += [points[labels == label] for label in np.unique(labels)]
    rim = float(np.quantile(field_values("c", problem.c, typical[domain.contains(typical)]), 0.03))
    return [_trap(problem, points, rim) for points in groups if len(points)]


def _trap(problem: Problem, points: Array, rim: float) -> Trap:
    """Tries each ball's mean exit time τ as a mode, whose quotient is (∫τ + ∫cτ²) / ∫τ².

    The depth of c below the `rim` counts twice, since a well that barely binds has a mode unlike any τ.
    """
    domain, operator, d, rng = problem.domain, problem.operator, problem.d, np.random.default_rng(0)
    (centres, radii), middle = domain.inscribed_ball(points), points.mean(axis=0)
    depth, spread = -domain.signed_distance(middle[None])[0], math.sqrt(points.var(axis=0).sum())
    balls = [(middle, radius) for radius in spread * _RADII if 0 < radius < depth]
    power = operator.boundary_exponent
    ratio = math.exp(special.betaln(d / 2, power + 1) - special.betaln(d / 2, 2 * power + 1))
    # Distributed as τ², and off the sphere, where c may not be read.
    distances = np.minimum(np.sqrt(rng.beta(d / 2, 2 * power + 1, (_POINTS, 1))), 0.999)
    offsets = distances * random_directions(_POINTS, d, rng)

    def tried(centre: Array, radius: float) -> Trap:
        c = field_values("c", problem.c, inside := centre + radius * offsets)
        c = c + np.minimum(c - rim, 0)
        # A few points in a deep well must not decide.
        quotient = ratio / operator.mean_exit_time(radius**2) + c.mean() + 2 * c.std() / math.sqrt(_POINTS)
        quotient += _transport_rate(problem, inside, radius)
        needs_walks = quotient < rim and spread < _NARROW * domain.size
        return Trap(points, quotient, inside, log_unit_ball_volume(d) + d * math.log(radius), needs_walks)

    trials = [tried(*ball) for ball in [(centres[radii.argmax()], radii.max()), *balls]]
    return min(trials, key=lambda trap: trap.quotient)


def _transport_rate(problem: Problem, inside: Array, radius: float) -> float:
    """Returns about what diffusion and the mean drift add to the first eigenvalue of a ball."""
    operator, d = problem.operator, problem.d
    speed = float(np.linalg.norm(problem.drift(inside).mean(axis=0))) if problem.drift else 0.0
    if operator.is_local:
        return speed**2 / (4 * operator.intensity)
    # To stay against the drift takes a jump for each crossing, whose chance falls with the Péclet number.
    peclet = speed / radius * float(operator.mean_exit_time(radius**2))
    return problem.diffusion * d * (d + 4) / (2 * radius**2) + speed / radius * math.log1p(peclet)
