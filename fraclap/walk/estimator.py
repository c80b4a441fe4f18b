"""Values of the solution at points, with standard errors."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fraclap.checks import MAX_SEED, MAX_WALKS, Array, point_array, positive_number, whole_number
from fraclap.errors import FraclapWarning
from fraclap.monitor import Monitor
from fraclap.problems.problem import Problem, checked_problem, exterior_values
from fraclap.walk.cluster import connected
from fraclap.walk.rare_events import unseen_error
from fraclap.walk.runner import Walks
from fraclap.walk.settings import DEFAULT_WALKS, Sampler
from fraclap.walk.tasks import power_of_two_below
from fraclap.walk.uniforms import Purpose, stream_key

# With 32 replicates, ±1.96 standard errors of a normal mean cover 94.1%.
_FEWEST_REPLICATES = 32
_MOST_GROWTH = 16


@dataclass(frozen=True)
class Estimate:
    """Values of u at points.

    Attributes:
        value: The estimates, one a point.
        stderr: Their standard errors.
        walks: The walks made from each point.
        steps: The jumps of all the walks.
    """

    value: Array
    stderr: Array
    walks: NDArray[np.int64]
    steps: int


def estimate(
    problem: Problem,
    points: ArrayLike,
    M: int = DEFAULT_WALKS,
    seed: int = 0,
    *,
    tolerance: float | None = None,
    sampler: Sampler | None = None,
    cluster: Any = None,
    monitor: Monitor | None = None,
    first_index: int = 0,
) -> Estimate:
    """Estimates u at points by the mean of M walks from each, with standard errors.

    Args:
        problem: The equation.
        points: Of shape (n, d). Those on the boundary or outside get g.
        M: Walks a point, rounded up by 3% at most to whole Sobol replicates. One has an infinite error.
        seed: Seeds the walks.
        tolerance: Points whose standard error is larger start again with more walks, until it is met.
        sampler: How the walks are drawn.
        cluster: A Dask client, cluster or scheduler address. The result is the same without it.
        monitor: Hears of the progress.
        first_index: Where `points` begin in a longer list, so that its parts get independent walks.
    """
    points = point_array(points, checked_problem(problem).d)
    M = whole_number("M", M, 1, MAX_WALKS)
    seed = whole_number("seed", seed, 0, MAX_SEED)
    first_index = whole_number("first_index", first_index, 0, 2**56)
    if tolerance is not None:
        tolerance = positive_number("tolerance", tolerance)
    progress = (monitor or Monitor()).progress

    inside = problem.domain.contains(points)
    value, stderr, counts = np.zeros(len(points)), np.zeros(len(points)), np.zeros(len(points), np.int64)
    value[~inside] = exterior_values(problem.domain, problem.g, points[~inside], prefer_unmoved=True)
    wanted, steps = np.where(inside, M, 0), 0
    with connected(cluster) as client:
        walks = Walks(problem, sampler, client)
        while wanted.any():
            size = int(wanted[wanted > 0].min())
            rows = np.flatnonzero(wanted == size)
            replication = walks.replication(size, _FEWEST_REPLICATES)
            key, indices = stream_key(seed, Purpose.ESTIMATE, size), first_index + rows
            tally = walks.run(
                points[rows], replication, key, indices, lambda share: progress("Sampling", share, 1)
            )
            unseen = unseen_error(
                walks,
                points[rows],
                tally.mean,
                replication.walks,
                stream_key(seed, Purpose.ESTIMATE, size, 1),
                indices,
            )
            value[rows], stderr[rows] = tally.mean, np.hypot(np.sqrt(tally.variance), unseen)
            counts[rows], wanted[rows] = replication.walks, 0
            steps += tally.steps
            # Without a variance, more walks would never meet the tolerance.
            if tolerance is not None and not walks.tail_verdict:
                wanted[rows] = _walks_to_meet(tolerance, stderr[rows], size)
    if walks.tail_verdict:
        warnings.warn(walks.tail_verdict, FraclapWarning, stacklevel=2)
    if tolerance is not None and (stderr > tolerance).any():
        message = (
            f"tolerance = {tolerance:g} is out of reach: the largest standard error is {stderr.max():.2g}"
        )
        warnings.warn(message, FraclapWarning, stacklevel=2)
    return Estimate(value, stderr, counts, steps)


def _walks_to_meet(tolerance: float, stderr: Array, walks: int) -> NDArray[np.int64]:
    """Chooses the walks of the next round.

    A power of two, with room to spare: stopping at a barely met tolerance would favour lucky rounds.

    Zero where the tolerance is met, or where even Sobol's best rate could not meet it within MAX_WALKS.
    """
    excess = np.minimum(stderr / tolerance, 1e30)
    growth = 2 ** np.ceil(np.log2(np.clip(2 * excess**2, 4, _MOST_GROWTH)))
    wanted = power_of_two_below(walks) * growth
    hopeless = (wanted > MAX_WALKS) | (np.isfinite(stderr) & (walks * excess > MAX_WALKS))
    return np.where((excess <= 1) | hopeless, 0, wanted).astype(np.int64)
