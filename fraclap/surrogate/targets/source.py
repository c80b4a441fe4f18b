"""Builds a problem's Monte Carlo targets, round by round."""

import math
import time
import warnings
from copy import deepcopy
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from fraclap.checks import MAX_WALKS, Array
from fraclap.errors import FraclapWarning
from fraclap.features.sites import Neighbourhoods, sites_of
from fraclap.monitor import Monitor
from fraclap.problems.problem import Constant, Problem, exterior_values
from fraclap.surrogate.storage.fingerprint import problem_digest
from fraclap.surrogate.targets import sizes
from fraclap.surrogate.targets.points import boundary_points, crowded, interior_points, paper_points
from fraclap.surrogate.targets.refutation import is_refuted
from fraclap.surrogate.targets.rows import Rows
from fraclap.surrogate.targets.shards import ShardStore, Targets
from fraclap.surrogate.targets.symmetry import Directions, all_directions, find_directions
from fraclap.walk.runner import Walks
from fraclap.walk.settings import Sampler
from fraclap.walk.uniforms import Purpose, stream_key

# Two replicates are the fewest that give a variance, and leave Sobol's runs longest.
_REPLICATES = 2
_BOUNDARY_SHARE = 0.25
_HELD_OUT_SHARE = 0.1
_FEWEST_HELD_OUT = 8
_PEAK = 5


@dataclass
class Round:
    """The targets of one round: M walks from each point inside, and g at the points `outside`.

    Those far above the `typical` size of u count by their relative error, or a peak would drown the rest.
    """

    problem: Problem
    M: int
    weight: float
    walked: Targets
    outside: Array
    rng: np.random.Generator
    near_sites: Neighbourhoods | None
    typical: float

    def held_out(self, validates: bool) -> int:
        """Counts the first of the walked targets that serve validation."""
        count = int(_HELD_OUT_SHARE * len(self.walked.mean))
        return count if validates and count >= _FEWEST_HELD_OUT else 0

    @cached_property
    def rows(self) -> Rows:
        points = self.walked.points
        return Rows.of(
            points,
            self.problem.domain.boundary_factor(points),
            self.walked.mean,
            self._weights(self.walked.mean),
        )

    def known_rows(self, with_boundary: bool) -> Rows:
        """Returns the targets that g gives without noise."""
        points, domain, g = self.outside, self.problem.domain, self.problem.g
        if with_boundary and (self.problem.sources or not isinstance(g, Constant)):
            count = math.ceil(_BOUNDARY_SHARE * len(self.walked.mean))
            points = np.vstack([points, boundary_points(domain, count, self.near_sites, deepcopy(self.rng))])
        values = exterior_values(domain, g, points)
        return Rows.of(points, np.zeros(len(points)), values, self._weights(values))

    def _weights(self, values: Array) -> Array:
        return self.weight / (1 + (values / self.typical) ** 2)


class TargetSource:
    """Builds rounds of targets. `judge` holds the other walks, which measure a network's error."""

    def __init__(self, walks: Walks, seed: int, monitor: Monitor, folder: Path | None) -> None:
        self.problem, self.walks, self.seed, self.monitor = walks.problem, walks, seed, monitor
        start, identity = time.perf_counter(), problem_digest(walks.problem) if folder else ""
        self.store = ShardStore(walks, folder, identity)
        # The default walk judges every method, so that a biased sampler cannot vouch for itself.
        judge = Walks(walks.problem, Sampler(threads=walks.sampler.threads), walks.cluster)
        self.judge = ShardStore(judge, folder, identity)
        self._planning = np.random.default_rng(stream_key(seed, Purpose.PLANNING, 0))
        self._found = find_directions(self.problem, sizes.MOST_DIRECTIONS, self._planning, walks.features)
        self.dropped_symmetry = False
        self.sites = sites_of(
            self.problem, walks.features, walks.sampler.search and walks.sampler.variance_reduction
        )
        self.near_sites = Neighbourhoods(self.sites, self.problem.domain.size) if self.sites else None
        self.rounds: list[Round] = []
        self.has_warned = False
        self.seconds = time.perf_counter() - start

    @property
    def point_count(self) -> int:
        return sum(len(each.walked.mean) + len(each.outside) for each in self.rounds)

    @property
    def walk_count(self) -> int:
        return sum(len(each.walked.mean) * each.M for each in self.rounds)

    @property
    def has_flat_exterior(self) -> bool:
        """Whether what a network has to learn is constant on the boundary."""
        return isinstance(self.problem.g, Constant) and not self.problem.sources

    @property
    def saw_nothing(self) -> bool:
        """Whether no walk has scored, although f or g varies."""
        f, g = self.problem.f, self.problem.g
        offset = g.value if isinstance(g, Constant) else 0.0
        varies = not (isinstance(f, Constant) and isinstance(g, Constant))
        return varies and all((each.walked.mean == offset).all() for each in self.rounds)

    def directions(self, use_symmetry: bool) -> Directions:
        """Returns the directions that a network takes as inputs."""
        if use_symmetry:
            return self._found
        return all_directions(self.problem.d, sizes.MOST_DIRECTIONS, deepcopy(self._planning))

    def add_round(self, M: int | None, P: int | None, noise_aim: float, seconds: float = math.inf) -> None:
        """Walks from P new points, or from fewer once `seconds` have passed. Sizes of None are chosen."""
        start, domain, number = time.perf_counter(), self.problem.domain, len(self.rounds)
        deadline = time.monotonic() + seconds
        P = P or sizes.default_points(self._found, bool(self.sites))
        replication = self.walks.replication(M or self._default_walks(P, noise_aim), _REPLICATES)
        rng = np.random.default_rng(stream_key(self.seed, Purpose.TRAINING, number, 0))
        if self.walks.sampler.points == "paper":
            points = paper_points(domain, P, rng)
        else:
            points = interior_points(domain, P, self._found, rng)
            points = crowded(points, domain, self.near_sites, rng)
        inside = domain.contains(points)
        walked = self.store.targets(
            points[inside],
            replication,
            stream_key(self.seed, Purpose.TRAINING, number, 1),
            lambda share: self.monitor.progress("Sampling", share, 1),
            deadline,
        )
        weight = replication.walks / (self.rounds[0].M if self.rounds else replication.walks)
        self.rounds.append(
            Round(
                self.problem,
                replication.walks,
                weight,
                walked,
                points[~inside],
                rng,
                self.near_sites,
                self._typical(walked),
            )
        )
        if self._found.is_reduction and is_refuted(
            self._found, walked, replication.walks, self.store, self.judge, self.seed
        ):
            self._found, self.dropped_symmetry = self.directions(use_symmetry=False), True
        self.seconds += time.perf_counter() - start

    def next_sizes(self) -> tuple[int, int]:
        """Plans about four times the walks: as many points again while they fit, the rest from M."""
        have = self.point_count
        P = min(have, max(sizes.most_points(self.problem.d) - have, have // 8))
        return min(2 ** round(math.log2(max(3 * self.walk_count / P, 2))), MAX_WALKS), P

    def split(self, validates: bool, with_boundary: bool) -> tuple[Rows, Rows]:
        """Returns the rows of all rounds for training, and those held out for validation."""
        training, validation = [], []
        for each in self.rounds:
            held_out = each.held_out(validates)
            training += [each.rows.take(slice(held_out, None)), each.known_rows(with_boundary)]
            validation.append(each.rows.take(slice(held_out)))
        return Rows.joined(training), Rows.joined(validation)

    def warn_of_doubts(self) -> None:
        """Warns once if the targets' walks, or else the judge's, have no error bar."""
        verdict = self.walks.tail_verdict or self.judge.walks.tail_verdict
        if self.saw_nothing:
            verdict = verdict or (
                "the walks met no variation of f or g, so a narrow feature may have been missed, and the "
                "error is unknown. Name the feature in `spots`, or give constant data as numbers"
            )
        if not self.has_warned and verdict:
            self.has_warned = True
            warnings.warn(verdict, FraclapWarning, stacklevel=3)

    def _typical(self, walked: Targets) -> float:
        """Returns the size of u away from the sites in the first round, or infinity if there are none."""
        if self.rounds:
            return self.rounds[0].typical
        if not (self.sites or self.problem.sources) or not len(walked.mean):
            return math.inf
        # Less than half of the points are near a site.
        return float(_PEAK * np.quantile(np.abs(walked.mean), 0.5)) or math.inf

    def _default_walks(self, P: int, noise_aim: float) -> int:
        domain, rng = self.problem.domain, np.random.default_rng(stream_key(self.seed, Purpose.PLANNING, 2))
        points = domain.sample_evaluation(sizes.PILOT_POINTS, rng)
        replication = self.walks.replication(sizes.pilot_walks(self.walks), _REPLICATES)
        key = stream_key(self.seed, Purpose.PLANNING, 3)
        pilot = self.store.targets(points[domain.contains(points)], replication, key)
        return sizes.default_walks(self.walks, P, pilot, replication.walks, noise_aim)
