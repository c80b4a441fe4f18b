"""The eigenvalue problem as a record."""

from collections.abc import Mapping, Sequence
from typing import Any

from fraclap.checks import whole_number
from fraclap.errors import InputError
from fraclap.geometry.domain import Domain
from fraclap.operators.operator import Operator
from fraclap.operators.riesz.operator import Riesz
from fraclap.problems.fields import ADD_TIME, FieldLike
from fraclap.problems.places import Spot
from fraclap.problems.problem import Problem
from fraclap.problems.terms import Eigenvalue
from fraclap.problems.vector_fields import VectorLike

MOST_MODES = 20
_MOST_DIMENSIONS = 3


class Eigenproblem(Problem):
    """κ (−Δ)^{α/2} u − ν Δu − b·∇u + c u = λ u in the domain, with u = 0 outside, for the lowest k λ."""

    def __init__(
        self,
        domain: Domain,
        alpha: FieldLike,
        k: int = 1,
        c: FieldLike = 0.0,
        spots: Sequence[Spot] = (),
        *,
        drift: VectorLike | None = None,
        diffusion: float = 0,
        intensity: float = 1,
        operator: Operator = Riesz(),  # noqa: B008  (it is copied)
        parameters: Mapping[str, float] | None = None,
    ) -> None:
        more: dict[str, Any] = {"diffusion": diffusion, "intensity": intensity, "operator": operator}
        more["parameters"] = parameters
        try:
            super().__init__(domain, alpha, c=c, spots=spots, drift=drift, terms=[Eigenvalue()], **more)
        except InputError as error:
            error.args = (str(error).replace(ADD_TIME, "eigenvalues need coefficients without t"),)
            raise
        self.k = whole_number("k", k, 1, MOST_MODES)
        if self.k > 1 and (self.drift or not self.operator.is_self_adjoint):
            raise InputError(
                f"k = {k} needs a problem without a drift, a skew or a varying alpha. With one, only the "
                "principal eigenvalue is found, which is the rate of escape: the others may be complex"
            )
        if self.k > 1 and self.d > _MOST_DIMENSIONS:
            raise InputError(f"k = {k} needs d ≤ 3: in d = {self.d}, only the first eigenvalue is found")
