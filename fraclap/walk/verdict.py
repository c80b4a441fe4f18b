"""Says why a problem's walks have no error bar, from what the search found and from the scores."""

import numpy as np

from fraclap.checks import Array, describe_point
from fraclap.features.search import Features
from fraclap.features.sides import Side
from fraclap.features.summits import Singularity, climb, core_radius, singularity_at
from fraclap.problems.problem import Problem, poles_of_f
from fraclap.walk.settings import Sampler
from fraclap.walk.tails import Tail, tail_warning

# Intervals fail somewhat before the variance does, at an order of half the dimension across the singularity.
_RISKY_SHARE = 0.4
_OUTLIER = 4


def verdict(problem: Problem, sampler: Sampler, features: Features, tail: Tail) -> str | None:
    """Returns the first reason that there is, or None."""
    reasons = [features.growth.verdict(problem.alpha, sampler.variance_reduction)]
    reasons += [_of_source(problem, each, is_covered=True) for each in features.f.singularities]
    if reason := next(filter(None, reasons), None) or tail_warning(problem, tail):
        return reason
    for each in features.g.singularities:
        if each.order >= _RISKY_SHARE * _dimensions_across(problem, each):
            advice = "" if each.is_ridge else f": declare it in `poles`, with order {each.order:.3g}"
            return _heavy_tail(problem, "g", each) + advice
    met = _singularity_met(problem, tail)
    return (
        _of_source(problem, met, is_covered=False) if met and not _is_known(met, features, problem) else None
    )


def _of_source(problem: Problem, found: Singularity, is_covered: bool) -> str | None:
    domain, across = problem.domain, _dimensions_across(problem, found)
    if found.is_ridge and _is_on_boundary(problem, found):
        # The Green function vanishes there.
        across += problem.alpha / 2
    if found.order >= across - 1e-6:
        return f"no solution exists, and the values mean nothing: {_place(problem, 'f', found)}"
    if found.is_ridge or not is_covered:
        if found.order < _RISKY_SHARE * across:
            return None
        is_declared = any(
            np.allclose(pole.location, found.location, 0, 1e-6 * domain.size) for pole in poles_of_f(problem)
        )
        advice = "keep sampler.variance_reduction on" if is_declared else "declare it in `poles`"
        return _heavy_tail(problem, "f", found) + ("" if found.is_ridge else f": {advice}")
    # The mass of the core is extrapolated from its surface.
    core_share = (core_radius(found.location, problem.d, domain) / domain.size) ** (across - found.order)
    if core_share * found.drift / (across - found.order) > 1e-5:
        return f"{_place(problem, 'f', found)}, but is no plain power there, so the values are biased"
    return None


def _singularity_met(problem: Problem, tail: Tail) -> Singularity | None:
    """Climbs f from the largest value that the walks read, if that stands out."""
    if not len(tail.sources.values):
        return None
    side, domain, row = Side.of_f(problem), problem.domain, np.abs(tail.sources.values).argmax()
    typical = side.read(side.typical_points(32, np.random.default_rng(0)))
    middle = float(np.median(typical)) if len(typical) else 0.0

    def height(points: Array) -> Array:
        return np.nan_to_num(np.abs(side.values(points) - middle), posinf=np.inf)

    if not abs(tail.sources.values[row] - middle) > _OUTLIER * np.quantile(
        np.abs(np.append(typical - middle, 0)), 0.8
    ):
        return None
    summit, _ = climb(height, tail.sources.points[row], 0.05 * domain.size, domain.resolution / 64)
    return singularity_at(height, summit, domain)


def _is_known(found: Singularity, features: Features, problem: Problem) -> bool:
    near = 1e-6 * problem.domain.size
    return any(np.allclose(each.location, found.location, 0, near) for each in features.f.singularities)


def _dimensions_across(problem: Problem, found: Singularity) -> float:
    """A ridge is taken for a surface, the worst that it can be."""
    return 1 if found.is_ridge else problem.d


def _is_on_boundary(problem: Problem, found: Singularity) -> bool:
    return bool(abs(problem.domain.signed_distance(found.location[None])[0]) < 1e-6 * problem.domain.size)


def _heavy_tail(problem: Problem, name: str, found: Singularity) -> str:
    return (
        "the scores have a heavy tail, so their variance may not exist, and neither the values nor their "
        f"errors can be trusted. Likely cause: {_place(problem, name, found)}"
    )


def _place(problem: Problem, name: str, found: Singularity) -> str:
    where = describe_point(np.round(found.location, 6 - int(np.floor(np.log10(problem.domain.size)))) + 0.0)
    if found.is_ridge:
        return f"{name} grows like distance^-{found.order:.3g} towards a line or a surface through {where}"
    return f"{name} has a pole near {where} of order {found.order:.3g}"
