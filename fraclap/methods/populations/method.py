"""The first eigenpair in many dimensions: its value from populations of walks, its function from a solve."""

import math
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fraclap.accuracy.interval import error_estimate
from fraclap.analysis.search import Features
from fraclap.checks import Array, Field, field_values, power_of_two_below
from fraclap.geometry.quadrature import RULES, half_width, interior_rule
from fraclap.methods.context import Context, Request
from fraclap.methods.method import Method
from fraclap.methods.populations.profile import eigenvalue_ratio, fitted_profile
from fraclap.numerics.streams import Purpose, stream_key
from fraclap.problems.eigenproblem import Eigenproblem
from fraclap.problems.fields import Constant
from fraclap.problems.problem import Problem, has_reaction, lacks_exit_law, plain_problem
from fraclap.problems.terms import Eigenvalue, ExteriorData, OtherOperator, Potential, Source
from fraclap.results.eigenpairs import Eigenpairs, norm_unit
from fraclap.results.solution import Solution, solution_of
from fraclap.sampling.exit_walk import ExitWalk
from fraclap.sampling.population import Generation, Population, PopulationRun, PopulationTask
from fraclap.sampling.step_plan import COARSER
from fraclap.sampling.stepped_walk import SteppedReplication
from fraclap.sampling.tasks import Replication, Tally
from fraclap.sampling.timed_walk import TimedWalk
from fraclap.sampling.timed_walks import walks_for
from fraclap.settings import Network, Sampler
from fraclap.timing import clock

# Independent populations, whose spread gives the interval; their power iterations; and the burn-in of those.
_POPULATIONS, _GENERATIONS, _BURN_IN = 16, 160, 40
# Weighting a generation by the growth over so many before it reduces the bias of a finite population.
_MEMORY = 20
# The default work in units of `step_cost`; the range of a population's size; the pilot's `PopulationTask`.
_WORK, _SIZES, _PILOT = 2.2e9, (256, 2**14), (1, 256, 4)
# Fewer walkers in a task would leave the time to Python.
_WALKERS_A_TASK = 2**15
# Bounds the memory of the last generations, to which the profile is fitted.
_KEPT_COORDINATES = 2**22
# The profile, the function's solve and its error get these shares of the walks that the eigenvalue got.
_PROFILE_SHARE, _SOLVING_SHARE, _ERROR_SHARE, _ERROR_POINTS = 1 / 2, 1 / 2, 1 / 8, 256
_COMPARED = 2**14  # The walkers at which the function's norm is checked.
_MOST_BATCHES = 6  # Of the quadrature rules for the norm, if fewer leave its error above its aim.


@dataclass(frozen=True)
class _Affine:
    field: Field
    factor: float
    shift: float = 0.0

    def __call__(self, points: Array) -> Array:
        return self.factor * field_values("c", self.field, points) + self.shift


class Populations(Method):
    """Power iteration on populations of M walkers each.

    `solve` takes a problem and some of its settings. The error of its solution is never read.
    """

    name, title = "walks", "populations of walks"
    terms = (Source, ExteriorData, Potential, OtherOperator, Eigenvalue)
    problem: Eigenproblem
    holds = True

    def __init__(self, context: Context, traps: list[Array], solve: Callable[..., Solution]) -> None:
        super().__init__(context.problem)
        self._context, self._traps, self._solve = context, traps, solve
        self._size, self._seconds = 0, 0.0

    def refusal(self) -> str | None:
        if self.problem.k > 1:
            return f"they find only the first eigenvalue, and k = {self.problem.k}"
        if not (operator := self.problem.operator).is_self_adjoint:
            cause = "alpha(x)" if operator.varying_order else f"the skew of {type(operator).__name__}"
            return f"they spread like the eigenfunction of the adjoint, which with {cause} is another"
        return self._context.analysis.event_refusal

    def merit(self) -> str:
        return "c has a narrow well"

    def eigenpairs(self, request: Request) -> Eigenpairs:
        """Runs a round. A later one has up to four times the walkers, as the time allows."""
        walks = self._context.walks
        seed = self._context.seed
        start = clock()
        least = self._context.analysis.potential.least
        c = _Affine(self.problem.c, 1, -least) if has_reaction(self.problem) else Constant(0.0)
        problem = plain_problem(self.problem, 0.0, c=c, spots=self.problem.spots)
        M = int(self._size * np.clip(request.seconds / self._seconds, 1, 4)) if self._size else request.M
        runs, coarse, self._size = _runs(self._context, problem, self._traps, M)
        last, seconds = _joined([each.last for each in runs]), clock() - start
        spent = self._size * _POPULATIONS * _GENERATIONS

        def potential_of(source: Field, use: int, count: int, share: float) -> tuple[Array, Tally]:
            """Solves for a source at some walkers' places, with a share of the eigenvalue's walks."""
            key = stream_key(seed, Purpose.ASSESSMENT, 0, use)
            points = np.random.default_rng(key).choice(last.parents, count, replace=False)
            own = walks_for(problem.replace(f=source), replace(walks.sampler, search=False), walks.cluster)
            replication = own.replication(power_of_two_below(max(share * spent / count, 64)), 4)
            return points, own.run(points, replication, key, np.arange(count))

        count = min(len(last.parents) // 2, self._size)
        profile = fitted_profile(
            problem, last, partial(potential_of, use=1, count=count, share=_PROFILE_SHARE)
        )
        ratio = eigenvalue_ratio(profile, last)
        value, width = _eigenvalue(runs, ratio)
        # At first order or better, this bounds the bias of steps that have a size.
        width += abs(_eigenvalue(coarse, ratio)[0] - value) / (COARSER - 1) if coarse else 0
        # Without a well the profile has no narrow feature, though in many dimensions it may look like one.
        sampler = replace(walks.sampler, search=walks.sampler.search and bool(self._traps))
        M = power_of_two_below(max(_SOLVING_SHARE * spent / 2**14, 8))
        # The network is normalised by its scale, which would leave a particular solution as it is.
        shape = Network(particular=False)
        u = self._solve(problem.replace(f=_Affine(profile, value)), M=M, sampler=sampler, network=shape)
        solved = clock()
        # u is compared with the solution that has λu as its source, in the volume's measure.
        points, tally = potential_of(_Affine(u, value), 0, _ERROR_POINTS, _ERROR_SHARE)
        roots = profile(points) ** -0.5
        frozen = error_estimate(
            roots * u(points), roots * tally.mean, roots**2 * tally.variance, "uniform volume"
        )
        # Along mode j, the error is that of the frozen problem over 1 − λ₁/λⱼ.
        high = frozen.high / (1 - ratio)
        factor, norm_error, mismatch = _normalising(u, last.parents, seed, aim=high / 4)
        error = replace(frozen, high=max(high + norm_error, mismatch))
        history = replace(
            u.history,
            seconds_sampling=u.history.seconds_sampling + seconds,
            seconds_error=u.history.seconds_error + clock() - solved,
            reason=self.reason,
        )
        network, self._seconds = u._module.network, clock() - start
        network.scale.mul_(factor)
        return Eigenpairs(
            np.array([value + least]), np.array([width]), (solution_of(problem, network, error, history),)
        )


def _runs(
    context: Context, problem: Problem, traps: list[Array], M: int | None
) -> tuple[list[PopulationRun], list[PopulationRun], int]:
    """Returns the runs of all populations; those with coarser steps, if steps have a size; and their size."""
    seed, monitor, potential = context.seed, context.monitor, context.analysis.potential
    potential = replace(potential, least=0.0, greatest=potential.greatest - potential.least)
    if lacks_exit_law(problem) and not has_reaction(problem):
        # A timed walk reports its visits at the Poisson events of c, which therefore must not be 0.
        problem = problem.replace(c=1e-300)
    walks = walks_for(problem, None)
    make_walk: Callable[..., object] = partial(ExitWalk, problem, Sampler(), Features())
    if has_reaction(problem):
        make_walk = partial(TimedWalk, problem, Sampler(), potential)
    make_walk = walks.worker_factory() if walks.bias_share else make_walk
    make_worker = partial(Population, problem.domain, make_walk, potential, traps)
    if M is None:
        pilot = PopulationTask(stream_key(seed, Purpose.PLANNING, 11), *_PILOT, walks.replication(1, 1))
        steps = make_worker(None).run(pilot).steps / math.prod(_PILOT)
        cost = steps * walks.step_cost * (1 + 3 * has_reaction(problem)) + context.analysis.extra_work(steps)
        M = int(np.clip(_WORK / (cost * _POPULATIONS * _GENERATIONS), *_SIZES))
    size, runs = max(M, _SIZES[0]), []
    together = min(power_of_two_below(_WALKERS_A_TASK / size), _POPULATIONS)
    levels: list[Replication] = [fine := walks.replication(1, 1, size * _GENERATIONS)]
    if isinstance(fine, SteppedReplication):
        levels.append(replace(fine, step_size=COARSER * fine.step_size))
    tasks = [
        PopulationTask(stream_key(seed, Purpose.TRAINING, k, 2, first), together, size, _GENERATIONS, level)
        for k, level in enumerate(levels)
        for first in range(0, _POPULATIONS, together)
    ]
    monitor.progress("Finding the eigenvalue", 0, len(tasks))
    with closing(context.walks.results(make_worker, ((None, task) for task in tasks))) as results:
        for _, run in results:
            runs.append(run)
            monitor.progress("Finding the eigenvalue", len(runs), len(tasks))
    return runs[: _POPULATIONS // together], runs[_POPULATIONS // together :], size


def _eigenvalue(runs: list[PopulationRun], ratio: float) -> tuple[float, float]:
    """Returns λ₁ and its half-width, which includes the bias left after the burn-in. `ratio` is λ₁/λ₂."""
    lifetimes = np.vstack([each.lifetimes for each in runs])
    typical = np.exp(np.log(lifetimes[:, _BURN_IN:]).mean())
    logs = np.cumsum(np.log(lifetimes / typical), axis=1)
    earlier = logs[:, _BURN_IN - _MEMORY - 1 : -_MEMORY - 1]
    after, before = (
        np.exp(each - earlier).sum(axis=1) for each in (logs[:, _BURN_IN:], logs[:, _BURN_IN - 1 : -1])
    )
    growth = after.sum() / before.sum()
    noise = half_width(after - growth * before) / after.mean()
    half = np.arange(_BURN_IN // 4, _BURN_IN // 2)
    unsettled = abs(np.log(lifetimes[:, half] / typical).mean()) / np.mean(ratio**half)
    left = unsettled * np.mean(ratio ** np.arange(_BURN_IN, _GENERATIONS)) if ratio > 0.5 else 0.0
    return 1 / (typical * growth), float(noise + left) / (typical * growth)


def _joined(generations: list[Generation]) -> Generation:
    generations = generations[: max(_KEPT_COORDINATES // generations[0].parents.size, 1)]
    firsts = np.cumsum([0, *(len(each.parents) for each in generations)])
    return Generation(
        np.vstack([each.parents for each in generations]),
        np.vstack([each.children for each in generations]),
        np.concatenate([each.owners + first for each, first in zip(generations, firsts, strict=False)]),
    )


def _normalising(u: Solution, walkers: Array, seed: int, aim: float) -> tuple[float, float, float]:
    """Returns the factor that gives u the norm 1, its relative error, and the mismatch with the walkers.

    They are spread like u, so u's mean over them is ∫u² / ∫u, unless they or the rules miss where u lies.
    """
    rng, integrals = np.random.default_rng(stream_key(seed, Purpose.PLANNING, 10)), []
    for _ in range(_MOST_BATCHES):
        for _ in range(RULES):
            points, shares, log_unit = interior_rule(u.domain, rng)
            values = u(points, snap=0)
            integrals.append((values**2 @ shares, np.abs(values) @ shares))
        squares, sums = np.transpose(integrals)
        if (error := float(half_width(squares) / squares.mean() / 2)) <= aim:
            break
    ratio = float(np.abs(u(walkers[:_COMPARED], snap=0)).mean() * sums.mean() / squares.mean())
    return norm_unit(log_unit) / math.sqrt(squares.mean()), error, math.sqrt(max(ratio, 1 / ratio)) - 1
