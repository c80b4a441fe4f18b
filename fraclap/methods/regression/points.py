"""Where the network is trained."""

from collections.abc import Callable

import numpy as np
from scipy.spatial import KDTree

from fraclap.analysis.boundary_jumps import onto_boundary
from fraclap.analysis.sites import Neighbourhoods
from fraclap.analysis.symmetry import Directions
from fraclap.checks import Array
from fraclap.errors import InputError
from fraclap.geometry.domain import Domain
from fraclap.geometry.sampling import random_directions
from fraclap.geometry.shapes.ball import Ball
from fraclap.numerics.resampling import systematic_picks

# The source paper's training points: the share outside the ball, and their reach in radii.
_PAPER_SHARE_OUTSIDE, _PAPER_OUTER_RADIUS = 0.3, 1.5
# The shares of the points that each move of `interior_points` takes, and that go near singular sites.
_SHARE_MOVED, _SHARE_NEAR_SITES = 0.12, 0.4
# A source is concentrated if less than the first share of the points carry its square. The second follows it.
_CONCENTRATED, _SHARE_BY_SOURCE = 0.1, 0.75
_MOST_SIZE = 10  # Of a target with full weight, in the root mean square of the targets away from the middle.


def interior_points(domain: Domain, n: int, directions: Directions, rng: np.random.Generator) -> Array:
    """Draws training points, mostly drawn as the evaluation points are, in random order.

    In high dimension those miss the middle of the domain, and barely move along any one direction. So some
    are pulled towards the middle, and where u depends on few directions, some are turned towards them.
    """
    points = domain.sample_evaluation(n, rng)

    def move_some(move: Callable[[Array], Array]) -> None:
        rows = np.flatnonzero(rng.random(n) < _SHARE_MOVED)
        moved = move(points[rows])
        inside = domain.contains(moved)
        points[rows[inside]] = moved[inside]

    middle = points.mean(axis=0)
    move_some(lambda chosen: middle + rng.random((len(chosen), 1)) * (chosen - middle))
    if directions.complete and 0 < directions.subspace.shape[1] < domain.d:
        move_some(
            lambda chosen: domain.midpoint + _turned(chosen - domain.midpoint, directions.subspace, rng)
        )
    return points


def by_importance(
    draw: Callable[[], Array], source: Callable[[Array], Array], draws: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Returns the points of one `draw`, and their weights in the loss.

    In many dimensions even a smooth source can have nearly all of its norm in a small share of the volume,
    and u with it. The points are then picked from so many `draws`, mostly in proportion to the source's size.
    """
    pool = [draw()]
    sizes = [np.abs(source(pool[0]))] if draws > 1 else [np.zeros(1)]
    n, squares = len(pool[0]), (sizes[0] / (sizes[0].max() or 1)) ** 2
    if squares.mean() ** 2 >= _CONCENTRATED * np.mean(squares**2):
        return pool[0], np.ones(n)
    for _ in range(draws - 1):
        pool.append(draw())
        sizes.append(np.abs(source(pool[-1])))
    chances = 1 - _SHARE_BY_SOURCE + _SHARE_BY_SOURCE * np.concatenate(sizes) / np.mean(sizes)
    picks = rng.permutation(systematic_picks(chances, n, rng))
    return np.vstack(pool)[picks], 1 / chances[picks]


def central_weights(sizes: Array) -> Array:
    """Returns weights in the loss that keep the points in the middle from drowning all others in noise.

    In a cube of many dimensions, u can be a thousand times larger there. Those points get the same relative
    accuracy as the rest, and not the same absolute one.
    """
    usual = np.sort(sizes)[: int((1 - 1.25 * _SHARE_MOVED) * len(sizes)) + 1]
    bound = _MOST_SIZE * np.linalg.norm(usual / (sizes.max(initial=0) or 1)) / np.sqrt(max(len(usual), 1))
    return (bound / np.maximum(sizes / sizes.max(), bound)) ** 2 if bound else np.ones(len(sizes))


def crowded(
    points: Array, domain: Domain, near_sites: Neighbourhoods | None, rng: np.random.Generator
) -> Array:
    """Moves a share of the points near the sites: the places where u is singular or changes fast."""
    if near_sites:
        rows = np.flatnonzero(rng.random(len(points)) < _SHARE_NEAR_SITES)
        drawn = near_sites.draw(4 * len(rows), rng)
        drawn = drawn[domain.contains(drawn)][: len(rows)]
        points[rows[: len(drawn)]] = drawn
    return points


def boundary_points(
    domain: Domain, n: int, near_sites: Neighbourhoods | None, rng: np.random.Generator
) -> Array:
    """Draws n points of the boundary, and up to as many more near the sites."""
    points = domain.sample_boundary(n, rng)
    if near_sites is None:
        return points
    drawn = near_sites.draw(n, rng)
    reach = KDTree(near_sites.centres).query(drawn)[0]
    return np.vstack([points, onto_boundary(domain, drawn[np.abs(domain.signed_distance(drawn)) < reach])])


def _turned(offsets: Array, subspace: Array, rng: np.random.Generator) -> Array:
    """Returns offsets of the same lengths, at uniform angles to the subspace."""
    across = offsets - offsets @ subspace @ subspace.T
    across /= np.linalg.norm(across, axis=1, keepdims=True)
    along = random_directions(len(offsets), subspace.shape[1], rng) @ subspace.T
    angles = rng.uniform(0, np.pi / 2, (len(offsets), 1))
    return np.linalg.norm(offsets, axis=1, keepdims=True) * (np.cos(angles) * along + np.sin(angles) * across)


def paper_points(domain: Domain, n: int, rng: np.random.Generator) -> Array:
    """Draws points uniform in radius: 70% in the ball, and 30% outside it, within 1.5 radii."""
    if not isinstance(domain, Ball):
        raise InputError(
            f"sampler.points = 'paper' needs a ball, got a {type(domain).__name__}: use 'domain'"
        )
    outside = round(_PAPER_SHARE_OUTSIDE * n)
    radii = rng.permutation(np.append(rng.random(n - outside), rng.uniform(1, _PAPER_OUTER_RADIUS, outside)))
    return domain.center + domain.radius * radii[:, None] * random_directions(n, domain.d, rng)
