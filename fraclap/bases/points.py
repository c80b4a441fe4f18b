"""Collocation points: spread over the domain, and denser at local enrichments and near the boundary."""

import math
from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np
from scipy.spatial import KDTree

from fraclap.analysis.boundary_jumps import onto_boundary
from fraclap.bases.basis import Basis, Interfaces
from fraclap.bases.enrichments import Global, Graded, Interface, Patch, Polar, Stretched, Vertex
from fraclap.checks import Array
from fraclap.geometry.arrays import squared_norms
from fraclap.geometry.inscribed_balls import distance_gradient, unit_vectors
from fraclap.geometry.sampling import random_directions, rejection_sample

# Shares of the points: the most for local enrichments; of the rest, drawn by leverage; moved outwards.
_MOST_LOCAL, _SHARE_BY_LEVERAGE, _SHARE_MOVED = 0.6, 0.3, 0.35
# The share of its points that an enrichment draws for itself: if stretched, or above a degree.
_SHARE_STRATIFIED, _HIGH_DEGREE = 0.75, {1: 64, 2: math.inf, 3: math.inf}
_LOW_DEGREES = {1: 10, 2: 10, 3: 6}  # Of the fit that defines leverage, by the number of coordinates.
_TRIES, _POINTS_AT_ONCE = 12, 4096  # The candidates for each point, and a batch that bounds their memory.
_LEAST_SPACING, _LEAST_DEPTH = 0.3, 1e-9  # With graded functions. Nearer, rounding spoils a difference.
_CUSP_SPACING, _NEAREST_CUSP = 0.03, 1e-9  # The same two with a cusp.
_NEIGHBOURS = 8  # A point's spacing is its distance to this neighbour.
# In domain sizes. A rotationally symmetric domain cannot reach far into the corners of its box.
_REACH = 1.5


class Leverage:
    """The leverage φ(x)ᵀ G⁻¹ φ(x) in a polynomial fit of low degree, with Gram matrix G. It peaks at tips."""

    def __init__(self, basis: Basis) -> None:
        main = basis.enrichments[0]
        assert isinstance(main, Global)
        low = replace(main, degrees=[_LOW_DEGREES[basis.dimensions]] * basis.dimensions, norm=1, power=0)
        self._basis = Basis(basis.domain, [low], basis.subspace)
        sample = self._basis.at(spread_points(basis, 4096, np.random.default_rng(0)), on_boundary=True)
        squares, axes = np.linalg.eigh(sample.T @ sample)
        self._whitening = axes / np.sqrt(np.maximum(squares, 1e-12 * squares[-1]))

    def __call__(self, points: Array) -> Array:
        return squared_norms(self._basis.at(points, on_boundary=True) @ self._whitening)


_LEVERAGES: WeakKeyDictionary[Basis, Leverage] = WeakKeyDictionary()


def leverage_of(basis: Basis) -> Leverage:
    if basis not in _LEVERAGES:
        _LEVERAGES[basis] = Leverage(basis)
    return _LEVERAGES[basis]


def collocation_points(basis: Basis, n: int, rng: np.random.Generator) -> Array:
    """Draws n points of the domain, in random order."""
    parts = [
        _chebyshev_points(
            basis, each, int(_SHARE_STRATIFIED * n * (span.stop - span.start) / basis.width), rng
        )
        for each, span in zip(basis.enrichments, basis.spans, strict=True)
        if type(each) is Stretched
        or (type(each) is Global and each.degrees[0] > _HIGH_DEGREE[basis.dimensions])
    ]
    parts += [_cusp_points(basis, each, n * len(each.orders()) // basis.width, rng) for each in basis.cusps]
    points = _random_points(basis, n - sum(map(len, parts)), rng)
    return rng.permutation(np.vstack([points, *parts]))


def boundary_points(basis: Basis, n: int, rng: np.random.Generator) -> Array:
    """Draws up to n points of the boundary. They crowd at the corner enrichments that do not vanish on it."""
    points = basis.domain.sample_boundary(n, rng)
    if not (centres := [each.centre for each in basis.enrichments if type(each) is Polar and not each.power]):
        return points
    domain, places = basis.domain, _lifted(basis, np.array(centres), rng)
    offsets = domain.size * rng.random((n // 2, 1)) ** 6 * random_directions(n // 2, 2, rng)
    near = onto_boundary(domain, places[rng.integers(len(places), size=n // 2)] + offsets)
    # The place of a jump is known no better.
    near = near[KDTree(places).query(near)[0] > 1e-6 * domain.size]
    return rng.permutation(np.vstack([points[n // 2 :], near]))


def _chebyshev_points(basis: Basis, enrichment: Global, n: int, rng: np.random.Generator) -> Array:
    """Draws up to n stratified points of Chebyshev's density. Random ones leave gaps at high degrees."""
    k = basis.dimensions
    z = np.cos(math.pi * (rng.permuted(np.tile(np.arange(n), (k, 1)), axis=1).T + rng.random((n, k))) / n)
    if isinstance(enrichment, Stretched):
        middles, halves = enrichment.ranges
        z = enrichment.centre + np.sinh(middles + halves * z) * enrichment.widths
    points = _lifted(basis, np.linalg.solve(enrichment.maps, (z + enrichment.shifts).T).T, rng)
    return points[basis.domain.signed_distance(points) < -1e3 * basis.domain.resolution]


def _cusp_points(basis: Basis, cusp: Interface, n: int, rng: np.random.Generator) -> Array:
    """Draws up to n points about a cusp, with Chebyshev's density near 0 in its root of the distance."""
    domain, level = basis.domain, np.array(cusp.quadric)
    # Under a symmetry the last coordinate is a square, which vanishes at the cusp.
    centre = -np.linalg.pinv(level[1:, 1:]) @ level[0, 1:] / 2
    least = _NEAREST_CUSP ** (2 * cusp.root)
    roots = least + (1 - least) * (1 - np.cos(math.pi / 2 * (np.arange(n) + rng.random(n)) / n))
    offsets = domain.size * roots[:, None] ** (0.5 / cusp.root) * random_directions(n, domain.d, rng)
    points = _lifted(basis, centre[None], rng) + offsets
    return points[domain.signed_distance(points) < -1e3 * domain.resolution]


def _random_points(basis: Basis, n: int, rng: np.random.Generator) -> Array:
    domain = basis.domain
    local = [
        (enrichment, span.stop - span.start)
        for enrichment, span in zip(basis.enrichments, basis.spans, strict=True)
        if not isinstance(enrichment, Global)
    ]
    per_function = n / max(basis.width, sum(width for _, width in local) / _MOST_LOCAL)
    parts = []
    for enrichment, width in local:
        count = int(per_function * width)
        trials = _lifted(basis, _about(enrichment, _TRIES * count, rng), rng)
        parts.append(trials[domain.contains(trials)][:count])
    leverage, wanted = leverage_of(basis), int(_SHARE_BY_LEVERAGE * (n - sum(map(len, parts))))
    for first in range(0, wanted, _POINTS_AT_ONCE):
        count = min(wanted - first, _POINTS_AT_ONCE)
        pool = spread_points(basis, _TRIES * count + _TRIES, rng)
        chances = leverage(pool) ** 1.5
        parts.append(pool[rng.choice(len(pool), count, replace=False, p=chances / chances.sum())])
    points = np.vstack([*parts, spread_points(basis, n - sum(map(len, parts)), rng)])
    # Some move towards the boundary: polynomials oscillate most there, and that error spreads inwards.
    rows = np.flatnonzero(rng.random(n) < _SHARE_MOVED)
    distances = domain.signed_distance(points[rows])
    outwards = unit_vectors(distance_gradient(domain, points[rows], distances))
    shares, least = rng.random(len(rows)), 1e3 * domain.resolution
    if graded := _graded(basis):
        # Chebyshev's density in its last input.
        shares, least = (
            graded.depths(np.sin(math.pi / 2 * shares) ** 2),
            max(least, _LEAST_DEPTH * domain.size),
        )
    else:
        shares = shares**3
    moved = points[rows] - (distances * (1 - shares))[:, None] * outwards
    inside = domain.signed_distance(moved) < -least
    points[rows[inside]] = moved[inside]
    if interfaces := basis.breaks:
        rows = np.flatnonzero(rng.random(n) < _SHARE_MOVED)
        moved = _nearer(interfaces, points[rows], rng)
        inside = domain.signed_distance(moved) < -1e3 * domain.resolution
        points[rows[inside]] = moved[inside]
    return points


def _nearer(interfaces: Interfaces, points: Array, rng: np.random.Generator) -> Array:
    """Moves points most of the way to an interface, along random lines that meet one."""
    directions = random_directions(len(points), points.shape[1], rng)
    ahead, behind = (
        interfaces(points.T, sign * directions.T).min(axis=1, initial=np.inf) for sign in (1, -1)
    )
    steps = np.nan_to_num(np.where(ahead < behind, ahead, -behind), neginf=0)
    return points + (steps * (1 - rng.random(len(points)) ** 4))[:, None] * directions


def spread_points(basis: Basis, n: int, rng: np.random.Generator) -> Array:
    """Draws n points: a quarter by `sample_evaluation`, the rest uniformly in the basis's coordinates."""
    domain, rest = basis.domain, n - n // 4
    if basis.subspace is None:
        even = domain.sample_interior(rest, rng)
    else:
        rank = basis.subspace.shape[1]

        def propose(count: int, rng: np.random.Generator) -> Array:
            along, across = rng.uniform(-_REACH, _REACH, (count, rank)), rng.uniform(0, _REACH**2, count)
            return _lifted(basis, np.column_stack([along, across]), rng)

        even = rejection_sample(propose, domain.contains, rest, rng)
    points = np.vstack([even, domain.sample_evaluation(n // 4, rng)])
    outside = ~domain.contains(points)
    points[outside] = points[~outside][: outside.sum()]
    return points


def spacings(basis: Basis, points: Array) -> Array:
    """Returns the distance from each point to its near neighbours, over the typical one."""
    x = basis.coordinates(points).T
    distances = KDTree(x).query(x, [min(_NEIGHBOURS + 1, len(x))])[0][:, 0]
    # Near the boundary and at cusps, equations must pin the functions, however little volume is there.
    least = _LEAST_SPACING if _graded(basis) and basis.dimensions == 1 else _CUSP_SPACING * bool(basis.cusps)
    return np.maximum(distances / np.median(distances), least)


def _graded(basis: Basis) -> Graded | None:
    return next((each for each in basis.enrichments if isinstance(each, Graded)), None)


def _about(enrichment: Polar | Patch | Vertex, n: int, rng: np.random.Generator) -> Array:
    k = len(enrichment.centre)
    if not isinstance(enrichment, Polar):
        power = 1 / k if isinstance(enrichment, Patch) else 2
        radii = 0.8 * enrichment.radius * rng.random((n, 1)) ** power
        return enrichment.centre + radii * random_directions(n, k, rng)
    # Uniform in the warped angle, so that a narrow wedge gets its share.
    turns = np.exp(2j * math.pi * rng.random(n))
    shift = enrichment.warp / (1 + math.sqrt(1 - enrichment.warp**2))
    turns = (turns + shift) / (1 + shift * turns)
    offsets = 0.6 * enrichment.radius * rng.random(n) ** 3 * turns * np.exp(1j * enrichment.heading)
    return enrichment.centre + np.column_stack([offsets.real, offsets.imag])


def _lifted(basis: Basis, x: Array, rng: np.random.Generator) -> Array:
    """Returns points that have the coordinates x."""
    domain, subspace = basis.domain, basis.subspace
    if subspace is not None:
        normals = rng.standard_normal((len(x), domain.d))
        x = x[:, :-1] @ subspace.T + np.sqrt(np.abs(x[:, -1:])) * unit_vectors(
            normals - normals @ subspace @ subspace.T
        )
    return domain.midpoint + domain.size * x
