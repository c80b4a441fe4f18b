"""∇u at points, with standard errors: from walks inside the domain, and by differences of known values."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from fraclap.accuracy.at_points import Values
from fraclap.accuracy.nearby_jumps import nearby_error
from fraclap.accuracy.standard_errors import sampling_error, unseen_error
from fraclap.analysis.pulse_density import PulseDensity
from fraclap.checks import Array, Indices
from fraclap.errors import InputError
from fraclap.monitor import Progress
from fraclap.numerics.streams import Purpose, stream_key
from fraclap.operators.riesz.operator import Riesz
from fraclap.operators.steppers import leaves_in_one_jump
from fraclap.problems.fields import Constant
from fraclap.problems.problem import Problem
from fraclap.problems.releases import PRECISION, subtracted_from
from fraclap.problems.terms import Diffusion, ExteriorData, Potential, Source, TimeDerivative
from fraclap.problems.times import given_values
from fraclap.sampling.gradient_walk import GradientWalk
from fraclap.sampling.remainder_walks import remainder_walks
from fraclap.sampling.step_plan import COARSER
from fraclap.sampling.stepped_walk import SteppedReplication
from fraclap.sampling.tasks import Replication, Tally, cut_into_tasks
from fraclap.sampling.timed_walks import TimedWalks
from fraclap.sampling.walks import Walks, refuse_overflow

# More than a value has, since a tolerance meets the largest of d noisy standard errors.
_FEWEST_REPLICATES = 128
_ROUGH_WALKS = Replication(32, 1)  # For the value from which a rare score deviates.
# The steps of central differences: for data, in domain sizes; for a release, in distances from it.
_DATA_STEP, _RELEASE_STEP = 1e-5, 1e-3


class Gradients:
    """Estimates ∇u with the `walks` of u, or raises an `InputError` that names what it cannot serve."""

    def __init__(self, walks: Walks) -> None:
        self._walks = remainder_walks(walks)
        problem, found = self._walks.problem, self._walks.analysis.features
        served = (Source, ExteriorData, Potential, TimeDerivative, *[Diffusion] * problem.operator.is_local)
        if names := [term.name for term in problem.terms if not isinstance(term, served)]:
            raise InputError(f"gradient=True cannot handle the term {', nor '.join(names)}")
        if type(problem.operator) is not Riesz:
            raise InputError(f"gradient=True needs the operator Riesz(), not {problem.operator!r}")
        if found.f.singularities or found.g.singularities:
            raise InputError("gradient=True cannot handle a pole of the data, and the search found one")
        self._ranges = _Ranges(problem, None, walks.cluster)
        self._ranges.analysis = self._walks.analysis

    def walked(self, places: Array, M: int, seed: int, indices: Indices, progress: Progress) -> Values:
        """Returns the means of M/2 pairs of walks, with a column for each axis, or NaN at some jumps."""
        problem, d, pairs = self._walks.problem, self._walks.problem.d, -(-M // 2)
        replication = self._walks.replication(pairs, _FEWEST_REPLICATES, M)
        key = stream_key(seed, Purpose.ESTIMATE, M, 0, 0)
        run = partial(self._run, places, key, indices)
        tally = run(replication, progress)
        stderr, steps = sampling_error(tally, replication), tally.steps
        if isinstance(replication, SteppedReplication):
            coarse = run(
                replace(replication, step_size=COARSER * replication.step_size), lambda _: progress(1)
            )
            stderr, steps = np.hypot(stderr, (tally.mean - coarse.mean) / (COARSER - 1)), steps + coarse.steps
        size_of_u = self._ranges.unseen_error(np.inf, 1) if not isinstance(problem.c, Constant) else 0.0
        least_c = self._walks.analysis.potential.least
        nearby = nearby_error(problem, places, 2 * replication.walks, least_c, size_of_u)[:, None]
        unseen = self._unseen_error(places, 2 * replication.walks, key, indices)[:, None]
        mean = np.where(np.isinf(nearby), np.nan, tally.mean.reshape(-1, d))
        stderr = np.hypot(stderr.reshape(-1, d), np.hypot(unseen, nearby))
        if (releases := subtracted_from(problem)).parts:
            gaps = [np.hypot(np.linalg.norm(places[:, :d] - x, axis=1), w) for x, _, w, _ in releases.parts]
            lengths = _RELEASE_STEP * np.maximum(np.min(gaps, axis=0), _RELEASE_STEP * problem.domain.size)
            # The precision falls at last, as that of the value does.
            slopes, errors = _differences(releases.at, places, d, lengths, PRECISION * min(1e6 / M, 1) ** 0.5)
            mean, stderr = mean + slopes, np.hypot(stderr, errors)
        return Values(mean, stderr, 2 * replication.walks, steps)

    def _unseen_error(self, places: Array, M: int, key: int, indices: Indices) -> Array:
        """Returns a value's error from events too rare for M walks, times their weight √d / distance."""
        walks, domain, d = self._walks, self._walks.problem.domain, self._walks.problem.d
        x, found = places[:, :d], walks.analysis.features
        distances = -domain.signed_distance(x)
        if not (isinstance(walks, TimedWalks) or found.f.excess or found.g.excess):
            values = walks.run(x, _ROUGH_WALKS, key ^ 2, indices).mean
            unseen = unseen_error(walks, x, values, M, key ^ 4, indices)
            if not leaves_in_one_jump(domain, walks.sampler):
                # Near the boundary, the few walks that get far in by many short jumps carry the gradient.
                unseen = np.hypot(unseen, 1.5 / M * np.abs(self._inner_scores - values).max(axis=0))
            return unseen * np.sqrt(d) / distances
        if (peaks := self._ranges.inner_peaks) is not None:
            near = [np.quantile(np.linalg.norm(peaks - point, axis=1), 0.1) for point in x]
            distances = np.clip(near, domain.resolution, distances)
        return (
            self._ranges.unseen_error(places[:, d] if walks.problem.T else np.inf, M) * np.sqrt(d) / distances
        )

    @cached_property
    def _inner_scores(self) -> Array:
        """A low and a high score of walks from large balls, half of them from the largest, as a column."""
        domain = self._walks.problem.domain
        points = np.vstack([domain.midpoint, domain.sample_evaluation(128, np.random.default_rng(0))])
        centres, radii = domain.inscribed_ball(points[domain.contains(points)])
        points = np.vstack([centres, np.tile(centres[radii.argmax()], (128, 1))])
        scores = self._walks.run(points, Replication(1, 1), 0, np.arange(len(points))).mean
        return np.quantile(scores, [[0.1], [0.9]])

    def _run(
        self, places: Array, key: int, indices: Indices, groups: Replication, progress: Progress
    ) -> Tally:
        walks, d, potential = self._walks, self._walks.problem.d, self._walks.analysis.potential
        largest_c = max(potential.greatest, -potential.least)
        make = partial(GradientWalk, walks.blind_problem, walks.worker_factory(), largest_c)
        tasks = cut_into_tasks(places, indices, key, groups, cost=8, times=places.shape[1] - d)
        tally, done = Tally.empty(d * len(places)), 0.0
        with closing(walks.results(make, tasks)) as results:
            for first, part in results:
                tally.merge(part, d * first)
                done += part.count.sum()
                progress(done / (len(tally.count) * groups.count))
        refuse_overflow(tally.mean, tally.deviations)
        return tally


def given_gradients(problem: Problem, places: Array) -> tuple[Array, Array]:
    """Returns the gradients of g outside and of the initial data at t = 0, and NaN on the boundary."""
    domain, d = problem.domain, problem.d
    distances = np.abs(domain.signed_distance(places[:, :d]))
    scales = np.maximum(domain.size, distances)
    gradient, stderr = np.full((len(places), d), np.nan), np.full((len(places), d), np.inf)
    if (rows := distances > 4 * domain.resolution).any():
        gradient[rows], stderr[rows] = _differences(
            lambda moved: given_values(domain, problem.g, problem.initial, moved)[0],
            places[rows],
            d,
            np.minimum(_DATA_STEP * scales, distances / 4)[rows],
            1e-15,
        )
    return gradient, stderr


def _differences(
    function: Callable[[Array], Array], places: Array, d: int, lengths: Array, precision: float
) -> tuple[Array, Array]:
    """Returns central differences, with errors from the function's `precision` and from doubled steps."""
    slopes, errors = np.empty((2, len(places), d))
    for axis in range(d):
        moved = np.tile(places, (4, 1, 1))
        moved[:, :, axis] += np.outer([1, -1, 2, -2], lengths)
        values, x = function(np.vstack(list(moved))).reshape(4, -1), moved[:, :, axis]
        with np.errstate(invalid="ignore", divide="ignore"):
            slopes[:, axis], coarse = (values[::2] - values[1::2]) / (x[::2] - x[1::2])
            errors[:, axis] = np.abs(slopes[:, axis] - coarse) + precision * np.abs(values[0]) / lengths
    return slopes, errors


class _Ranges(TimedWalks):
    """Bounds the effect of rare events, for a walk that samples no feature by importance."""

    _sampled: dict[str, PulseDensity] = {}  # noqa: RUF012

    @property
    def inner_peaks(self) -> Array | None:
        return self._peaks.get("f")
