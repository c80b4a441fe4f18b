"""Decides whether a particular solution pays, and walks targets with it."""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from fraclap.analysis.cost import CHEAP
from fraclap.analysis.search import has_finite_variance
from fraclap.analysis.times import with_drawn_times
from fraclap.bases.particular.solution import ParticularSolution
from fraclap.checks import Array
from fraclap.errors import InputError
from fraclap.methods.context import PILOT_POINTS, Context, Request, pilot_walks
from fraclap.methods.regression.forecast import time_limit
from fraclap.methods.regression.particular.ball_modes import with_ball_modes
from fraclap.methods.regression.particular.conditions import Conditions
from fraclap.methods.regression.particular.pursuit import MatchingPursuit
from fraclap.methods.regression.sizes import affordable_walks
from fraclap.numerics.streams import Purpose, stream_key
from fraclap.numerics.threads import one_blas_thread
from fraclap.operators.riesz.operator import Riesz
from fraclap.problems.fields import Constant, constant_part
from fraclap.problems.problem import is_plain
from fraclap.problems.releases import subtracted_from
from fraclap.problems.terms import Potential, TimeDerivative
from fraclap.sampling.timed_walks import walks_for
from fraclap.sampling.walks import Walks
from fraclap.storage.keys import Key
from fraclap.storage.shards import ShardStore, Targets

# The nominal nanoseconds of the fit: at most, for each walk that is asked for, and for a second of the limit.
_BUDGET, _BUDGET_A_WALK, _BUDGET_A_SECOND = 1.5e10, 4e3, 2.5e8
# The fewest walks that get a fit, and what M and P count as if they are left open.
_FEWEST_WALKS, _USUAL_SIZES = 2**18, (256, 2**15)
# The share of the budget after which a sum that gains nothing is given up.
_TRIAL_SHARE = 0.1
# The factor by which variance × cost must fall.
_WORTHWHILE = 4
# A remainder that is below this share of u needs no network.
_NEGLIGIBLE = 1e-7
# The weight of f in the fit of waves and bubbles, where a ball's modes will follow.
_LEFT_TO_MODES = 0.03
# Beyond so many modes, the degree rises only while that doubles the gain.
_FEW_MODES = 500


class Particular(NamedTuple):
    """A particular solution, and whether what it leaves of u is too small to need a network."""

    v: ParticularSolution
    is_negligible: bool


class RemainderStore(ShardStore):
    """Estimates u as v plus walks for u − v. The shards hold the latter."""

    def __init__(self, whole: ShardStore, v: ParticularSolution) -> None:
        super().__init__(_remainder_walks(whole.walks, v), whole.folder, Key.of(whole.problem_key, *v))
        self._whole, self._v = whole.walks, v
        # v is bounded, so only the data can make a tail heavy, and their own walks diagnose it.
        self.walks.tail = whole.walks.tail

    def targets(self, points: Array, *arguments: Any, **options: Any) -> Targets:
        self.walks.cluster = self._whole.cluster
        found = super().targets(points, *arguments, **options)
        return Targets(found.points, found.mean + self._v.at(found.points), found.variance, found.steps)


def find_particular(context: Context, request: Request) -> Particular | None:
    """Returns a particular solution if one is found that pays. No clock decides that, so a run repeats."""
    walks = (request.M or _USUAL_SIZES[0]) * (request.P or _USUAL_SIZES[1])
    if walks < _FEWEST_WALKS or not _may_pay(context):
        return None
    budget = min(_BUDGET, _BUDGET_A_WALK * walks, _BUDGET_A_SECOND * time_limit())
    # Data that cannot be read are left to the walks, which name the cause.
    with suppress(InputError, np.linalg.LinAlgError), one_blas_thread(), np.errstate(all="ignore"):
        return _search(context, budget)
    return None


def _may_pay(context: Context) -> bool:
    problem, analysis = context.problem, context.analysis
    return (
        problem.d > 3
        and type(problem.operator) is Riesz
        and is_plain(problem, Potential, TimeDerivative)
        and not all(isinstance(each, Constant | None) for each in (problem.f, problem.g, problem.initial))
        and not (problem.spots or subtracted_from(problem).parts or context.directions().is_reduction)
        and context.walks.sampler.is_fast
        and affordable_walks(context.walks, 1) >= _FEWEST_WALKS
        and has_finite_variance(analysis.proxy, analysis.features)
        and not (problem.time and analysis.pulses.traces)
    )


def _search(context: Context, budget: float) -> Particular | None:
    problem, rng = context.problem, np.random.default_rng(stream_key(context.seed, Purpose.PLANNING, 20))
    pilot, has_modes = _Pilot(context, rng), problem.domain.is_its_inscribed_ball and not problem.time
    latest = ParticularSolution.constant(problem, constant_part(problem.g))
    if not (has_modes and isinstance(problem.g, Constant)):
        conditions = Conditions(context.analysis, rng, _LEFT_TO_MODES if has_modes else 1)
        pursuit, losses, judged = MatchingPursuit(conditions, rng), [np.inf], 1.0
        for v, loss in pursuit.stages(budget):
            if loss < judged / 3:
                latest, judged = v, loss
                pilot.judge(v)
            is_slow, losses = loss > 0.8 * losses[-1], [*losses, loss]
            is_vain = is_slow and pursuit.work > _TRIAL_SHARE * budget and pilot.gain < _WORTHWHILE
            has_stalled = min(losses[-5:]) > 0.7 * min(losses[:-5], default=np.inf)
            if is_vain or has_stalled or pilot.is_done:
                break
    if has_modes and not pilot.is_done:
        for v in with_ball_modes(latest, problem, budget, rng):
            before = pilot.gain
            pilot.judge(v)
            if pilot.is_done or (v.polynomials.shape[1] > _FEW_MODES and pilot.gain < 2 * before):
                break
    return pilot.best


class _Pilot:
    """Compares walks with and without a particular solution. They touch neither shards nor diagnostics.

    `gain` is the greatest factor so far by which variance × cost fell, and `best` its v, if that pays.
    """

    def __init__(self, context: Context, rng: np.random.Generator) -> None:
        problem, whole = context.problem, context.walks
        points = problem.domain.sample_evaluation(PILOT_POINTS, rng)
        self._points = with_drawn_times(problem, points[problem.domain.contains(points)], rng)
        self._replication = whole.replication(max(pilot_walks(whole) // 16, 16), 2)
        self._walks = walks_for(problem, whole.sampler, whole.cluster)
        self._walks.analysis, self._key = whole.analysis, int(rng.integers(2**63))
        self._size, self._effort = self._run(self._walks)
        self.gain, self.is_done = 1.0, False
        self.best: Particular | None = None

    def judge(self, v: ParticularSolution) -> None:
        size, effort = self._run(_remainder_walks(self._walks, v))
        gain, self.is_done = self._effort / (effort + 1e-300), size < _NEGLIGIBLE**2 * self._size
        if self.is_done or gain > max(self.gain, _WORTHWHILE):
            self.best = Particular(v, self.is_done)
        self.gain = max(self.gain, gain)

    def _run(self, walks: Walks) -> tuple[float, float]:
        """Returns the mean square of the estimates, and their variance × cost."""
        tally = walks.run(self._points, self._replication, self._key, np.arange(len(self._points)))
        return float(np.mean(tally.mean**2)), float(tally.variance.mean()) / affordable_walks(walks, 1)


def _remainder_walks(whole: Walks, v: ParticularSolution) -> Walks:
    walks, known = walks_for(v.remainder(whole.problem), whole.sampler, whole.cluster), whole.analysis
    # v is smooth. So a search of the remainder can find only rounding errors, unless the data have features.
    if not (known.features.f.excess or known.features.g.excess):
        walks.analysis.features = known.features
    walks.analysis.potential, walks.analysis.pulses = known.potential, known.pulses
    walks.analysis.potential_poles = known.potential_poles
    # The costs of data are counted from their formulas or their lines, which do not show that of v.
    walks.analysis.extra_costs = known.extra_costs | {
        name: known.extra_costs.get(name, 0) + max(v.cost - CHEAP - 2 * whole.problem.d, 0)
        for name in v.changed_data(whole.problem)
    }
    return walks
