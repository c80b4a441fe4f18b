"""Poles of the potential, c ≈ Z / |x − p|^s: where they are, whether they are admissible, and their depth."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from fraclap.analysis.maxima import Height, Singularity, core_radius, maximise, rounded_place, singularity_at
from fraclap.analysis.potential import typical_exit_time
from fraclap.analysis.sides import Side
from fraclap.checks import Array, Field, field_values
from fraclap.geometry.sampling import random_directions
from fraclap.operators.quadrature import PotentialPole
from fraclap.operators.riesz.operator import Riesz
from fraclap.problems.fields import at_time
from fraclap.problems.problem import Problem, diffusivity
from fraclap.variables import Declared, is_timed, variables_of

_APART = 1e-6  # In domain sizes: the least distance of a pole from another, and from the boundary.
_MARGIN = 1.02  # Wells count as so much deeper, so that what they leave of c is bounded below.
_HIDDEN = 30  # The factor of `core_error`. Up to 7 was measured.
_STIFFEST = 2500  # The most binding energy, times the domain's mean exit time, that a basis resolves.


def _height(problem: Problem, field: Field, share: float) -> Height:
    side = Side("f", at_time(field, share * (problem.T or 1)), problem.domain, problem.operator)
    return lambda x: np.nan_to_num(np.abs(side.values(x)), posinf=np.inf)


def growth_towards(problem: Problem, field: Field, location: Array, share: float = 1) -> Singularity | None:
    """Measures how a field inside the domain grows towards a point, at that share of the last time."""
    return singularity_at(_height(problem, field, share), location, problem.domain)


def poles_among(problem: Problem, places: Iterable[Array]) -> list[PotentialPole]:
    """Returns those of the places that are isolated poles of c, inside the domain."""
    domain, poles = problem.domain, list[PotentialPole]()
    for place in places:
        gaps = [np.linalg.norm(place - each.location) for each in poles]
        if min([-domain.signed_distance(place[None])[0], *gaps]) < _APART * domain.size:
            continue
        if (found := growth_towards(problem, problem.c, place)) and not found.is_ridge:
            order = round(found.order, 3 if abs(round(found.order, 3) - found.order) < 1e-4 else 12)
            core = core_radius(place, problem.d, domain)
            # An ascent may have stalled short of the pole.
            for step in core * np.array([1, 1e-2, 1e-4]):
                place = maximise(_height(problem, problem.c, 1), place, step, domain.resolution / 64)[0]
            around = place + core * random_directions(256, problem.d, np.random.default_rng(0))
            values = field_values("c", problem.c, around, t=np.full(len(around), problem.T or 1))
            poles.append(PotentialPole(place, order, float(values.min() * core**order), core))
    return poles


@dataclass(frozen=True, eq=False)
class WithoutPoles(Declared):
    """c, changed so that it is bounded at the `poles`. Within 100 cores of one, it is read at that distance.

    If `length` is 0, the wells Z / r^s with Z < 0 are subtracted. Otherwise c is softened, as when
    r^−s becomes (r² + length²)^(−s/2), which keeps its symmetry and its other features.
    """

    inner: tuple[Field]
    poles: Sequence[PotentialPole]
    length: float

    @property
    def variables(self) -> frozenset[str]:  # type: ignore[override]
        return variables_of(self.inner[0])

    def __call__(self, points: Array, t: Array | None = None) -> Array:
        points, factors, wells = points.copy(), np.ones(len(points)), np.zeros(len(points))
        for location, order, strength, core in self.poles:
            r = np.linalg.norm(points - location, axis=1)
            points[r < 100 * core], r = location + 100 * core / math.sqrt(len(location)), r.clip(100 * core)
            factors *= (r / np.hypot(r, self.length)) ** order
            wells += _MARGIN * min(strength, 0) * r**-order
        values = field_values("c", self.inner[0], points, t=t)
        return factors * values if self.length else values - wells


def without_poles(problem: Problem, poles: Sequence[PotentialPole], share: float) -> Problem:
    """Returns the problem with a bounded c, whose `length` is that share of the domain's size."""
    length = share * problem.domain.size
    return problem.replace(c=WithoutPoles((problem.c,), poles, length)) if poles else problem


def hardy_constant(d: int, order: float) -> float:
    """Returns the greatest H for which (−Δ)^{order/2} ≥ H / r^order, for an order below d."""
    return float(2**order * special.poch((d - order) / 4, order / 2) ** 2)


def smoothing_order(problem: Problem, pole: PotentialPole) -> float:
    """Returns the order of the noise at a pole."""
    return 2.0 if diffusivity(problem) else float(problem.operator.orders(pole.location[None])[0])


def binding(problem: Problem, poles: Sequence[PotentialPole]) -> float:
    """Returns a bound of the energy by which the poles' wells lower the spectrum: the lesser of two.

    By Hardy's inequality r^−s ≤ (−Δ)^{s/2} / H, one is the most by which Σ |Z| k^s / H exceeds the symbol.
    Birman and Schwinger's is the least μ for which the resolvent at −μ maps the wells to at most 1.
    """
    operator, d, nu = problem.operator, problem.d, diffusivity(problem)
    k, order = np.geomspace(1e-3, 1e9, 2048) / problem.domain.size, 2.0 if nu else operator.order
    symbol, hardy, resolved = nu * k**2, 0 * k, 0 * k
    if not nu:
        # Another kernel's symbol is scaled as its exit times are.
        symbol = k**order * Riesz().of_order(order, d).mean_exit_time(k**-2) / operator.mean_exit_time(k**-2)
    for _, s, strength, _ in poles:
        if strength < 0 and s < min(d, order):
            well = -_MARGIN * strength * k**s
            hardy += well / hardy_constant(d, s)
            resolved += well * special.poch(d / 2, -s / 2) / 2**s / math.gamma(1 + s / 2) / np.sinc(s / order)
    return float(min((hardy - symbol).max(initial=0), symbol[resolved < symbol].min(initial=math.inf)))


def core_error(problem: Problem, poles: Sequence[PotentialPole]) -> float:
    """Returns the relative error that may hide in the cores, where no equation is posed or checked.

    There c has the mass core^(d − s), and u changes by core^(α − s).
    """
    powers = (problem.d - each.order + max(smoothing_order(problem, each) - each.order, 0) for each in poles)
    return sum(
        _HIDDEN * (each.core / problem.domain.size) ** p for each, p in zip(poles, powers, strict=True)
    )


def pole_refusal(problem: Problem, poles: Sequence[PotentialPole]) -> str | None:
    """Says why collocation cannot solve a problem whose c has these poles, or returns None."""
    for pole in poles:
        if cause := _cause(problem, poles, pole):
            where = rounded_place(pole.location, problem.domain)
            return f"c has a pole {pole.strength:.3g} / r^{pole.order:.3g} at {where}, {cause}"
    return None


def _cause(problem: Problem, poles: Sequence[PotentialPole], pole: PotentialPole) -> str | None:
    d, operator, order = problem.d, problem.operator, smoothing_order(problem, pole)
    if pole.strength < 0 and pole.order > order:
        return f"whose order is above the operator's, {order:g}, so that the spectrum has no lower bound"
    if pole.order >= d:
        return f"which is not integrable in d = {d}"
    if pole.strength < 0 and pole.order == order:
        least = -(diffusivity(problem) or operator.intensity) * hardy_constant(d, order)
        return (
            f"which is of the operator's own order. A radial one then makes u infinite, and below Hardy's "
            f"constant, {least:.3g}, leaves the spectrum no lower bound"
        )
    if is_timed(problem.c):
        return "and depends on t"
    if operator.is_spectral or problem.obstacle or (problem.drift and order <= 1):
        return "which rules out Spectral(), an obstacle, and a drift at alpha ≤ 1"
    if pole.strength < 0 and binding(problem, poles) * typical_exit_time(problem) > _STIFFEST:
        return "whose lowest state may be too narrow for so wide a domain. A smaller one will hold it"
    return None
