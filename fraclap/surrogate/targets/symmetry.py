"""Finds the few directions that a problem depends on, besides the distance from the domain's midpoint.

The operator commutes with rotations. So if f, g and the domain are unchanged by every rotation about the
midpoint that fixes a subspace, then so is u, and a network needs only that subspace and the radius.
"""

from dataclasses import dataclass

import numpy as np

from fraclap.checks import Array
from fraclap.problems.probes import Probe, probes_of
from fraclap.problems.problem import Problem

_GRADIENTS = 64
_EXACT = 1e-6


@dataclass(frozen=True)
class Directions:
    """Orthonormal columns, the most important first, and whether u needs no others."""

    basis: Array
    complete: bool


def find_directions(problem: Problem, most: int, rng: np.random.Generator) -> Directions:
    """Finds at most `most` directions. Gradients propose a subspace, and only a direct check accepts it."""
    domain, d = problem.domain, problem.d
    probes = probes_of(problem, rng)
    offsets, gradients = _gradients(probes, domain.midpoint, 1e-5 * domain.size)
    # With fewer than two directions left over there is no rotation, and so nothing to drop.
    for rank in range(min(most, d - 2) + 1):
        basis, residual = _fit_subspace(offsets, gradients, rank)
        if residual < _EXACT:
            if all(_is_invariant(probe, domain.midpoint, basis, rng) for probe in probes):
                return Directions(basis, complete=True)
            break
    return all_directions(d, most, rng, gradients)


def all_directions(d: int, most: int, rng: np.random.Generator, gradients: Array | None = None) -> Directions:
    """Returns every axis, or if they are too many, the gradients' leading directions as a start."""
    if d <= most:
        return Directions(np.eye(d), complete=True)
    filler = 1e-9 * rng.standard_normal((most, d))
    padded = filler if gradients is None else np.vstack([gradients, filler])
    return Directions(np.linalg.svd(padded, full_matrices=False)[2][:most].T, complete=False)


def _gradients(probes: list[Probe], midpoint: Array, step: float) -> tuple[Array, Array]:
    """Returns unit vectors from the midpoint, and the directions of central differences there."""
    offsets, gradients = [np.zeros((0, len(midpoint)))], [np.zeros((0, len(midpoint)))]
    shifts = step * np.eye(len(midpoint))
    for probe in probes:
        for point in probe.points[:_GRADIENTS]:
            stencil = np.vstack([point + shifts, point - shifts])
            if probe.readable(stencil).all():
                ahead, behind = probe(stencil).reshape(2, -1)
                # Differences near the values' rounding have no direction.
                if np.abs(ahead - behind).max() > 1e-8 * np.abs(ahead).max():
                    offsets.append(_unit(point - midpoint))
                    gradients.append(_unit(ahead - behind))
    return np.vstack(offsets), np.vstack(gradients)


def _fit_subspace(offsets: Array, gradients: Array, rank: int) -> tuple[Array, float]:
    """Fits, by alternating least squares, the subspace that with each offset explains its gradient."""
    basis, previous = np.zeros((offsets.shape[1], 0)), np.inf
    if not len(offsets):
        return basis, 0.0
    for iteration in range(500):
        across = offsets - offsets @ basis @ basis.T
        radial = np.sum(across * gradients, axis=1) / np.maximum(np.sum(across**2, axis=1), 1e-300)
        rest = gradients - radial[:, None] * offsets
        if iteration == 0:
            basis = np.linalg.svd(rest, full_matrices=False)[2][:rank].T
        else:
            basis = np.linalg.qr(rest.T @ (rest @ basis))[0]
        residual = float(np.sqrt(np.sum((rest - rest @ basis @ basis.T) ** 2) / len(rest)))
        if residual >= 0.995 * previous:
            break
        previous = residual
    return basis, residual


def _is_invariant(probe: Probe, midpoint: Array, basis: Array, rng: np.random.Generator) -> bool:
    """Tells whether turning each point at random about the subspace leaves the function as it is."""
    offsets = probe.points - midpoint
    kept = offsets @ basis @ basis.T
    normals = rng.standard_normal(offsets.shape)
    turned = _unit(normals - normals @ basis @ basis.T) * np.linalg.norm(
        offsets - kept, axis=1, keepdims=True
    )
    images = midpoint + kept + turned
    readable = probe.readable(images)
    if readable.mean() < 0.999:
        return False
    values = probe(probe.points[readable])
    change = np.abs(probe(images[readable]) - values)
    return bool(np.all(change <= 10 * _EXACT * (np.abs(values) + np.abs(values).mean())))


def _unit(vectors: Array) -> Array:
    scaled = vectors / np.maximum(np.abs(vectors).max(axis=-1, keepdims=True), 1e-300)
    return scaled / np.maximum(np.linalg.norm(scaled, axis=-1, keepdims=True), 1e-300)
