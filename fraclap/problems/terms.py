"""The terms of ∂ₜ^β u + κ A u − ν Δu − b·∇u + c u = f in D, u = g outside.

A method refuses any that it does not list.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from fraclap.checks import Array, Field, field_values
from fraclap.operators.operator import Operator
from fraclap.operators.riesz.operator import Riesz
from fraclap.problems.fields import Constant
from fraclap.problems.places import PointSource, Pole
from fraclap.problems.vector_fields import VectorField
from fraclap.variables import Declared


class Term:
    """One part of an equation. Messages call it by its `name`."""

    name: str

    is_isotropic = False
    """Whether every rotation that keeps its `fields` keeps the term. If not, no symmetry is used."""

    def fields(self) -> dict[str, Field]:
        """Returns the coefficients that it reads in the domain, which are searched for narrow features."""
        return {}

    def description(self) -> Any:
        """Returns the content on which stored work is keyed."""
        return [self.name, vars(self)]


class LinearTerm(Term, ABC):
    """A term L u on the left side, given by a stencil: L u(x) = Σ weightₖ(x) u(yₖ(x)), with all yₖ in D.

    Collocation takes any subclass, in steady problems and in time, and estimates the error with it.
    """

    @abstractmethod
    def stencil(self, points: Array, t: Array | None) -> list[tuple[Array, Array]]:
        """Returns the n weights and the points yₖ (n, d) for each k. Only a `Potential` may use `t`."""

    @property
    def multiple(self) -> float | None:
        """The constant k if L u = k u, which needs no rows of its own."""
        return None

    def apply(self, u: Field, points: Array, t: Array | None = None, here: Array | None = None) -> Array:
        """Returns L u at the points. `here` is u at them, if that is known."""
        return sum(
            (
                weights * (here if y is points and here is not None else u(y))
                for weights, y in self.stencil(points, t)
            ),
            np.zeros(len(points)),
        )


class _BuiltIn(Term):
    is_isotropic = True


@dataclass(frozen=True)
class Source(_BuiltIn):
    name = "f"
    f: Field


@dataclass(frozen=True)
class Reaction(_BuiltIn):
    """A source that depends on u."""

    name = "f(u)"
    f: Field


@dataclass(frozen=True)
class ExteriorData(_BuiltIn):
    name = "g"
    g: Field


@dataclass(frozen=True)
class Potential(_BuiltIn, LinearTerm):
    name = "c"
    c: Field

    def fields(self) -> dict[str, Field]:
        return {"c": self.c}

    def stencil(self, points: Array, t: Array | None) -> list[tuple[Array, Array]]:
        return [(field_values("c", self.c, points, t=t), points)]

    @property
    def multiple(self) -> float | None:
        return self.c.value if isinstance(self.c, Constant) else None


@dataclass(frozen=True, eq=False)
class Component(Declared):
    """The scalar field b·v + `shift` of a vector field b. With an `origin`, v is `direction` + x − origin."""

    inner: tuple[VectorField]
    direction: Array
    origin: Array | None = None
    shift: float = 0.0

    @property
    def variables(self) -> frozenset[str]:  # type: ignore[override]
        return self.inner[0].variables

    def __call__(self, points: Array, t: Array | None = None) -> Array:
        b = self.inner[0](points, t)
        radial = 0 if self.origin is None else np.einsum("ij,ij->i", b, points - self.origin)
        return b @ self.direction + radial + self.shift


@dataclass(frozen=True)
class Drift(_BuiltIn):
    """The term −b·∇u. Its symmetry is not that of its `fields`: analysis/symmetry.py has the rule."""

    name = "drift"
    b: VectorField

    def fields(self) -> dict[str, Field]:
        """Returns a component in a random direction, which has every narrow feature of b."""
        direction = np.random.default_rng(0).uniform(0.5, 1.5, self.b.d)
        return {"drift": Component((self.b,), direction)} if self.b.constant is None else {}


@dataclass(frozen=True)
class Diffusion(_BuiltIn):
    """The term −ν Δu. At α = 2, `nu` includes the intensity."""

    name = "diffusion"
    nu: float


class OtherOperator(Term):
    """The term κ A u, where the operator A has no known exit law from a ball."""

    def __init__(self, operator: Operator) -> None:
        self._order, self.is_isotropic = operator.varying_order, operator.is_isotropic
        self.name = "alpha(x)" if type(operator) is Riesz else type(operator).__name__

    def fields(self) -> dict[str, Field]:
        return {"alpha": self._order} if self._order else {}


@dataclass(frozen=True)
class TimeDerivative(_BuiltIn):
    """Caputo's derivative of order `beta`, for 0 < t ≤ T."""

    name = "time"
    T: float
    beta: float
    initial: Field


@dataclass(frozen=True)
class Obstacle(_BuiltIn):
    """The constraint u ≥ `psi`. Where u touches it, the left side may exceed the right."""

    name = "obstacle"
    psi: Field

    def fields(self) -> dict[str, Field]:
        return {"obstacle": self.psi}


@dataclass(frozen=True)
class PointSources(_BuiltIn):
    name = "sources"
    sources: tuple[PointSource, ...]


@dataclass(frozen=True)
class Poles(_BuiltIn):
    """The singular parts of f and g that the user has declared."""

    name = "poles"
    poles: tuple[Pole, ...]


class Eigenvalue(_BuiltIn):
    """The term λ u on the right side, with λ unknown."""

    name = "eigenvalue"


Terms = tuple[type[Term], ...]

PLAIN_TERMS = (Source, ExteriorData, PointSources, Poles)
"""The terms of A u = f(x), which one walk out of the domain can score."""

WITHOUT_EXIT_LAW = (Drift, Diffusion, OtherOperator)
"""The terms with which walks take steps of a size, and collocation poses the equation at points."""

KEYWORD_TERMS = (*PLAIN_TERMS, *WITHOUT_EXIT_LAW, Reaction, Potential, TimeDerivative, Obstacle)
"""The terms that `Problem` makes of its own arguments."""
