"""Decides whether a problem is solved from the equations of one jump, or from the targets of walks."""

import math
from dataclasses import dataclass, field

import numpy as np

from fraclap.checks import Array
from fraclap.problems.probes import probes_of
from fraclap.problems.problem import Constant, exterior_values
from fraclap.surrogate.targets import sizes
from fraclap.surrogate.targets.source import TargetSource
from fraclap.surrogate.targets.symmetry import is_invariant
from fraclap.walk.clock.runner import ClockWalks
from fraclap.walk.rules.equations import RuleSizes
from fraclap.walk.rules.guided import Guidance, GuidedWalks, are_bounded, are_ordinary
from fraclap.walk.tasks import Replication
from fraclap.walk.uniforms import Purpose, stream_key

FEWEST_NODES = 256

# By the number of coordinates. With fewer, a perceptron makes more of them.
FEWEST_POINTS = {1: 64, 2: 512, 3: 2048}
_PILOT_POINTS, _PILOT_NODES = 32, 2048
# The rules' variance over that of as many walks, above which their higher cost does not pay.
_WORTHWHILE = 0.15
# By the number of directions. With two, the rules give five digits at best.
_ALLOWED_ASYMMETRY = (1e-10, 1e-10, 1e-5)


@dataclass(frozen=True)
class Pilot:
    """Measures the noise of the rules for f and for g far away, which needs no network.

    `offset` is a typical value of g, and `basis` the directions of a symmetry, if one is used.
    """

    source: TargetSource
    basis: Array | None
    offset: float
    points: Array
    _measured: dict[int, tuple[float, float]] = field(default_factory=dict)

    def data_term(self, nodes: int) -> tuple[float, float]:
        """Returns that term's size, and the noise of one rule."""
        if nodes not in self._measured:
            self._measured[nodes] = self._measure(nodes)
        return self._measured[nodes]

    def _measure(self, nodes: int) -> tuple[float, float]:
        guidance = Guidance(RuleSizes(nodes, nodes), self.basis, Constant(self.offset), follows=False)
        key = stream_key(self.source.seed, Purpose.PLANNING, 6, nodes)
        tally = GuidedWalks(self.source.walks, guidance).run(
            self.points, Replication(2, 1), key, np.arange(len(self.points))
        )
        return math.hypot(*tally.mean - self.offset) / math.sqrt(len(self.points)), math.sqrt(
            tally.deviations.mean()
        )


def pilot_for_equations(
    source: TargetSource, use_symmetry: bool, M: int | None, P: int | None
) -> Pilot | None:
    """Returns a pilot if the data are smooth, u has at most three coordinates, and the sizes allow.

    Walks with a clock are so much dearer that rough data take the rules too.
    """
    problem, walks, domain = source.walks.steady, source.walks, source.problem.domain
    is_clocked = isinstance(walks, ClockWalks)
    sampler, rng = walks.sampler, np.random.default_rng(stream_key(source.seed, Purpose.PLANNING, 7))
    if not (
        sampler.rules and sampler.is_fast and sampler.points == "domain" and (M or math.inf) >= FEWEST_NODES
    ):
        return None
    has_jumps = any(site.tangents is not None for site in source.sites)
    is_smooth = not has_jumps and are_ordinary(problem, walks.features)
    if not (are_bounded(problem, walks.features) if is_clocked else is_smooth):
        return None
    # Eigenfunctions need not share the symmetry, and the user must hear of any eigenvalue near −c.
    may_resonate = isinstance(walks, ClockWalks) and problem.d <= 3 and walks.may_resonate
    directions = source.directions(use_symmetry and not may_resonate)
    # An asymmetry that walks could never see may still spoil the ninth digit.
    rank = directions.basis.shape[1]
    is_reduced = (
        directions.is_reduction
        and rank < 2 + is_clocked
        and all(
            is_invariant(probe, domain.midpoint, directions.basis, rng, _ALLOWED_ASYMMETRY[rank])
            for probe in probes_of(problem, rng)
        )
    )
    coordinates = rank + 1 if is_reduced else problem.d
    if coordinates not in FEWEST_POINTS or (P or math.inf) < FEWEST_POINTS[coordinates]:
        return None
    points = domain.sample_evaluation(_PILOT_POINTS, rng)
    offset = float(np.median(exterior_values(domain, problem.g, domain.sample_boundary(_PILOT_POINTS, rng))))
    pilot = Pilot(source, directions.basis if is_reduced else None, offset, points[domain.contains(points)])
    if is_clocked or (isinstance(problem.f, Constant) and isinstance(problem.g, Constant)):
        return pilot
    nodes = min(M or _PILOT_NODES, _PILOT_NODES)
    replication = walks.replication(min(nodes, sizes.pilot_walks(walks)), 2)
    key = stream_key(source.seed, Purpose.PLANNING, 8)
    variance = walks.run(pilot.points, replication, key, np.arange(len(pilot.points))).variance.mean()
    size, noise = pilot.data_term(nodes)
    # Data that seem constant are left to the walks, which know how to doubt that.
    is_better = (
        size > 0 and noise**2 <= _WORTHWHILE * variance * replication.walks / nodes + (1e-9 * size) ** 2
    )
    return pilot if is_better and not walks.tail_verdict else None
