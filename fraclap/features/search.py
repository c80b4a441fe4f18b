"""Searches a problem's data once, before its first walk."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from weakref import WeakKeyDictionary

import numpy as np

from fraclap.checks import Array
from fraclap.features.breadth import is_broad
from fraclap.features.excess import Excess
from fraclap.features.explorer import Explorer
from fraclap.features.goals import Goal, goals_of
from fraclap.features.growth import Growth, growth_of
from fraclap.features.lattice import MOST_DIMENSIONS
from fraclap.features.sides import Side
from fraclap.features.summits import Singularity
from fraclap.problems.problem import Constant, Problem, poles_of_f

_SECONDS, _BOUNDARY_SECONDS = 0.18, 0.06
_SHARE_OF_G = 0.3
_MARGIN = 3.0
_WITNESSES = 16


@dataclass(frozen=True)
class Findings:
    """What is known of one field. `is_scanned` says that a fine lattice has covered it.

    The excess of g is also divided into `goals`. One that `is_broad` is rare to walks, but smooth.
    """

    excess: Excess | None = None
    singularities: list[Singularity] = field(default_factory=list)
    is_scanned: bool = False
    goals: list[Goal] = field(default_factory=list)
    is_broad: bool = False


@dataclass(frozen=True)
class Features:
    f: Findings = field(default_factory=Findings)
    g: Findings = field(default_factory=Findings)
    growth: Growth = field(default_factory=Growth)


_KNOWN: WeakKeyDictionary[Problem, dict[bool, tuple[list[object], list[Array], Features]]] = (
    WeakKeyDictionary()
)


def features_of(problem: Problem, searches: bool, threads: int) -> Features:
    """Returns the named places' densities, and if it `searches`, what else stands out of f and g.

    The result is kept with the problem, for as long as its parts and a few of its values stay the same.
    """
    parts: list[object] = [problem.domain, problem.alpha, problem.f, problem.g, problem.poles, problem.spots]
    if known := _KNOWN.setdefault(problem, {}).get(searches):
        old_parts, witnesses, features = known
        is_same = all(old is new for old, new in zip(old_parts, parts, strict=True))
        if is_same and all(map(_agree, witnesses, _witnesses(problem, features))):
            return features
    features = _search(problem, searches, threads)
    _KNOWN[problem][searches] = parts, _witnesses(problem, features), features
    return features


def growth_of_g(problem: Problem) -> Growth:
    return Growth() if isinstance(problem.g, Constant) else growth_of(Side.of_g(problem))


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
                explorer.scan_boundary(_BOUNDARY_SECONDS)
            share = 1 if len(sides) == 1 else 1 - _SHARE_OF_G if side.is_inside else _SHARE_OF_G
            explorer.scan(spots, share * _SECONDS, pool.map if threads > 1 else map)
        if searches:
            explorer.follow_pilot()
        excess = explorer.excess()
        if margin and side.is_inside and explorer.singularities:
            # Around a singularity, what a wide band leaves to the walks is still rare and large.
            return explore(side, 0)
        goals = goals_of(side, excess) if excess and not side.is_inside else []
        broad = excess is not None and not explorer.singularities and is_broad(side, excess)
        return Findings(excess, explorer.singularities, explorer.is_scanned, goals, broad)

    with ThreadPoolExecutor(threads, thread_name_prefix="fraclap-search") as pool:
        return Features(**{side.name: explore(side, _MARGIN) for side in sides}, growth=growth)


def _witnesses(problem: Problem, features: Features) -> list[Array]:
    """Reads each field at a few points, since a Python function may depend on data that change."""
    values = []
    for side, excess in ((Side.of_f(problem), features.f.excess), (Side.of_g(problem), features.g.excess)):
        if not isinstance(side.function, Constant):
            rng = np.random.default_rng(0)
            values.append(side.read(side.typical_points(_WITNESSES, rng)))
            values += [side.values(excess.draw(rng.random((_WITNESSES, problem.d + 1))))] if excess else []
    return values


def _agree(old: Array, new: Array) -> bool:
    return np.array_equal(old, new, equal_nan=True)
