"""Diagnostics: says why the scores of a problem have no variance or no mean, and so no error bar."""

import numpy as np

from fraclap.analysis.maxima import Singularity, core_radius, maximise, rounded_place, singularity_at
from fraclap.analysis.search import Features
from fraclap.analysis.sides import Side
from fraclap.checks import Array, describe_point, field_values
from fraclap.geometry.sampling import random_directions
from fraclap.operators.steppers import FARTHEST
from fraclap.problems.fields import Constant, Extension
from fraclap.problems.problem import Problem
from fraclap.sampling.tails import Tail
from fraclap.settings import Sampler

# A singularity of order p across k dimensions has infinite variance from p = k/2. Warn from p = this × k.
RISKY_SHARE = 0.4
HEAVY_TAIL = (
    "the scores have a heavy tail, so their variance may not exist, and neither the values nor their errors "
    "can be trusted. Likely cause: "
)
# A value of f this many typical deviations from the median starts a search for a singularity.
_OUTLIER = 4


def diagnosis(
    problem: Problem, sampler: Sampler, features: Features, tail: Tail, sampled: list[Singularity]
) -> str | None:
    """Returns why the scores have no error bar, or None. `sampled` are the importance-sampled poles of f."""
    antithetic = sampler.variance_reduction and problem.operator.is_symmetric
    reasons = [features.growth.diagnosis(problem.operator.tail_index, antithetic)]
    if features.growth.is_tempered and not tail.count:  # Quadrature needs no variance.
        reasons = []
    reasons += [
        _of_source(problem, each, any(each is one for one in sampled)) for each in features.f.singularities
    ]
    reasons += [_of_exterior(problem, each) for each in features.g.singularities]
    reasons += [
        f"{name} stands out in a hole or a part of the domain at {describe_point(found.unreached)}, "
        "at which walks cannot be aimed, so neither the values nor their errors can be trusted"
        for name, found in (("f", features.f), ("g", features.g))
        if found.unreached is not None
    ]
    if (
        reason := next(filter(None, reasons), None)
        or _of_exits(problem, tail)
        or _truncation_warning(problem)
    ):
        return reason
    met = _singularity_met(problem, tail)
    return (
        _of_source(problem, met, is_covered=False) if met and not _is_known(met, features, problem) else None
    )


def _of_exterior(problem: Problem, found: Singularity) -> str | None:
    across = _dimensions_across(problem, found)
    if _is_on_boundary(problem, found):
        # The exit density is singular at the boundary.
        across -= problem.operator.boundary_exponent
    if found.order < RISKY_SHARE * across:
        return None
    return HEAVY_TAIL + _place(problem, "g", found) + _advice(problem, found)


def _of_exits(problem: Problem, tail: Tail) -> str | None:
    """Looks for the cause of a heavy tail. A bounded g has every moment, however heavy its tail looks."""
    index, side, domain = tail.index(), Side("g", problem.g, problem.domain, problem.operator), problem.domain
    if index is None or index[0] * (1 + 2 * index[1]) >= 2:
        return None

    def height(points: Array) -> Array:
        return np.nan_to_num(np.abs(side.values(np.clip(points, -FARTHEST, FARTHEST))), posinf=np.inf)

    reach = np.abs(tail.location - domain.midpoint).max()
    peak, top = maximise(height, tail.location, 0.05 * reach, domain.resolution / 64)
    if np.abs(peak - domain.midpoint).max() > 1e6 * reach and top > 1e3 * height(tail.location[None])[0]:
        return (
            f"the scores have a heavy tail (index about {index[0]:.2g}), so their variance may not exist, "
            "and neither the values nor their errors can be trusted. Likely cause: g grows too fast far away"
        )
    found = singularity_at(height, peak, domain)
    return _of_exterior(problem, found) if found else None


def _of_source(problem: Problem, found: Singularity, is_covered: bool) -> str | None:
    domain, across = problem.domain, _dimensions_across(problem, found)
    if found.is_ridge and _is_on_boundary(problem, found):
        # The Green function vanishes there.
        across += problem.operator.boundary_exponent
    if found.order >= across - 1e-6 and found.drift > 1e-4:
        return f"{_place(problem, 'f', found)}, but is no plain power there, and may not be integrable"
    if found.order >= across - 1e-6:
        return f"no solution exists, and the values mean nothing: {_place(problem, 'f', found)}"
    if found.is_ridge or not is_covered:
        if found.order < RISKY_SHARE * across:
            return None
        return HEAVY_TAIL + _place(problem, "f", found) + _advice(problem, found)
    # The mass of the core is extrapolated from its surface.
    core_share = (core_radius(found.location, problem.d, domain) / domain.size) ** (across - found.order)
    if core_share * found.drift / (across - found.order) > 1e-4:
        return f"{_place(problem, 'f', found)}, but is no plain power there, so the values are biased"
    return None


def _singularity_met(problem: Problem, tail: Tail) -> Singularity | None:
    """Searches for a singularity of f by ascent from the largest value read, if that is an outlier."""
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
    peak, _ = maximise(height, tail.sources.points[row], 0.05 * domain.size, domain.resolution / 64)
    return singularity_at(height, peak, domain)


def _is_known(found: Singularity, features: Features, problem: Problem) -> bool:
    near = 1e-6 * problem.domain.size
    return any(np.allclose(each.location, found.location, 0, near) for each in features.f.singularities)


def _dimensions_across(problem: Problem, found: Singularity) -> float:
    """Returns the codimension of a singular set. A ridge counts as a hypersurface, the worst case."""
    return 1 if found.is_ridge else problem.d


def _is_on_boundary(problem: Problem, found: Singularity) -> bool:
    return bool(abs(problem.domain.signed_distance(found.location[None])[0]) < 1e-6 * problem.domain.size)


def _advice(problem: Problem, found: Singularity) -> str:
    if found.is_ridge or _is_on_boundary(problem, found):
        return ""
    is_declared = any(
        np.allclose(pole.location, found.location, 0, 1e-6 * problem.domain.size) for pole in problem.poles
    )
    if not is_declared:
        return ". Declare it in `poles`"
    return ". `poles` serves only f and g, and needs sampler.variance_reduction"


def _place(problem: Problem, name: str, found: Singularity) -> str:
    where = rounded_place(found.location, problem.domain)
    if found.is_ridge:
        return f"{name} grows like distance^-{found.order:.3g} towards a line or a surface through {where}"
    return f"{name} has a pole near {where} of order {found.order:.3g}"


def _truncation_warning(problem: Problem) -> str | None:
    """Warns if jumps are cut at FARTHEST, as many are for tiny α, before g has settled."""
    share = (FARTHEST / problem.domain.size) ** -problem.operator.tail_index
    if share < 1e-9 or isinstance(problem.g, Constant | Extension):
        return None
    rng = np.random.default_rng(0)
    directions = random_directions(256, problem.d, rng) * rng.uniform(0.7, 1, (256, 1))
    far, nearer = (
        sum(field_values("g", problem.g, side * distance * directions) for side in (1, -1)) / 2
        for distance in (FARTHEST, FARTHEST**0.9)
    )
    change = np.asarray(far - nearer)
    if abs(change.mean()) <= 5 * change.std() / np.sqrt(len(change)) or share * abs(change.mean()) < 1e-12:
        return None
    return (
        f"g still changes at distance {FARTHEST:g}, where {share:.1g} of the jumps are cut short, "
        "so the values are biased. Likely cause: g grows, or settles too slowly for so small an alpha"
    )
