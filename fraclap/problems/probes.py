"""f, g and the domain as functions to examine, each with points at which it may be read."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fraclap.checks import Array, Field, field_values
from fraclap.problems.problem import Constant, Problem

_POINTS = 4096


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
class Mixture:
    """A sum of fields, each with a factor. They are probed one by one: a sum may have more symmetry."""

    parts: tuple[tuple[float, Field], ...]

    def __call__(self, points: Array) -> Array:
        return np.sum([factor * np.asarray(field(points)) for factor, field in self.parts], axis=0)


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

    around = around[is_outside(around)]
    probes = [
        *(Probe("f", part, inside, domain.contains) for part in _parts(problem.f)),
        *(Probe("g", part, around, is_outside) for part in _parts(problem.g)),
        Probe("the domain", domain.boundary_factor, inside, lambda points: np.ones(len(points), bool)),
    ]
    return [probe for probe in probes if not isinstance(probe.function, Constant)]


def _parts(field: Field) -> list[Field]:
    return [part for _, part in field.parts] if isinstance(field, Mixture) else [field]
