"""The error of a collocation solution, from walks that have it as their control variate.

Their noise shrinks with that error. With other terms they measure the problem whose source is frozen, which
gives a bound. The error itself then shows in a second solution, from a subsample of the equations.
"""

import math
import warnings
from dataclasses import replace

import numpy as np

from fraclap.accuracy.error_points import ErrorPoints
from fraclap.accuracy.interval import ErrorEstimate
from fraclap.bases.basis import Expansion
from fraclap.bases.points import leverage_of
from fraclap.bases.time_grid import TimeExpansion
from fraclap.checks import Array
from fraclap.errors import FraclapWarning, InputError
from fraclap.methods.collocation.rounds import CollocationRounds
from fraclap.numerics.streams import Purpose, stream_key
from fraclap.operators.quadrature import RULE_PRECISION, RuleSizes
from fraclap.problems.problem import Problem, has_reaction, plain_problem
from fraclap.sampling.control_variate import Guidance, GuidedWalks
from fraclap.sampling.tasks import Replication
from fraclap.sampling.walks import Walks
from fraclap.solvers.least_squares import LeastSquares
from fraclap.storage.shards import Targets
from fraclap.variables import takes_u

# The nodes that are spent, as a share of those of the system, and the range of the points that they go to.
_SHARE_OF_NODES, _POINTS_RANGE = 0.5, (256, 1024)
# The points that test whether quadrature noise dominates the error, and the range of node factors if so.
_NOISE_PROBES, _LARGER_RULES = 96, (1.5, 3)
# For the error in the initial data: its points, those that are walked from, and the nodes of their exits.
_START_POINTS, _WALKED_POINTS, _NEAR_NODES = 16_384, 128, 256
# An amplification of errors deserves a warning; an error, if the result is poor too; an error in any case.
_SENSITIVE, _NEARLY_SINGULAR, _SINGULAR = 25, 1e3, 1e8
# The error's range in units of the subsample's distance, calibrated by `python -m benchmarks error_bars`;
# and the rounding errors that both solutions may share.
_BELOW, _ABOVE, _ROUNDING = 10, 3, 9e-10
_ITERATION = 1e-8  # What they may share where each slab of time is solved by iteration.
_SHORTFALL = 2  # The most by which that distance is usually below the error.
# A residual this many times that of the held-out equations has a cause that these do not see.
_UNEXPLAINED = 5
# A relative error above this, in the problem with the frozen source, means that no solution was found.
_UNSOLVED = 0.05


def solution_error(rounds: CollocationRounds, weights: Array, deadline: float) -> ErrorEstimate:
    """Estimates the relative L2 error of the solution that has these weights in the latest round."""
    system, u = rounds.latest.system, rounds.form.expansion(rounds.latest.basis, weights)
    misfits = system.misfits(system.held_out, weights)
    frozen, fresh, _, sizes = frozen_error(u, rounds, misfits, deadline)
    if rounds.context.walks.diagnosis:
        return replace(frozen, low=0.0, high=math.inf)
    error, size = frozen, float(np.sqrt(np.mean(fresh.mean**2))) or 1
    excess, shared = unexplained(rounds, frozen.low * size, misfits), shared_error(rounds.problem)
    distances = [disagreement(u, weights, rounds, each) for each in rounds.latest.subsamples]
    if isinstance(u, TimeExpansion):
        start = _initial_error(u, rounds, sizes) / size
        error = replace(error, rel_l2=math.hypot(error.rel_l2, start), high=error.high + start)
    floor = (RULE_PRECISION + rounds.context.analysis.core_error) * bool(rounds.form.scale)
    error = replace(error, low=max(error.low - floor, 0), high=error.high + floor)
    if (factor := system.amplification(weights)) is None:
        return error
    refuse_unsolved(error, rounds.problem)
    bound = replace(error, low=0.0)
    if has_reaction(rounds.problem) and error.high:
        bound = replace(bound, rel_l2=factor * error.rel_l2, high=factor * error.high)
    error = _two_sided(bound, min(distances), excess <= 1, shared + rounds.context.analysis.core_error)
    if rounds.problem.T is None:
        diagnose(error, factor, rounds.problem, system, weights)
    return error


def unexplained(rounds: CollocationRounds, residual: float, misfits: Array) -> float:
    """Returns a fresh residual over the most that the held-out equations' `misfits` explain."""
    return residual / (_UNEXPLAINED * rounds.form.scale * math.sqrt(misfits.mean()) or 1)


def shared_error(problem: Problem) -> float:
    """Returns the error of rounding and iteration, which the solutions of all subsamples may have."""
    return _ITERATION if problem.T is not None and takes_u(problem.f) else _ROUNDING


def _two_sided(bound: ErrorEstimate, distance: float, is_explained: bool, shared: float) -> ErrorEstimate:
    """Returns an interval for the error, from its bound and the `distance` to the subsample's solution.

    That distance shows only what the equations know. Unless the residual `is_explained` by theirs, the
    bound stands. Nor does it show an error that both solutions have, of up to `shared`.
    """
    if distance > _UNSOLVED:
        # So far from the solution, the bound's linearisation fails.
        return replace(
            bound, rel_l2=max(bound.rel_l2, min(distance, 1)), high=max(bound.high, _ABOVE * distance)
        )
    likely = min(distance, bound.rel_l2)
    if is_explained and math.isfinite(bound.high):
        bound = replace(bound, high=min(bound.high, max(_ABOVE * distance, shared)))
    return replace(bound, rel_l2=likely, low=max(likely / _BELOW - _ROUNDING, 0))


def disagreement(
    u: Expansion | TimeExpansion, weights: Array, rounds: CollocationRounds, subsample: LeastSquares
) -> float:
    """Returns the relative L2 distance from u to the solution of a subsample's system.

    A least-squares fit at random points scatters by about its own error, and the equation then damps or
    amplifies both alike.
    """
    latest = rounds.latest
    other_weights = subsample.solved_again(latest.system, weights)
    if other_weights is None:
        return math.inf
    other = rounds.form.expansion(latest.basis, other_weights, subsample.grid)
    earliest = subsample.grid.nodes[0] if subsample.grid else None
    points, shares = unweighted_points(rounds, earliest).draw(*sample(rounds, 1))
    values = u(points)
    norm = shares @ values**2 or 1
    square = float(shares @ (other(points) - values) ** 2 / norm)
    if latest.unseen is None:
        # A solution that fits the held-out equations far worse than u makes up most of the distance itself.
        own_loss, loss = (
            each.misfits(each.held_out, w).mean()
            for each, w in ((latest.system, weights), (subsample, other_weights))
        )
        square *= min(_SHORTFALL * own_loss / (loss or 1), 1)
    if isinstance(u, TimeExpansion) and isinstance(other, TimeExpansion):
        # At the start the error is known, and shows by how much the scatter falls short of it.
        x, shares = unweighted_points(rounds).draw_places(*sample(rounds, 0))
        own, others = (each.initial_error(rounds.problem)(x) for each in (u, other))
        raised = square * float(shares @ own**2 / (_SHORTFALL**2 * shares @ (own - others) ** 2 or 1))
        # Only a reaction makes it grow.
        square = max(
            square, min(raised, math.inf if has_reaction(rounds.problem) else float(shares @ own**2 / norm))
        )
    return math.sqrt(square)


def unweighted_points(rounds: CollocationRounds, earliest: float | None = None) -> ErrorPoints:
    """Returns the density of error points that owes nothing to the residual."""
    none = np.zeros((0, rounds.problem.d))
    return ErrorPoints(rounds.context.walks, none, lambda: np.zeros(0), None, earliest)


def sample(rounds: CollocationRounds, purpose: int) -> tuple[int, np.random.Generator]:
    """Returns the size and the generator of a sample of points from which nothing is walked."""
    key = stream_key(rounds.seed, Purpose.ASSESSMENT, rounds.round_count, purpose)
    return int(_START_POINTS / (1 + rounds.problem.domain.query_cost / 200)), np.random.default_rng(key)


def frozen_error(
    u: Expansion | TimeExpansion, rounds: CollocationRounds, misfits: Array, deadline: float, share: float = 1
) -> tuple[ErrorEstimate, Targets, Array, RuleSizes]:
    """Estimates the error of u against the solution for its frozen source, with a `share` of the usual work.

    Also returns the walks' values, the roots of their importance weights, and the quadrature sizes.
    """
    latest = rounds.latest
    context = rounds.context
    grid = rounds.latest.system.grid
    earliest = grid.nodes[0] if grid else None
    places = ErrorPoints(
        context.walks,
        latest.held_out_points,
        lambda: misfits[: len(latest.held_out_points)],
        leverage_of(latest.basis),
        earliest,
    )
    n, sizes = _sample_sizes(u, rounds, misfits, share)
    store, keys = rounds.guided(u, sizes), rounds.error_keys(n)
    return *places.measure(u, store, n, Replication(2, 1), keys, context.monitor, deadline), sizes


def _sample_sizes(
    u: Expansion | TimeExpansion, rounds: CollocationRounds, misfits: Array, share: float
) -> tuple[int, RuleSizes]:
    """Returns the number of points from which the error is measured, and the sizes of their rules."""
    latest, domain = rounds.latest, rounds.problem.domain
    if rounds.is_pointwise:
        return int(np.clip(latest.P / 8, _POINTS_RANGE[0] / 2, _POINTS_RANGE[1])), latest.sizes
    jumps = 1 if domain.is_its_inscribed_ball else 1 + 1 / max(1 - latest.staying, 0.02)
    affordable = share * _SHARE_OF_NODES * latest.P / (2 * jumps)
    # An error from quadrature noise shows only with more nodes. A larger error needs many points.
    factor = (
        float(np.clip(affordable / _POINTS_RANGE[0], *_LARGER_RULES))
        if _is_noise(u, rounds, misfits)
        else 1.0
    )
    # Near α = 2 walks are long, and even the fewest of them must not cost far more than the system did.
    factor = min(factor, max(3 * affordable / _POINTS_RANGE[0], 0.25))
    sizes = RuleSizes.of(
        domain, int(factor * latest.sizes.source), int(factor * latest.sizes.rays * latest.sizes.count)
    )
    return int(np.clip(affordable / factor, *_POINTS_RANGE)), sizes


def _is_noise(u: Expansion | TimeExpansion, rounds: CollocationRounds, misfits: Array) -> bool:
    """Tells whether quadrature noise explains much of the residual of the held-out equations."""
    store = rounds.guided(u, rounds.latest.sizes, follows=False)
    key = stream_key(rounds.seed, Purpose.ASSESSMENT, rounds.round_count)
    places, shares = rounds.form.probed(rounds.latest.held_out_points[:_NOISE_PROBES], rounds.key())
    seen = store.targets(places, Replication(2, 1), key)
    return bool(np.sqrt(8 * np.mean(shares * seen.variance)) >= rounds.form.scale * np.sqrt(misfits.mean()))


def _initial_error(u: TimeExpansion, rounds: CollocationRounds, sizes: RuleSizes) -> float:
    """Bounds the root mean square, over space and time, of the error due to the initial error e.

    Each mode of e decays at its own rate λ, and its mean square is concave in λ^−2. So it is enough to know
    the mean squares of e and of A⁻¹e, whose ratio is the mean of λ^−2.
    """
    problem, walks, domain = rounds.problem, rounds.context.walks, rounds.problem.domain
    key = stream_key(rounds.seed, Purpose.ASSESSMENT, rounds.round_count, 0)
    start_error = u.initial_error(problem)
    points, weights = unweighted_points(rounds).draw_places(*sample(rounds, 0))
    if not (square := np.mean(weights * start_error(points) ** 2)):
        return 0.0
    rules = replace(RuleSizes.of(domain, sizes.source, _NEAR_NODES), source=sizes.source)
    chosen = points[:_WALKED_POINTS]
    steady = Walks(plain_problem(problem, start_error), walks.sampler, walks.cluster)
    smoothed = GuidedWalks(steady, Guidance(rules, rounds.subspace)).run(
        chosen, Replication(1, 1), key, np.arange(len(chosen))
    )
    # The walks' noise only raises the bound.
    rate = math.sqrt(square / max(np.mean(weights[: len(chosen)] * smoothed.mean**2), 1e-30 * square))
    return math.sqrt(square * u.grid.mean_square_decay(rate))


def refuse_unsolved(frozen: ErrorEstimate, problem: Problem) -> None:
    if takes_u(problem.f) and frozen.low > _UNSOLVED:
        raise InputError(
            f"no solution was found: the iteration ended at a function that misses the equation by "
            f"{frozen.rel_l2:.0%}. The problem may have none, or one too narrow for the basis: raise P"
            + ", or give a `guess`"
            * (problem.T is None)
        )


def diagnose(
    error: ErrorEstimate, factor: float, problem: Problem, system: LeastSquares, weights: Array
) -> None:
    """Says if a steady solution is not the only one, or barely determined. `factor` amplifies errors."""
    growth = f"errors in the data grow about {factor:.2g} times"
    if not takes_u(problem.f):
        if factor > _SINGULAR or (factor > _NEARLY_SINGULAR and error.rel_l2 > _UNSOLVED):
            raise InputError(
                f"−c is near an eigenvalue: {growth}, and no solution was found. At an eigenvalue there is "
                "none, or many"
            )
        if factor > _SENSITIVE:
            _warn(f"−c is near an eigenvalue: {growth}. `eigen` gives the eigenvalues")
    elif not weights.any():
        _warn("the iteration ended at the constant solution. For others, try a `guess`, or a larger one")
    elif factor > _SENSITIVE:
        _warn(f"the solution is near a fold or a bifurcation: {growth}")
    elif not problem.guess and system.is_unstable(weights):
        _warn("the solution is unstable in time, and no stable one was found. For others, try a `guess`")


def _warn(message: str) -> None:
    warnings.warn(message, FraclapWarning, stacklevel=9)
