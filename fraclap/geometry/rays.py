"""Where rays cross a boundary. Quadrature splits its rays there, so a missed crossing only adds noise."""

import numpy as np

from fraclap.checks import Array
from fraclap.compiling import cached_kernel
from fraclap.geometry.arrays import kernel_array
from fraclap.geometry.domain import MOST_CROSSINGS, Domain, primitives

# Without a formula: the samples along a ray, between which a short chord may hide, and the secant steps.
_SAMPLES, _REFINEMENTS = 24, 8


def can_cut(domain: Domain) -> bool:
    """Tells whether `crossings` looks for any on this domain."""
    return all(shape._splits_rays for shape in primitives(domain))


def crossings(domain: Domain, origins: Array, directions: Array) -> Array:
    """Returns the distances to the boundary along rays (d, n): a sorted row each, padded with infinity."""
    if not can_cut(domain):
        return np.zeros((origins.shape[1], 0))
    with np.errstate(all="ignore"):
        found = _unsorted(domain, origins, directions)
    found = sorted_distances(kernel_array(found))
    if domain._set_operands:
        found = _real(domain, origins, directions, found)
    return found[:, : min(int(np.isfinite(found).any(axis=0).sum()), MOST_CROSSINGS)]


@cached_kernel()
def sorted_distances(found: Array) -> Array:
    """Returns the positive entries of each short row, sorted by insertion and padded with infinity."""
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
    if domain._set_operands:
        return np.hstack([_unsorted(operand, origins, directions) for operand in domain._set_operands])
    found = domain._ray_crossings(origins, directions)
    return _by_sampling(domain, origins, directions) if found is None else found


def _real(domain: Domain, origins: Array, directions: Array, found: Array) -> Array:
    """Returns the crossings of the operands' boundaries at which the ray enters or leaves the domain."""
    rays, places = np.nonzero(np.isfinite(found))
    before = np.column_stack([np.zeros(len(found)), found])[rays, places]
    inside = np.zeros((len(found), found.shape[1] + 1), bool)
    middles = origins[:, rays] + (before + found[rays, places]) / 2 * directions[:, rays]
    inside[rays, places] = domain.contains(middles.T)
    return sorted_distances(np.where(inside[:, :-1] != inside[:, 1:], found, np.inf))


def _by_sampling(domain: Domain, origins: Array, directions: Array) -> Array:
    """Returns the distance's changes of sign between equal steps, refined by the Illinois method."""
    faces = np.where(directions > 0, domain.upper[:, None], domain.lower[:, None])
    reach = 1.001 * np.nanmin(np.abs((faces - origins) / directions), axis=0)
    steps = reach[:, None] * np.linspace(0, 1, _SAMPLES)
    samples = (origins[:, :, None] + steps * directions[:, :, None]).reshape(domain.d, -1).T
    distances = domain.signed_distance(samples).reshape(steps.shape)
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
