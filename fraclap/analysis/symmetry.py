"""Finds the few directions that a problem depends on, besides the distance from the domain's midpoint.

The operator commutes with rotations. So if f, g and the domain are unchanged by every rotation about the
midpoint that fixes a subspace, then so is u, and a network needs only that subspace and the radius.
A drift b need not be unchanged: it is enough that b·(x − midpoint) is, and b·e for each e of the subspace.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fraclap.analysis.analysis import Analysis
from fraclap.analysis.cost import measured_cost
from fraclap.analysis.drift import drift_snapshots
from fraclap.analysis.search import Features
from fraclap.analysis.sides import Side
from fraclap.checks import Array, Field, field_values
from fraclap.problems.fields import Constant, Mixture, at_time
from fraclap.problems.problem import Problem, poles_of_f
from fraclap.problems.terms import Component
from fraclap.variables import is_timed

# The points at which a field's invariance is checked, and more if the search found it cheap.
_POINTS, _MANY = 4096, 2**17
# The gradients that propose a subspace: twice the most directions that are looked for.
_GRADIENTS = 64
_GRADIENT_WORK = 4e9  # The most nominal nanoseconds for those of a slow field.
# The residual of a subspace that counts as none, since central differences are no more exact.
_EXACT = 1e-6


@dataclass(frozen=True)
class Probe:
    """A function, the points that it is examined at, and where it may be read."""

    name: str
    function: Field
    points: Array
    readable: Callable[[Array], NDArray[np.bool_]]

    def __call__(self, points: Array) -> Array:
        return field_values(self.name, self.function, points)


@dataclass(frozen=True)
class Directions:
    """The directions that u depends on, as orthonormal columns. If `complete`, it depends on no others."""

    subspace: Array
    complete: bool

    @property
    def is_reduction(self) -> bool:
        return self.complete and self.subspace.shape[1] < len(self.subspace)

    @property
    def description(self) -> str:
        rank = self.subspace.shape[1]
        if not self.is_reduction:
            return "none" if self.complete else f"{rank} learned directions"
        return f"the radius and {rank} direction{'s' * (rank > 1)}" if rank else "the radius alone"


class Symmetry:
    """Finds and checks the symmetry of a problem with any terms, by way of its proxy."""

    def __init__(self, analysis: Analysis) -> None:
        self._analysis, self._problem = analysis, analysis.problem
        drift = self._problem.drift
        self._constant = drift.constant if drift else np.zeros(self._problem.d)
        self._times = np.zeros(1)
        if drift and is_timed(drift):
            # Also at regular times, for a feature that is too narrow for the snapshots' points.
            regular = np.linspace(0, self._problem.T or 1, 9)[1:]
            self._times = np.union1d(drift_snapshots(self._problem).times, regular)

    def directions(self, most: int, rng: np.random.Generator) -> Directions:
        """Finds at most `most` directions. The drift's components along them may add more, and so on."""
        known = np.zeros((self._problem.d, 0))
        if self._constant is not None and self._constant.any():
            known = _unit(self._constant)[:, None]
        while True:
            found = find_directions(self.data(known), most, rng, self._analysis.features, known)
            if self._constant is not None or not found.is_reduction or found.subspace.shape == known.shape:
                return found
            known = found.subspace

    def holds(self, subspace: Array, rng: np.random.Generator, tolerance: float) -> bool:
        """Tells whether the rotations that fix a subspace which was found keep the data to this tolerance."""
        probes, midpoint = probes_of(self.data(subspace), rng), self._problem.domain.midpoint
        b = np.zeros(1) if self._constant is None else self._constant
        across = b - subspace @ (b @ subspace) if b.any() else b
        return bool(np.linalg.norm(across) <= tolerance * np.linalg.norm(b)) and all(
            is_invariant(probe, midpoint, subspace, rng, tolerance) for probe in probes
        )

    def data(self, subspace: Array) -> Problem:
        """Returns the proxy, with those components of a varying drift that must share the symmetry."""
        proxy, drift, domain = self._analysis.proxy, self._problem.drift, self._problem.domain
        if not drift or self._constant is not None:
            return proxy
        rng = np.random.default_rng(0)
        factors = proxy.f.factors if isinstance(proxy.f, Mixture) else (1.0,)
        parts = [each for each in zip(factors, _parts(proxy.f), strict=True) if not _is_drift(each[1])]
        points = Side.of_f(proxy).typical_points(_GRADIENTS, rng)
        # One random direction stands for all of the subspace.
        along = domain.size * subspace @ rng.uniform(0.5, 1.5, subspace.shape[1])
        for t in self._times:
            # Shifted by its size, so that the rounding of a component that vanishes is no asymmetry.
            size = domain.size * np.linalg.norm(drift(points, np.full(len(points), t)), axis=1).mean()
            component = Component((drift,), along, domain.midpoint, size)
            parts.append((rng.uniform(0.5, 1.5) / (size or 1), at_time(component, t)))
        return proxy.replace(f=Mixture(*zip(*parts, strict=True)))


def _is_drift(part: Field) -> bool:
    return any(isinstance(each, Component) for each in (part, *getattr(part, "inner", ())))


def find_directions(
    problem: Problem,
    most: int,
    rng: np.random.Generator,
    features: Features | None = None,
    known: Array | None = None,
) -> Directions:
    """Finds at most `most` directions of a plain problem, which include the columns of `known`.

    Gradients propose a subspace, and only a direct check accepts it.
    """
    domain, d = problem.domain, problem.d
    probes = probes_of(problem, rng)
    offsets, gradients = _gradients(probes, domain.midpoint, 1e-5 * domain.size)
    features = features or Features()
    # A rotation preserves a pole, spot or source only if it fixes its location.
    anchors = _anchors(problem, features) - domain.midpoint
    anchors = _unit(anchors[np.linalg.norm(anchors, axis=1) > _EXACT * domain.size])
    anchors = anchors if known is None else np.vstack([anchors, known.T])
    offsets, gradients = np.vstack([offsets, 0 * anchors]), np.vstack([gradients, anchors])
    # With fewer than two directions left over there is no rotation, and so nothing to drop.
    for rank in range(min(most, d - 2) + 1):
        subspace, residual = _fit_subspace(offsets, gradients, rank)
        if residual < _EXACT:
            checks = chain(probes, _extra_probes(problem, features))
            if all(is_invariant(probe, domain.midpoint, subspace, rng) for probe in checks):
                return Directions(subspace, complete=True)
            break
    return all_directions(d, most, rng, gradients)


def all_directions(d: int, most: int, rng: np.random.Generator, gradients: Array | None = None) -> Directions:
    """Returns every axis, or if they are too many, the gradients' leading directions as a start."""
    if d <= most:
        return Directions(np.eye(d), complete=True)
    filler = 1e-9 * rng.standard_normal((most, d))
    padded = filler if gradients is None else np.vstack([gradients, filler])
    return Directions(np.linalg.svd(padded, full_matrices=False)[2][:most].T, complete=False)


def turned(points: Array, midpoint: Array, subspace: Array, rng: np.random.Generator) -> Array:
    """Returns each point's image under a random rotation about the midpoint that fixes the subspace."""
    offsets = points - midpoint
    kept = offsets @ subspace @ subspace.T
    normals = rng.standard_normal(offsets.shape)
    across = np.linalg.norm(offsets - kept, axis=1, keepdims=True)
    return midpoint + kept + _unit(normals - normals @ subspace @ subspace.T) * across


def _anchors(problem: Problem, features: Features) -> Array:
    places: list[Any] = [*problem.sources, *problem.spots, *poles_of_f(problem)]
    points = [place.location for place in places]
    points += [each.location for each in features.f.singularities if not each.is_ridge]
    return np.array(points).reshape(-1, problem.d)


def _extra_probes(problem: Problem, features: Features) -> Iterator[Probe]:
    """Yields probes where the search found something, and many more where it found the field cheap."""
    for side, found in ((Side.of_f(problem), features.f), (Side.of_g(problem), features.g)):
        if found.excess and len(points := found.excess.sample(side, 1024)[0]):
            # At a pole's core, the rounding of a rotation would pass for a change.
            far = (
                np.linalg.norm(points[:, None] - _anchors(problem, features), axis=2)
                > 1e-4 * side.domain.size
            )
            points = points[far.all(axis=1)]
            yield from [Probe(side.name, side.function, points, side.readable)] * bool(len(points))
        if found.is_scanned:
            points = side.typical_points(_MANY, np.random.default_rng(1))
            yield Probe(side.name, side.function, points, side.readable)


def _gradients(probes: list[Probe], midpoint: Array, step: float) -> tuple[Array, Array]:
    """Returns unit vectors from the midpoint, and the directions of central differences there."""
    offsets, gradients = [np.zeros((0, len(midpoint)))], [np.zeros((0, len(midpoint)))]
    shifts = step * np.eye(len(midpoint))
    for probe in probes:
        affordable = _GRADIENT_WORK / (2 * len(midpoint) * max(measured_cost(probe.function), 1))
        for point in probe.points[: int(np.clip(affordable, 8, _GRADIENTS))]:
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
    subspace, previous = np.zeros((offsets.shape[1], 0)), np.inf
    if not len(offsets):
        return subspace, 0.0
    for iteration in range(500):
        across = offsets - offsets @ subspace @ subspace.T
        radial = np.sum(across * gradients, axis=1) / np.maximum(np.sum(across**2, axis=1), 1e-300)
        rest = gradients - radial[:, None] * offsets
        if iteration == 0:
            subspace = np.linalg.svd(rest, full_matrices=False)[2][:rank].T
        else:
            subspace = np.linalg.qr(rest.T @ (rest @ subspace))[0]
        residual = float(np.sqrt(np.sum((rest - rest @ subspace @ subspace.T) ** 2) / len(rest)))
        if residual >= 0.995 * previous:
            break
        previous = residual
    return subspace, residual


def is_invariant(
    probe: Probe, midpoint: Array, subspace: Array, rng: np.random.Generator, tolerance: float = 10 * _EXACT
) -> bool:
    """Tells whether random rotations that fix the subspace leave the function unchanged at its points."""
    images = turned(probe.points, midpoint, subspace, rng)
    readable = probe.readable(images)
    if readable.mean() < 0.999:
        return False
    values = probe(probe.points[readable])
    change = np.abs(probe(images[readable]) - values)
    return bool(np.all(change <= tolerance * (np.abs(values) + np.abs(values).mean())))


def _unit(vectors: Array) -> Array:
    scaled = vectors / np.maximum(np.abs(vectors).max(axis=-1, keepdims=True), 1e-300)
    return scaled / np.maximum(np.linalg.norm(scaled, axis=-1, keepdims=True), 1e-300)


def probes_of(problem: Problem, rng: np.random.Generator) -> list[Probe]:
    domain = problem.domain
    inside = domain.sample_evaluation(_POINTS, rng)
    inside = inside[domain.contains(inside)]
    # From the boundary outwards, over many scales, and also inwards, into any holes.
    stretch = 1 + 10 ** rng.uniform(-3, 1.5, (_POINTS, 1))
    stretch[::4] = rng.random((len(stretch[::4]), 1))
    around = domain.midpoint + (domain.sample_boundary(_POINTS, rng) - domain.midpoint) * stretch

    def is_outside(points: Array) -> NDArray[np.bool_]:
        return domain.signed_distance(points) > domain.resolution

    # A g that grows under a tempered kernel would hide, by its far values, how it varies nearby.
    near = [side.typical_points(_POINTS, rng)] if (side := Side.of_g(problem)).is_tempered else []
    outside = [around[is_outside(around)], *near]
    probes = [
        *(Probe("f", part, inside, domain.contains) for part in _parts(problem.f)),
        *(Probe("g", part, each, is_outside) for part in _parts(problem.g) for each in outside),
        Probe("the domain", domain.boundary_factor, inside, lambda points: np.ones(len(points), bool)),
    ]
    return [probe for probe in probes if not isinstance(probe.function, Constant)]


def _parts(field: Field) -> list[Field]:
    """Lists the parts of a mixture, which are probed one by one, since a sum may have more symmetry."""
    return list(field.inner) if isinstance(field, Mixture) else [field]


def changes_at(problem: Problem, subspace: Array, extremes: list[Array], rng: np.random.Generator) -> bool:
    """Tells whether f or g changes under a rotation of the points where walks found each most extreme."""
    midpoint = problem.domain.midpoint
    for side, points in zip((Side.of_f(problem), Side.of_g(problem)), extremes, strict=True):
        # Far away, the rounding of a rotation moves a point by more than the scale of g.
        if points.size and len(
            points := points[np.abs(points - midpoint).max(axis=1) < 1e4 * problem.domain.size]
        ):
            typical = np.nansum(np.abs(side.read(side.typical_points(64, rng)))) / 64
            before, after = side.values(points), side.values(turned(points, midpoint, subspace, rng))
            if (np.abs(after - before) > 1e-2 * (np.abs(before) + typical)).any():
                return True
    return False
