"""Points in space and time. Inside the solver they are rows of d coordinates and then t."""

import numpy as np

from fraclap.checks import Array, Field, field_values
from fraclap.errors import InputError
from fraclap.geometry.domain import Domain
from fraclap.problems.fields import as_given, exterior_values, initial_values

# A sum of steps may pass T by a few roundings.
_SLACK = 1e-12


def refuse_mismatch(t: object, T: float | None) -> None:
    if T is None and t is not None:
        raise InputError("t was given, but the problem is steady: it has no `initial` and no T")
    if T is not None and t is None:
        raise InputError(f"the problem depends on time: give t, from 0 to T = {T:g}")


def checked_times(times: Array, T: float) -> Array:
    if (times < 0).any():
        raise InputError(f"t must not be negative, got {times.min():g}")
    if (times > T * (1 + _SLACK)).any():
        raise InputError(f"t = {times.max():.12g} lies past the last time, T = {T:.12g}")
    return np.minimum(times, T)


def times_of(points: Array, d: int) -> Array | None:
    return points[:, d] if points.shape[1] > d else None


def values_at(name: str, field: Field, points: Array, d: int) -> Array:
    """Reads a field at points that may have times."""
    return field_values(name, field, points[:, :d], t=times_of(points, d))


def given_values(domain: Domain, g: Field, initial: Field | None, points: Array) -> tuple[Array, np.ndarray]:
    """Returns u where the data give it, outside and at t = 0, and a mask of the other points."""
    x, t = points[:, : domain.d], times_of(points, domain.d)
    values, unknown = np.zeros(len(x)), domain.contains(x)
    outside = ~unknown
    values[outside] = exterior_values(
        domain, as_given(g), x[outside], True, None if t is None else t[outside]
    )
    if t is not None and initial is not None:
        values[unknown & (t == 0)] = initial_values(initial, x[unknown & (t == 0)])
        unknown = unknown & (t > 0)
    return values, unknown
