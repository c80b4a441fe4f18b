"""The first eigenpair in many dimensions: its value from populations of walks, its function from a solve."""

import math
import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fraclap.checks import Array, Field, field_values
from fraclap.geometry.quadrature import RULES, half_width, interior_rule
from fraclap.monitor import Monitor
from fraclap.problems.problem import Constant, Problem, has_reaction
from fraclap.spectrum.profile import Profile, eigenvalue_ratio, fitted_profile
from fraclap.spectrum.result import Eigenpairs, norm_unit
from fraclap.surrogate.result.error_interval import ErrorEstimate, error_estimate
from fraclap.surrogate.result.solution import Solution
from fraclap.surrogate.targets.sizes import jump_cost
from fraclap.walk.clock.runner import ClockWalks, walks_for
from fraclap.walk.population import Brood, Family, Lineage, Population
from fraclap.walk.tasks import power_of_two_below
from fraclap.walk.uniforms import Purpose, stream_key

_POPULATIONS, _GENERATIONS, _SETTLING = 16, 160, 40
# Weighing a generation by the growth of so many before it takes out the bias of a finite population.
_MEMORY = 20
# In the units of `jump_cost`: about 30 s on two cores.
_WORK, _SIZES, _PILOT = 2.2e9, (256, 2**15), (1, 256, 4)
# Fewer walkers in a task would leave the time to Python.
_WALKERS_A_TASK = 2**15
_FAMILY_COORDINATES = 2**22
_JUDGED_POINTS, _JUDGING_SHARE, _SOLVING_SHARE = 256, 1 / 128, 1 / 16


@dataclass(frozen=True)
class _Affine:
    field: Field
    factor: float
    shift: float = 0.0

    def __call__(self, points: Array) -> Array:
        return self.factor * field_values("c", self.field, points) + self.shift


def by_population(
    walks: ClockWalks, seed: int, M: int | None, monitor: Monitor, solve: Callable[..., Solution]
) -> Eigenpairs:
    """`M` counts the walkers of a population. `solve` takes a problem, a seed and M."""
    given, start, least = walks.problem, time.perf_counter(), walks.potential.least
    walks.refuse_endless_walks()
    c = _Affine(given.c, 1, -least) if has_reaction(given) else Constant(0.0)
    problem = Problem(given.domain, given.alpha, c=c, spots=given.spots)
    lineages = _lineages(walks, problem, seed, M, monitor)
    family, seconds = _joined([each.last for each in lineages]), time.perf_counter() - start
    profile = fitted_profile(problem.domain, problem.alpha, family)
    ratio = eigenvalue_ratio(profile, family)
    value, width = _eigenvalue(np.vstack([each.stays for each in lineages]), ratio)

    def sourced_by(function: Field) -> Problem:
        return Problem(problem.domain, problem.alpha, _Affine(function, value), c=c, spots=given.spots)

    spent = sum(len(each.last.parents) for each in lineages) * _GENERATIONS
    u = solve(sourced_by(profile), seed, max(int(_SOLVING_SHARE * spent / 2**14), 8))
    judged = time.perf_counter()
    frozen = _frozen_error(u, sourced_by(u), walks, profile, family, seed, int(_JUDGING_SHARE * spent))
    factor, norm_error = _normalising(u, seed)
    # Along mode j, the error is that of the frozen problem over 1 − λ₁/λⱼ.
    error = replace(frozen, high=frozen.high / (1 - ratio) + norm_error)
    history = replace(
        u.history,
        seconds_sampling=u.history.seconds_sampling + seconds,
        seconds_error=u.history.seconds_error + time.perf_counter() - judged,
    )
    network = u._module.network
    network.scale.mul_(factor)
    function = Solution(network, u.domain, u.alpha, Constant(0.0), error, history)
    return Eigenpairs(np.array([value + least]), np.array([width]), (function,))


def _lineages(
    walks: ClockWalks, problem: Problem, seed: int, M: int | None, monitor: Monitor
) -> list[Lineage]:
    potential = replace(walks.potential, least=0.0, greatest=walks.potential.greatest - walks.potential.least)
    make_worker = partial(Population, problem, potential)
    if M is None:
        pilot = make_worker(None).run(Brood(stream_key(seed, Purpose.PLANNING, 11), *_PILOT))
        cost = (
            pilot.steps
            / math.prod(_PILOT)
            * jump_cost(walks_for(problem, None))
            * (1 + 3 * has_reaction(problem))
        )
        M = int(np.clip(_WORK / (cost * _POPULATIONS * _GENERATIONS), *_SIZES))
    size, lineages = max(M, _SIZES[0]), []
    together = min(power_of_two_below(_WALKERS_A_TASK / size), _POPULATIONS)
    broods = [
        Brood(stream_key(seed, Purpose.TRAINING, 0, 2, first), together, size, _GENERATIONS)
        for first in range(0, _POPULATIONS, together)
    ]
    monitor.progress("Finding the eigenvalue", 0, len(broods))
    with closing(walks.results(make_worker, ((None, brood) for brood in broods))) as results:
        for _, lineage in results:
            lineages.append(lineage)
            monitor.progress("Finding the eigenvalue", len(lineages), len(broods))
    return lineages


def _eigenvalue(stays: Array, ratio: float) -> tuple[float, float]:
    """Takes a row for each population. The half-width allows for what is left of their start."""
    typical = np.exp(np.log(stays[:, _SETTLING:]).mean())
    logs = np.cumsum(np.log(stays / typical), axis=1)
    earlier = logs[:, _SETTLING - _MEMORY - 1 : -_MEMORY - 1]
    after, before = (
        np.exp(each - earlier).sum(axis=1) for each in (logs[:, _SETTLING:], logs[:, _SETTLING - 1 : -1])
    )
    growth = after.sum() / before.sum()
    noise = half_width(after - growth * before) / after.mean()
    half = np.arange(_SETTLING // 4, _SETTLING // 2)
    unsettled = abs(np.log(stays[:, half] / typical).mean()) / np.mean(ratio**half)
    left = unsettled * np.mean(ratio ** np.arange(_SETTLING, _GENERATIONS)) if ratio > 0.5 else 0.0
    return 1 / (typical * growth), float(noise + left) / (typical * growth)


def _joined(families: list[Family]) -> Family:
    families = families[: max(_FAMILY_COORDINATES // families[0].parents.size, 1)]
    firsts = np.cumsum([0, *(len(each.parents) for each in families)])
    return Family(
        np.vstack([each.parents for each in families]),
        np.vstack([each.children for each in families]),
        np.concatenate([each.owners + first for each, first in zip(families, firsts, strict=False)]),
    )


def _frozen_error(
    u: Solution, sourced: Problem, walks: ClockWalks, profile: Profile, family: Family, seed: int, count: int
) -> ErrorEstimate:
    """Compares u with the solution that has λu as its source, at walkers' places, in the volume's measure."""
    key = stream_key(seed, Purpose.ASSESSMENT, 0, 0)
    points = np.random.default_rng(key).choice(family.parents, _JUDGED_POINTS, replace=False)
    judge = walks_for(sourced, replace(walks.sampler, search=False), walks.cluster)
    replication = judge.replication(max(count // _JUDGED_POINTS, 64), 4)
    tally, roots = judge.run(points, replication, key, np.arange(len(points))), profile(points) ** -0.5
    return error_estimate(roots * u(points), roots * tally.mean, roots**2 * tally.variance, "uniform volume")


def _normalising(u: Solution, seed: int) -> tuple[float, float]:
    """Returns the factor that gives u the norm 1, and its relative error."""
    rng, squares = np.random.default_rng(stream_key(seed, Purpose.PLANNING, 10)), np.empty(RULES)
    for rule in range(RULES):
        points, shares, log_unit = interior_rule(u.domain, rng)
        squares[rule] = u(points) ** 2 @ shares
    return norm_unit(log_unit) / math.sqrt(squares.mean()), float(half_width(squares) / squares.mean() / 2)
