"""What unions, differences and intersections share: finding which pieces of the boundaries remain."""

from abc import abstractmethod
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from fraclap.checks import Array, describe_point
from fraclap.errors import InputError
from fraclap.geometry.domain import Domain, primitives
from fraclap.geometry.levels import with_mesh_depths
from fraclap.geometry.sampling import rejection_sample

# Boundary points searched for a slit, and those that show one. Fewer may lie beside a point of contact.
_SLIT_PROBES, _PROBES_THAT_SHOW_A_SLIT = 4096, 4


class Combination(Domain):
    """A domain whose boundary is made of pieces of those of `a` and `b`."""

    operator: ClassVar[str] = "and"

    def __init__(self, a: Domain, b: Domain) -> None:
        for part in (a, b):
            if not isinstance(part, Domain):
                raise InputError(f"only domains can be combined, got {part!r}")
        if a.d != b.d:
            raise InputError(f"the parts must have the same dimension, got d = {a.d} and d = {b.d}")
        self.a, self.b = self._set_operands = a, b
        self.query_cost = 10 * a.d + a.query_cost + b.query_cost
        self._shapes = primitives(self)
        super().__init__(*self._bounds())
        self.require_width(min(float(np.min(part.upper - part.lower)) for part in (a, b)))
        self._refuse_slits()

    @abstractmethod
    def _bounds(self) -> tuple[Array, Array]: ...

    @cached_property
    def resolution(self) -> float:
        return max(self.a.resolution, self.b.resolution)

    def sample_boundary(self, n: int, rng: np.random.Generator) -> Array:
        return rejection_sample(self._on_shapes, self._is_boundary, n, rng)

    def constituents(self) -> list[Domain]:
        return [each for shape in self._shapes for each in (shape, *shape.constituents())]

    def arguments(self) -> dict[str, Any]:
        return {"a": self.a, "b": self.b}

    def __repr__(self) -> str:
        return f"({self.a!r} {self.operator} {self.b!r})"

    @cached_property
    def _as_stored(self) -> Any:
        """The same domain, with no use of meshes' flat faces.

        Those give other distances and balls, and so would change the boundary factor of saved solutions.
        """
        return with_mesh_depths(self, iter(()))

    def _smooth_depth(self, points: Array) -> Array:
        return np.maximum(self._smooth_level(points), 0)

    def _on_shapes(self, n: int, rng: np.random.Generator) -> Array:
        counts = rng.multinomial(n, [1 / len(self._shapes)] * len(self._shapes))
        pieces = [shape.sample_boundary(k, rng) for shape, k in zip(self._shapes, counts, strict=True)]
        return rng.permutation(np.concatenate(pieces))

    def _is_boundary(self, points: Array) -> NDArray[np.bool_]:
        """Tells which points lie on the boundary, not just on coincident faces with D on neither side."""
        on_level, shared = self._on_level(points)
        on_level[shared] = self._borders(points[shared], side=-1)
        return on_level

    def _on_level(self, points: Array) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
        """Tells where the distance vanishes, and where it does so on the boundaries of several shapes."""
        on_level = np.abs(self.signed_distance(points)) <= self.resolution
        touched = [np.abs(shape.signed_distance(points)) <= self.resolution for shape in self._shapes]
        return on_level, on_level & (np.sum(touched, axis=0) > 1)

    def _borders(self, points: Array, side: int) -> NDArray[np.bool_]:
        """Tells whether the outside (side = 1) or the inside (−1) is a few roundings away."""
        found, rng = np.zeros(len(points), dtype=bool), np.random.default_rng(0)
        for length in np.geomspace(8, 512, 12) * self.resolution:
            step = length * rng.standard_normal(self.d)
            for trial in (points + step, points - step):
                found |= side * self.signed_distance(trial) > self.resolution
        return found

    def _refuse_slits(self) -> None:
        points = self._on_shapes(_SLIT_PROBES, np.random.default_rng(0))
        shared = points[self._on_level(points)[1]]
        slit = shared[~self._borders(shared, side=1) & self._borders(shared, side=-1)]
        if len(slit) >= _PROBES_THAT_SHOW_A_SLIT:
            raise InputError(
                f"two parts touch along a face at {describe_point(slit[0])}, which leaves a slit of no width "
                "inside the domain: extend one of them, so that they overlap"
            )
