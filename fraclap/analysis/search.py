"""Searches f and g for narrow and singular features, once, before the first walk."""

from collections.abc import Hashable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from weakref import WeakKeyDictionary

import numpy as np

from fraclap.analysis.cost import MEASURED
from fraclap.analysis.excess import Excess, is_broad
from fraclap.analysis.explorer import Explorer
from fraclap.analysis.exterior_targets import ExteriorTarget, targets_of
from fraclap.analysis.growth import Growth, growth_of
from fraclap.analysis.lattice import MOST_DIMENSIONS
from fraclap.analysis.maxima import Singularity, core_radius
from fraclap.analysis.sides import Side
from fraclap.checks import Array
from fraclap.problems.fields import Constant, at_time
from fraclap.problems.problem import Problem, poles_of_f
from fraclap.problems.reach import reach_of

# Nominal nanoseconds for the lattices and for the boundary. More find narrower features, and delay the walks.
_BUDGET, _BOUNDARY_BUDGET = 1.8e8, 6e7
# g's share of the budget if both fields vary. It is the smaller, since far features matter less.
_SHARE_OF_G = 0.3
# The band of typical values is widened by this many times its width, so that smooth data have no excess.
_MARGIN = 3.0
_CHECK_POINTS = 16  # The values of a field that are compared before a search is reused.


@dataclass(frozen=True)
class Findings:
    """What the search found in one field. `is_scanned` says that a fine lattice has covered it.

    The excess of g is also divided into `targets`. One that `is_broad` is seldom hit by walks, but is smooth.
    `unreached` is a point of an excess for which no density was found.
    """

    excess: Excess | None = None
    singularities: list[Singularity] = field(default_factory=list)
    is_scanned: bool = False
    targets: list[ExteriorTarget] = field(default_factory=list)
    is_broad: bool = False
    unreached: Array | None = None


@dataclass(frozen=True)
class Features:
    f: Findings = field(default_factory=Findings)
    g: Findings = field(default_factory=Findings)
    growth: Growth = field(default_factory=Growth)


_KNOWN: WeakKeyDictionary[Problem, dict[Hashable, tuple[list[Array], Features]]] = WeakKeyDictionary()


def features_of(problem: Problem, searches: bool, threads: int) -> Features:
    """Returns importance densities for declared poles and spots, and if it `searches`, for what it finds.

    The result is cached with the problem, for as long as a few check values of f and g stay the same.
    """
    key = searches, *(cost for _, cost in MEASURED.get())
    if known := _KNOWN.setdefault(problem, {}).get(key):
        values, features = known
        if all(map(partial(np.array_equal, equal_nan=True), values, _check_values(problem, features))):
            return features
    features = _search(problem, searches, threads)
    _KNOWN[problem][key] = _check_values(problem, features), features
    return features


def growth_of_g(problem: Problem) -> Growth:
    is_bounded = isinstance(problem.g, Constant) or reach_of(problem.operator) < np.inf
    return Growth() if is_bounded else growth_of(Side.of_g(problem))


def _search(problem: Problem, searches: bool, threads: int) -> Features:
    growth = growth_of_g(problem)
    sides = [
        side for side in (Side.of_f(problem), Side.of_g(problem)) if not isinstance(side.function, Constant)
    ]

    def explore(side: Side, margin: float) -> Findings:
        poles = poles_of_f(problem) if side.is_inside else []
        spots = [spot for spot in problem.spots if side.clearance(spot.location[None])[0] > -spot.radius]
        if not (searches or poles or spots):
            return Findings()
        explorer = Explorer(side, growth.unbounded and not side.is_inside, margin)
        for pole in poles:
            explorer.add_pole(pole)
        for spot in spots:
            explorer.add_spot(spot)
        if searches and problem.d <= MOST_DIMENSIONS:
            if not side.is_inside:
                explorer.scan_boundary(_BOUNDARY_BUDGET)
            share = 1 if len(sides) == 1 else 1 - _SHARE_OF_G if side.is_inside else _SHARE_OF_G
            if side.reach:
                explorer.scan(spots, share * _BUDGET, pool.map if threads > 1 else map)
        if searches:
            explorer.follow_pilot()
            explorer.visit_constituents()
        excess = explorer.excess()
        if margin and side.is_inside and explorer.singularities:
            # Around a singularity, what a wide band leaves to the walks is still rare and large.
            return explore(side, 0)
        targets = targets_of(side, excess) if excess and not side.is_inside else []
        broad = excess is not None and not explorer.singularities and is_broad(side, excess)
        return Findings(
            excess, explorer.singularities, explorer.is_scanned, targets, broad, explorer.unreached
        )

    with ThreadPoolExecutor(threads, thread_name_prefix="fraclap-search") as pool:
        return Features(**{side.name: explore(side, _MARGIN) for side in sides}, growth=growth)


def _check_values(problem: Problem, features: Features) -> list[Array]:
    """Reads each field at a few points, since a Python function may depend on data that change."""
    values = []
    for side, excess in ((Side.of_f(problem), features.f.excess), (Side.of_g(problem), features.g.excess)):
        if not isinstance(side.function, Constant):
            rng = np.random.default_rng(0)
            values.append(side.read(side.typical_points(_CHECK_POINTS, rng)))
            values += [side.values(excess.draw(rng.random((_CHECK_POINTS, problem.d + 1))))] if excess else []
    return values


def infinities(problem: Problem, poles: list[Singularity], t: float = 0.0) -> list[tuple[Array, float]]:
    """Lists where u is infinite, with its sign there at the time t: at point sources and `poles` of f.

    A pole makes it so if its order is at least the operator's. A point source counts as one of order d.
    """
    order, side = problem.operator.order, Side("f", at_time(problem.f, t), problem.domain, problem.operator)
    found = [(each.location, np.sign(each.strength)) for each in problem.sources if order <= problem.d]
    for pole in poles:
        if not pole.is_ridge and pole.order >= order - 1e-6:
            steps = core_radius(pole.location, problem.d, problem.domain) * np.eye(problem.d)
            sign = np.sign(np.nansum(side.values(pole.location + np.vstack([steps, -steps]))))
            found += [(pole.location, sign)] if sign else []
    return found


def has_finite_variance(problem: Problem, features: Features) -> bool:
    """Tells whether the data have no known pole, and g grows slowly enough for a finite variance."""
    poles = problem.poles or problem.sources or features.f.singularities or features.g.singularities
    # A rule for a tempered kernel places its nodes by length, and so integrates whatever is integrable.
    power = 0 if features.growth.is_tempered else max(features.growth.even, features.growth.odd)
    return not poles and power < problem.operator.tail_index / 2 - 1e-6


def has_narrow_features(features: Features) -> bool:
    """Tells whether the search found something that a quadrature rule would miss."""
    return any(each.excess and not each.is_broad for each in (features.f, features.g))
