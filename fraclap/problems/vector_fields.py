"""The drift b as a vector field: from a vector, from formulas, or from a function."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fraclap.checks import Array, Field, brief, field_values
from fraclap.errors import InputError
from fraclap.formulas.formula import Formula
from fraclap.problems.fields import Constant, FieldLike, as_field
from fraclap.variables import Declared, variables_of

VectorLike = FieldLike | Sequence[FieldLike] | Array | Callable[..., Array]


@dataclass(frozen=True, repr=False)
class VectorField(Declared):
    """A checked function from points (n, d), and perhaps times, to vectors (n, d). It is read only in D.

    `inner` has a field for each coordinate, or one function that returns them all.
    """

    inner: tuple[Field, ...]
    d: int

    @property
    def variables(self) -> frozenset[str]:  # type: ignore[override]
        return frozenset().union(*map(variables_of, self.inner))

    @property
    def constant(self) -> Array | None:
        """The vector, if it is the same everywhere."""
        values = [each.value for each in self.inner if isinstance(each, Constant)]
        return np.array(values) if len(values) == self.d else None

    def __call__(self, points: Array, t: Array | None = None) -> Array:
        if (constant := self.constant) is not None:
            return np.broadcast_to(constant, points.shape)
        if len(self.inner) < self.d:
            return field_values("drift", self.inner[0], points, (self.d,), t=t)
        return np.array([field_values("drift", each, points, t=t) for each in self.inner]).T

    @property
    def text(self) -> str:
        """The drift as a formula, in which any Python function stands by its name."""
        parts = [str(getattr(each, "value", getattr(each, "text", brief(each)))) for each in self.inner]
        return parts[0] if len(parts) == 1 else f"[{', '.join(parts)}]"

    def __repr__(self) -> str:
        return brief(self)


def as_drift(
    value: VectorLike | None,
    d: int,
    alpha: float,
    beta: float | None,
    parameters: Mapping[str, float] | None = None,
    first: int = 1,
) -> VectorField | None:
    """Returns the drift, or None if there is none."""
    if value is None:
        return None
    if isinstance(value, VectorField):
        value = value.inner if len(value.inner) == value.d else value.inner[0]
    parts: Any = value
    if isinstance(value, str):
        formula = Formula(
            value, d=d, alpha=alpha, name="drift", beta=beta, is_vector=d > 1, parameters=parameters
        )
        parts = [formula]
        if formula.is_constant and d > 1:
            entries = [f"({value})[{k}]" for k in range(d)]
            parts = entries if formula.parameters else formula(np.zeros((1, d))).ravel()
    elif isinstance(value, Sequence) or len(getattr(value, "shape", "")) > 0:
        if len(parts := list(parts)) != d:
            raise InputError(f"drift must have d = {d} components, got {len(parts)}: {brief(value)}")
    elif callable(value) or d == 1:
        parts = [value]
    elif value == 0:
        return None
    else:
        raise InputError(
            f"drift must be {d} numbers or formulas, a vector formula or a function, got {value!r}"
        )
    return VectorField(tuple(as_field("drift", each, d, alpha, beta, parameters, first) for each in parts), d)
