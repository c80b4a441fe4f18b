"""Estimates the domain's Green function between pairs of points.

G_D(x, y) is the mean of the sum of G_B(X_k, y) over a walk's balls. Plain walks would owe much of that to
rare landings beside y, so these are drawn towards y, unless their ball holds it.
"""

import numpy as np

from fraclap.checks import Array
from fraclap.problems.problem import Problem
from fraclap.walk.drawn_jump import DrawnJump
from fraclap.walk.potentials import column_squares, log_green, power_of
from fraclap.walk.uniforms import Keys, advance, uniform_rows

# Above this α/d, the plain walk's scores have four moments.
_MILD = 0.75
# A walker whose weight falls below this is kept only by chance, and then weighs this again.
_LOG_LIGHT = np.log(0.05)


def green_scores(
    problem: Problem, jump: DrawnJump, x: Array, y: Array, log_weights: Array, streams: Keys
) -> Array:
    """Returns unbiased scores for e^log_weights × G_D(x, y), where x and y are columns of points in D."""
    domain, scores, rows = problem.domain, np.zeros(len(streams)), np.arange(len(streams))
    draws = problem.alpha < _MILD * problem.d and not jump.is_the_only
    if not jump.is_the_only:
        # G is symmetric, and a goal near the boundary is hard to reach.
        swapped = domain.signed_distance(y.T) > domain.signed_distance(x.T)
        x, y = np.where(swapped, y, x), np.where(swapped, x, y)
    # Of the weight times Φ, which no jump raises, over its first value.
    log_fading = np.zeros(len(rows))
    while len(rows):
        (centres, radii), squares = jump.balls(x), column_squares(x - y)
        goal_rooms = power_of(y, centres, radii)
        holds = goal_rooms > 0
        if draws:
            # Else a plain jump could land nearer to y than x is.
            holds &= (radii - np.sqrt(column_squares(y - centres))) ** 2 >= squares
        rooms = np.maximum(power_of(x[:, holds], centres[:, holds], radii[holds]), 1e-300)
        log_scores = log_green(
            problem.d, problem.alpha, squares[holds], rooms, goal_rooms[holds], radii[holds]
        )
        # An overflow is reported once the scores are summed.
        with np.errstate(over="ignore"):
            scores[rows[holds]] += np.exp(log_scores + log_weights[holds])
        if jump.is_the_only:
            break
        x, log_rises, streams = jump(x, y, centres, radii, ~holds & draws, streams)
        survives = domain.contains(x.T)
        if draws:
            log_fading = log_fading + log_rises * holds
            log_chances = np.minimum(log_fading - _LOG_LIGHT, 0)
            survives &= np.log(uniform_rows(streams, 1)[0]) < log_chances
            log_weights, log_fading = log_weights - log_rises * ~holds - log_chances, log_fading - log_chances
        x, y, rows, streams = x[:, survives], y[:, survives], rows[survives], advance(streams[survives], 1)
        log_weights, log_fading = log_weights[survives], log_fading[survives]
    return scores
