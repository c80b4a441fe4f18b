"""What a spectral network's miss of the initial data adds to its error at later times."""

import math
from dataclasses import replace

import numpy as np

from fraclap.problems.problem import Constant, Problem
from fraclap.surrogate.evolution.evolution import Evolution
from fraclap.surrogate.targets.equation_source import EquationSource
from fraclap.surrogate.training.error_points import ErrorPoints
from fraclap.walk.rules.equations import RuleSizes
from fraclap.walk.rules.guided import Guidance, GuidedWalks
from fraclap.walk.runner import Walks
from fraclap.walk.tasks import Replication
from fraclap.walk.uniforms import Purpose, stream_key

_POINTS, _WALKED_POINTS, _NEAR_NODES = 16_384, 128, 256


def start_error(guide: Evolution, source: EquationSource, sizes: RuleSizes) -> float:
    """Returns a bound of its root mean square over space and time.

    Each mode of the miss e decays at its own rate λ, and what it leaves is concave in λ^−2. So it is
    enough to know the mean squares of e and of L⁻¹e, whose ratio is the mean of λ^−2.
    """
    problem, walks = source.problem, source.walked.walks
    key, miss = stream_key(source.seed, Purpose.ASSESSMENT, source.round_count, 0), guide.start_miss(problem)
    places = ErrorPoints(source.walked, np.zeros((0, problem.d)), lambda: np.zeros(0))
    points, weights = places.draw_places(
        int(_POINTS / (1 + problem.domain.query_cost / 200)), np.random.default_rng(key)
    )
    if not (square := np.mean(weights * miss(points) ** 2)):
        return 0.0
    rules = replace(RuleSizes.of(problem.domain, sizes.source, _NEAR_NODES), source=sizes.source)
    steady = Walks(Problem(problem.domain, problem.alpha, miss), walks.sampler, walks.cluster)
    chosen = points[:_WALKED_POINTS]
    smoothed = GuidedWalks(steady, Guidance(rules, source.basis, Constant(0.0))).run(
        chosen, Replication(1, 1), key, np.arange(len(chosen))
    )
    # The walks' noise only raises the bound.
    rate = math.sqrt(square / max(np.mean(weights[: len(chosen)] * smoothed.mean**2), 1e-30 * square))
    return math.sqrt(square * guide.grid.lingering(rate))
