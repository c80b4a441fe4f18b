"""Sites: the places where u changes fast. Regression gives each more training points and network inputs."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special
from scipy.cluster import hierarchy
from scipy.spatial import KDTree

from fraclap.analysis.boundary_jumps import boundary_jumps
from fraclap.analysis.exterior_targets import NEAR, cluster_labels
from fraclap.analysis.search import Features, Findings
from fraclap.analysis.shells import Shells
from fraclap.analysis.sides import Side
from fraclap.checks import Array
from fraclap.geometry.sampling import log_unit_ball_volume, random_directions
from fraclap.problems.fields import Constant
from fraclap.problems.places import depth_of
from fraclap.problems.problem import Problem

_SAMPLES = 1024  # Of an excess, for clustering. More resolve lighter clusters.
_MOST_APART = 3  # The clusters that get a site of their own. Each site widens the network's input.
_MOST_CENTRES, _MOST_JUMP_POINTS = 64, 128  # More follow a shape better, but the network evaluates each.
_COMPACT = 0.25  # In domain sizes, the largest spread of a cluster that one centre stands for.
_FINEST = 1e-3  # In domain sizes, the scale given to a feature that has none.


@dataclass(frozen=True)
class Site:
    """A place where u behaves like Σ `masses` × (|x − `centres`|² + `softness`²)^(`exponent` / 2).

    Along a curve, each centre stands for the segment centre ± its row of `spans`.
    At a jump of g along the boundary, `tangents` point to the higher side. Elsewhere they are None.
    """

    centres: Array
    softness: Array
    masses: Array
    exponent: float
    spans: Array | None = None
    tangents: Array | None = None
    is_resolved: bool = False
    """Whether u matters down to the `softness`, however small that is."""


def sites_of(problem: Problem, features: Features, searches: bool) -> list[Site]:
    domain, d, order = problem.domain, problem.d, problem.operator.order
    parts = features.f.excess.parts if features.f.excess else []
    poles = [part for part in parts if isinstance(part, Shells) and part.order]
    sites = [
        Site(pole.centre[None], np.array([pole.core]), np.ones(1), order - pole.order)
        for pole in poles[: 2 * _MOST_APART]
    ]
    points, masses = _samples(Side.of_f(problem), features.f)
    for pole in poles:
        assert features.f.excess is not None
        others = (
            pole.log_height(points) - features.f.excess.log_mass < features.f.excess.log_density(points) - 1
        )
        points, masses = points[others], masses[others]
    sites += _clustered(points, masses, domain.size, order - d)

    points, masses = _samples(Side.of_g(problem), features.g)
    near = domain.signed_distance(points) < NEAR * domain.size
    sites += (targets := _clustered(points[near], masses[near], domain.size, -d))
    if searches and d in (2, 3) and not isinstance(problem.g, Constant):
        sites += _jump_sites(problem, _surroundings(points[near], targets))

    # A source's singular part is known, but its boundary correction is sharp if the boundary is near.
    shallow = [source for source in problem.sources if depth_of(source, domain) < NEAR * domain.size]
    if shallow := shallow[:_MOST_CENTRES]:
        rows = ((source.location, depth_of(source, domain), source.strength) for source in shallow)
        centres, depths, strengths = map(np.array, zip(*rows, strict=True))
        sites.append(
            Site(centres, depths, strengths / np.abs(strengths).max(), problem.operator.boundary_exponent - d)
        )
    return sites


def source_sites(problem: Problem) -> list[Site]:
    """Returns a site for the weaker singularity, r^(2α − d), that a term such as c adds at point sources."""
    if not (sources := problem.sources[:_MOST_CENTRES]):
        return []
    centres = np.array([each.location for each in sources])
    strengths = np.array([each.strength for each in sources])
    softness, exponent = (
        np.full(len(sources), 1e-5 * problem.domain.size),
        2 * problem.operator.order - problem.d,
    )
    return [Site(centres, softness, strengths / np.abs(strengths).max(), exponent)]


class Neighbourhoods:
    """A mixture density about the sites' centres, each component uniform in log distance."""

    def __init__(self, sites: list[Site], size: float) -> None:
        self.centres = np.vstack([site.centres for site in sites])
        self._shares = np.concatenate(
            [np.full(len(site.centres), 1 / len(site.centres) / len(sites)) for site in sites]
        )
        softness = np.concatenate([site.softness for site in sites])
        # A pole or a jump has no scale of its own.
        is_resolved = np.concatenate([np.full(len(site.centres), site.is_resolved) for site in sites])
        nearest = np.where((softness < 2e-5 * size) & ~is_resolved, _FINEST * size / 4, softness / 4)
        # Around a segment's centre, smaller distances would leave its ends bare.
        spans = [
            np.zeros(len(site.centres)) if site.spans is None else np.linalg.norm(site.spans, axis=1)
            for site in sites
        ]
        nearest = np.maximum(nearest, np.concatenate(spans) / 4)
        self._log_nearest, self._log_farthest = np.log(np.minimum(nearest, size / 8)), math.log(size / 2)

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        rows = rng.choice(len(self._shares), n, p=self._shares)
        radii = np.exp(rng.uniform(self._log_nearest[rows], self._log_farthest))
        return self.centres[rows] + radii[:, None] * random_directions(n, self.centres.shape[1], rng)

    def log_density(self, points: Array) -> Array:
        d = points.shape[1]
        log_radii = np.log(np.maximum(np.linalg.norm(points[:, None] - self.centres, axis=2), 1e-300))
        each = np.log(self._shares / (self._log_farthest - self._log_nearest)) - d * log_radii
        each[(log_radii < self._log_nearest) | (log_radii > self._log_farthest)] = -np.inf
        return special.logsumexp(each, axis=1) - log_unit_ball_volume(d) - math.log(d)


def _samples(side: Side, found: Findings) -> tuple[Array, Array]:
    return (
        found.excess.sample(side, _SAMPLES) if found.excess else (np.zeros((0, side.domain.d)), np.zeros(0))
    )


def _clustered(points: Array, masses: Array, size: float, exponent: float) -> list[Site]:
    """Gives the heaviest few clusters a site each, and the others one together."""
    if len(points) < 8:
        return []
    masses = masses / np.abs(masses).max()
    labels = cluster_labels(points, size)
    weights = np.bincount(labels, np.abs(masses))
    summaries = []
    for label in np.argsort(-weights, kind="stable")[
        : min(np.sum(weights > 2e-3 * weights.sum()), _MOST_CENTRES)
    ]:
        summaries.append(
            _summary(points[labels == label], masses[labels == label], size, weights[label] / weights.sum())
        )
    if len(summaries) > _MOST_APART + 1:
        summaries[_MOST_APART:] = [tuple(map(np.concatenate, zip(*summaries[_MOST_APART:], strict=True)))]
    return [
        Site(centres, softness, heavy / np.abs(heavy).max(), exponent, spans)
        for centres, softness, heavy, spans in summaries
    ]


def _summary(points: Array, masses: Array, size: float, share: float) -> tuple[Array, ...]:
    """Returns a cluster's centres, softness, masses and spans: one centre if it is small and round."""
    spreads = np.linalg.svd(points - points.mean(axis=0), compute_uv=False) / math.sqrt(len(points))
    is_round = len(points) < 16 or (
        spreads[-1] > 0.3 * spreads[0] and np.linalg.norm(spreads) < _COMPACT * size
    )
    labels = np.zeros(len(points), int)
    if not is_round:
        labels = hierarchy.fclusterdata(points, max(int(share * _MOST_CENTRES), 2), "maxclust", method="ward")
    parts = []
    for label in np.unique(labels):
        own, weights = points[labels == label], np.abs(masses[labels == label]) + 1e-300
        centre = np.average(own, axis=0, weights=weights)
        offsets = (own - centre) * np.sqrt(weights / weights.sum())[:, None]
        _, spreads, axes = np.linalg.svd(offsets, full_matrices=False)
        is_long = not is_round and len(own) > 4 and len(spreads) > 1
        softness = np.linalg.norm(spreads[is_long:]) or _FINEST * size
        parts.append(
            (centre, softness, masses[labels == label].sum() or 1e-300, 2 * is_long * spreads[0] * axes[0])
        )
    return tuple(map(np.array, zip(*parts, strict=True)))


def _surroundings(points: Array, sites: list[Site]) -> Array:
    """Returns points in and around the clusters, so that their rims are among them."""
    rng, hints = np.random.default_rng(0), [points]
    for site in sites:
        rows = rng.integers(len(site.centres), size=_SAMPLES)
        hints.append(
            site.centres[rows]
            + 1.5 * site.softness[rows, None] * rng.standard_normal((_SAMPLES, points.shape[1]))
        )
    return np.vstack(hints)


def _jump_sites(problem: Problem, hints: Array) -> list[Site]:
    """Returns a site with centres spread evenly over g's jumps: points in the plane, curves in space."""
    points, tangents = boundary_jumps(problem, hints)
    if problem.d == 3 and len(points):
        # A second look, close to what the first found, fills the curves' gaps.
        spacing = np.median(
            KDTree(points).query(points, min(9, len(points)))[0].reshape(len(points), -1)[:, -1]
        )
        rng = np.random.default_rng(0)
        found = points[rng.integers(len(points), size=4 * _SAMPLES)]
        points, tangents = boundary_jumps(problem, found + spacing * rng.standard_normal(found.shape))
    if not len(points):
        return []
    size, chosen, gaps = problem.domain.size, [0], np.linalg.norm(points - points[0], axis=1)
    while len(chosen) < _MOST_JUMP_POINTS and gaps.max() > 1e-5 * size:
        chosen.append(int(gaps.argmax()))
        gaps = np.minimum(gaps, np.linalg.norm(points - points[chosen[-1]], axis=1))
    centres = points[chosen]
    softness, ones = np.full(len(chosen), 1e-5 * size), np.ones(len(chosen))
    if problem.d == 2 or len(chosen) < 8:
        return [Site(centres, softness, ones, 0.0, tangents=tangents[chosen])]
    apart = np.linalg.norm(points[:, None] - centres, axis=2)
    near = np.argsort(apart, axis=0, kind="stable")[: max(2 * len(points) // len(chosen), 4)].T
    along = np.linalg.svd(points[near] - centres[:, None], full_matrices=False)[2][:, 0]
    # A pair straddles the curve at any angle.
    across = tangents[near].mean(axis=1)
    across -= along * np.sum(across * along, axis=1, keepdims=True)
    across /= np.maximum(np.linalg.norm(across, axis=1, keepdims=True), 1e-9)
    reach = 0.7 * np.sort(apart[chosen], axis=1)[:, 2:3]
    return [Site(centres, softness, ones, 0.0, reach * along, across)]
