"""Where rays cross a domain's boundary. Rules cut their rays there, so a missed crossing only adds noise."""

import numpy as np

from fraclap.checks import Array
from fraclap.geometry.arrays import kernel_array
from fraclap.geometry.domain import Domain
from fraclap.geometry.kernels import kernel, polygon
from fraclap.geometry.outlines import faces_of
from fraclap.geometry.shapes.annulus import Annulus
from fraclap.geometry.shapes.ball import Ball
from fraclap.geometry.shapes.box import Box
from fraclap.geometry.shapes.combination import Combination
from fraclap.geometry.shapes.ellipsoid import Ellipsoid
from fraclap.geometry.shapes.mesh import Mesh
from fraclap.geometry.shapes.polygon import Polygon
from fraclap.geometry.shapes.polytope import Polytope

_MOST_CROSSINGS = 12
_SAMPLES, _REFINEMENTS = 24, 8


def can_cut(domain: Domain) -> bool:
    """A mesh is not cut: its facets limit the accuracy long before whole rays do."""
    return (
        can_cut(domain.a) and can_cut(domain.b)
        if isinstance(domain, Combination)
        else not isinstance(domain, Mesh)
    )


def crossings(domain: Domain, origins: Array, directions: Array) -> Array:
    """Returns the distances along rays, given as columns (d, n): a sorted row each, padded with infinity."""
    if not can_cut(domain):
        return np.zeros((origins.shape[1], 0))
    with np.errstate(all="ignore"):
        found = _unsorted(domain, origins, directions)
    found = _sorted(kernel_array(found))
    if isinstance(domain, Combination):
        found = _real(domain, origins, directions, found)
    return found[:, : min(int(np.isfinite(found).any(axis=0).sum()), _MOST_CROSSINGS)]


@kernel
def _sorted(found: Array) -> Array:
    """Sorts the positive entries of each short row by insertion, and pads it with infinity."""
    ordered = np.full(found.shape, np.inf)
    for ray in range(len(found)):
        count = 0
        for column in range(found.shape[1]):
            distance, place = found[ray, column], count
            if 0 < distance < np.inf:
                while place and ordered[ray, place - 1] > distance:
                    ordered[ray, place] = ordered[ray, place - 1]
                    place -= 1
                ordered[ray, place] = distance
                count += 1
    return ordered


def _unsorted(domain: Domain, origins: Array, directions: Array) -> Array:
    match domain:
        case Ball():
            return _of_quadric(origins, directions, domain.center, np.full(domain.d, domain.radius))
        case Ellipsoid():
            return _of_quadric(origins, directions, domain.center, domain.semi_axes)
        case Annulus():
            radii = (np.full(domain.d, radius) for radius in (domain.inner, domain.outer))
            return np.hstack([_of_quadric(origins, directions, domain.center, each) for each in radii])
        case Polygon():
            return polygon.crossings(
                kernel_array(origins), kernel_array(directions), domain._edges, _MOST_CROSSINGS
            )
        case Box() | Polytope():
            normals, bounds = faces_of(domain)
            rates = normals @ directions
            times = (bounds[:, None] - normals @ (origins - domain.midpoint[:, None])) / rates
            entry, leave = (
                np.where(rates < 0, times, -np.inf).max(0),
                np.where(rates > 0, times, np.inf).min(0),
            )
            return np.where(entry < leave, [entry, leave], np.inf).T
        case Combination():
            return np.hstack([_unsorted(part, origins, directions) for part in (domain.a, domain.b)])
    return _by_sampling(domain, origins, directions)


def _of_quadric(origins: Array, directions: Array, centre: Array, semi_axes: Array) -> Array:
    starts, rates = (origins - centre[:, None]) / semi_axes[:, None], directions / semi_axes[:, None]
    a, b, c = (np.einsum("ki,ki->i", *pair) for pair in ((rates, rates), (starts, rates), (starts, starts)))
    # The form of the roots that does not cancel.
    q = -b - np.copysign(np.sqrt(b * b - a * (c - 1)), b)
    return np.column_stack([q / a, (c - 1) / q])


def _real(domain: Domain, origins: Array, directions: Array, found: Array) -> Array:
    """Drops the crossings of a part's boundary that have the same side before and after them."""
    rays, places = np.nonzero(np.isfinite(found))
    before = np.column_stack([np.zeros(len(found)), found])[rays, places]
    inside = np.zeros((len(found), found.shape[1] + 1), bool)
    middles = origins[:, rays] + (before + found[rays, places]) / 2 * directions[:, rays]
    inside[rays, places] = domain.contains(middles.T)
    return _sorted(np.where(inside[:, :-1] != inside[:, 1:], found, np.inf))


def _by_sampling(domain: Domain, origins: Array, directions: Array) -> Array:
    """Finds the changes of sign between steps, by the Illinois method."""
    faces = np.where(directions > 0, domain.upper[:, None], domain.lower[:, None])
    reach = 1.001 * np.nanmin(np.abs((faces - origins) / directions), axis=0)
    steps = reach[:, None] * np.linspace(0, 1, _SAMPLES)
    distances = domain.signed_distance(
        (origins[:, :, None] + steps * directions[:, :, None]).reshape(domain.d, -1).T
    ).reshape(steps.shape)
    rays, places = np.nonzero((distances[:, :-1] < 0) != (distances[:, 1:] < 0))
    old, new, at_old, at_new = (each[rays, places + k] for each in (steps, distances) for k in (0, 1))
    origins, directions = origins[:, rays], directions[:, rays]
    for _ in range(_REFINEMENTS * bool(len(rays))):
        trial = np.where(at_new != at_old, new - at_new * (new - old) / (at_new - at_old), new)
        at_trial = domain.signed_distance((origins + trial * directions).T)
        has_crossed = (at_trial < 0) != (at_new < 0)
        old, at_old = np.where(has_crossed, new, old), np.where(has_crossed, at_new, at_old / 2)
        new, at_new = trial, at_trial
    found = np.full(steps.shape, np.inf)
    found[rays, places] = new
    return found
