"""The early tail of localised initial data, u ≈ t^β / Γ(1 + β) ∫ u₀(y) ν(x − y) dy for the Lévy density ν."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple
from warnings import catch_warnings, simplefilter

import numpy as np
from scipy.spatial import KDTree, distance

from fraclap.checks import Array
from fraclap.errors import FraclapWarning, InputError
from fraclap.problems.fields import Constant, initial_values, is_zero
from fraclap.problems.peaks import searched_points
from fraclap.problems.problem import Problem
from fraclap.problems.releases import remainder_of, subtracted_from
from fraclap.problems.splitting import whole_source

_NEGLIGIBLE = 1e-5  # Initial data below this share of their largest value count as 0.
_CANDIDATES, _PROBES = 256, 32  # Of so many points without data, those farthest from any are compared.
# In t^β over the time that the way to the data or the boundary takes: where the formula is compared.
_AGES = np.geomspace(1e-11, 0.01, 28)
_TOLERANCE = 0.1  # A tail is unresolved while a quarter of the probes miss the formula by more.

ADVICE = "Tails are best for initial data of PointSources or Gaussians, with a constant c"


class UnresolvedTail(FraclapWarning):
    """A value in the early tail of localised initial data, which is not right in relative terms."""


@contextmanager
def ignoring_tails() -> Iterator[None]:
    """Silences `UnresolvedTail` where only absolute errors matter."""
    with catch_warnings():
        simplefilter("ignore", UnresolvedTail)
        yield


class EarlyTail(NamedTuple):
    """At the `probes`, u ≈ `start` + U + `slopes` t^β, for as long as t^β is far below `age`."""

    problem: Problem
    negligible: float
    probes: Array
    start: Array
    slopes: Array
    age: float

    @classmethod
    def of(cls, problem: Problem) -> "EarlyTail | None":
        """Returns None unless the initial data are localised, and nothing else feeds their tail."""
        is_varying = problem.initial and not isinstance(problem.initial, Constant)
        if is_varying and is_zero(problem.g) and not problem.operator.is_local:
            # An operator need have no Lévy density, nor f a value at u = 0.
            with suppress(InputError):
                return None if problem.sources else _early_tail(problem)
        return None

    def holds(self, places: Array) -> np.ndarray:
        """Tells which rows of coordinates and t lie in the tail."""
        assert self.problem.initial
        has_no_data = np.abs(initial_values(self.problem.initial, places[:, :-1])) <= self.negligible
        return has_no_data & (places[:, -1] ** self.problem.beta < self.age)

    def unresolved(self, u: Callable[[Array, Array], Array]) -> tuple[float, float]:
        """Returns the time up to which u misses this tail, or 0, and a bound of the values concerned."""
        problem = self.problem
        assert problem.T is not None
        ages = np.minimum(self.age * _AGES, problem.T**problem.beta)
        x = np.tile(self.probes, (len(ages), 1))
        t = np.clip(ages ** (1 / problem.beta), 1e-300, problem.T).repeat(len(self.probes))
        found, released = (
            each(x, t).reshape(len(ages), -1) for each in (u, subtracted_from(remainder_of(problem)))
        )
        expected = self.start + released + ages[:, None] * self.slopes
        misses = np.quantile(np.abs(found - expected) / (np.abs(expected) + 1e-150), 0.75, axis=1)
        if not len(missed := np.flatnonzero(misses > _TOLERANCE)):
            return 0.0, 0.0
        # The tail grows like t^β, and must outgrow the error.
        last = missed[-1]
        growth = min(3 * misses[last] / _TOLERANCE, self.age / ages[last])
        level = 3 * max(np.abs(found[: last + 1]).max(), growth * np.abs(expected[last]).max())
        return float((growth * ages[last]) ** (1 / problem.beta)), float(level)


def _early_tail(problem: Problem) -> EarlyTail | None:
    domain, remainder, rng = problem.domain, remainder_of(problem), np.random.default_rng(0)
    assert problem.initial and remainder.initial and problem.T
    x, releases = searched_points(problem, rng)[: -len(problem.spots) or None], subtracted_from(remainder)
    x = x[domain.contains(x)]
    whole, left = initial_values(problem.initial, x), initial_values(remainder.initial, x)
    largest, log_law = whole[np.abs(whole).argmax()], domain.log_evaluation_density(x)
    has_data = np.abs(whole) > _NEGLIGIBLE * abs(largest)
    # Data that change sign vanish at a few points.
    if has_data.mean() > 0.9 or log_law is None:
        return None
    t, small = problem.T * np.geomspace(1e-9, 1, len(x)), _NEGLIGIBLE * (largest or 1)
    if whole_source(problem, Constant(0.0), x, t).any():
        return None
    rate = np.abs(whole_source(problem, Constant(small), x, t) / small).max()
    rows, data = np.flatnonzero(~has_data)[:_CANDIDATES], [x[has_data], *(p.location for p in releases.parts)]
    rooms = np.minimum(KDTree(np.vstack(data)).query(x[rows])[0], -domain.signed_distance(x[rows]))
    best = np.argsort(-rooms)[:_PROBES]
    room, speed = rooms[best].min(), np.linalg.norm(problem.drift(x, t), axis=1).max() if problem.drift else 0
    rate += speed / room + 2 * problem.d * problem.diffusion / room**2
    age = 1 / (rate + 1 / problem.operator.mean_exit_time(room**2))
    jumps = problem.operator.log_levy_density(distance.cdist(x[rows[best]], x[has_data], "sqeuclidean"))
    slopes = np.exp(jumps - np.broadcast_to(log_law, len(x))[has_data]) @ left[has_data] / len(x)
    slopes /= math.gamma(1 + problem.beta)
    return EarlyTail(problem, abs(small) * bool(largest), x[rows[best]], left[rows[best]], slopes, age)
