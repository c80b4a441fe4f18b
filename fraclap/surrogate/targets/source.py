"""Builds a problem's Monte Carlo targets, round by round."""

import math
import time
import warnings
from collections.abc import Callable
from copy import deepcopy
from functools import partial
from pathlib import Path

import numpy as np

from fraclap.checks import MAX_WALKS, Array
from fraclap.errors import FraclapWarning
from fraclap.features.sites import Neighbourhoods, sites_of
from fraclap.monitor import Monitor
from fraclap.problems.problem import Constant, is_plain
from fraclap.surrogate.storage.fingerprint import problem_digest
from fraclap.surrogate.targets import sizes
from fraclap.surrogate.targets.points import crowded, interior_points, paper_points
from fraclap.surrogate.targets.refutation import is_refuted
from fraclap.surrogate.targets.round import Round
from fraclap.surrogate.targets.rows import Rows
from fraclap.surrogate.targets.shards import ShardStore, Targets
from fraclap.surrogate.targets.symmetry import Directions, all_directions, find_directions
from fraclap.surrogate.targets.times import with_drawn_times
from fraclap.walk.clock.runner import walks_for
from fraclap.walk.runner import Walks
from fraclap.walk.settings import Sampler
from fraclap.walk.uniforms import Purpose, stream_key

# Two replicates are the fewest that give a variance, and leave Sobol's runs longest.
_REPLICATES = 2
_PEAK = 5


class TargetSource:
    """Builds rounds of targets. `judge` holds the other walks, which measure a network's error."""

    def __init__(self, walks: Walks, seed: int, monitor: Monitor, folder: Path | None) -> None:
        self.problem, self.walks, self.seed, self.monitor = walks.problem, walks, seed, monitor
        start, identity = time.perf_counter(), problem_digest(walks.problem) if folder else ""
        self.store = ShardStore(walks, folder, identity)
        # The default walk judges every method, so that a biased sampler cannot vouch for itself.
        judge = walks_for(
            walks.problem, Sampler(threads=walks.sampler.threads, search=walks.sampler.search), walks.cluster
        )
        self.judge = ShardStore(judge, folder, identity)
        self._planning = np.random.default_rng(stream_key(seed, Purpose.PLANNING, 0))
        self._found = find_directions(walks.steady, sizes.MOST_DIRECTIONS, self._planning, walks.features)
        self._dropped_symmetry = False
        self.sites = sites_of(
            walks.steady, walks.features, walks.sampler.search and walks.sampler.variance_reduction
        )
        self.near_sites = Neighbourhoods(self.sites, self.problem.domain.size) if self.sites else None
        self.rounds: list[Round] = []
        self.has_warned = False
        self.seconds = time.perf_counter() - start

    @property
    def walked(self) -> "TargetSource":
        """The source that holds the walks, as an `EquationSource` names it."""
        return self

    @property
    def round_count(self) -> int:
        return len(self.rounds)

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
        f, g, initial = self.problem.f, self.problem.g, self.problem.initial
        offset = g.value if isinstance(g, Constant) else 0.0
        varies = not (
            isinstance(f, Constant) and isinstance(g, Constant) and isinstance(initial, Constant | None)
        )
        return bool(varies and self.rounds) and all(
            (each.walked.mean == offset).all() for each in self.rounds
        )

    @property
    def tail_verdict(self) -> str | None:
        """Says why no network's error can be measured. Rules read the data for `walks`, and judge too."""
        return self.judge.walks.tail_verdict if self.rounds else self.walks.tail_verdict

    def directions(self, use_symmetry: bool) -> Directions:
        """Returns the directions that a network takes as inputs."""
        if use_symmetry:
            return self._found
        return all_directions(self.problem.d, sizes.MOST_DIRECTIONS, deepcopy(self._planning))

    def add_round(self, M: int | None, P: int | None, tolerance: float | None, seconds: float) -> None:
        """Walks from P new points, or from fewer once `seconds` have passed. Sizes of None are chosen."""
        self.walks.refuse_the_impossible()
        start, domain, number = time.perf_counter(), self.problem.domain, len(self.rounds)
        deadline, noise_aim = (
            time.monotonic() + seconds,
            sizes.NOISE_AIM if tolerance is None else tolerance / 4,
        )
        P = P or sizes.default_points(self._found, bool(self.sites) or not is_plain(self.problem))
        replication = self.walks.replication(M or self._default_walks(P, noise_aim), _REPLICATES)
        rng = np.random.default_rng(stream_key(self.seed, Purpose.TRAINING, number, 0))
        if self.walks.sampler.points == "paper":
            points = paper_points(domain, P, rng)
        else:
            points = interior_points(domain, P, self._found, rng)
            points = crowded(points, domain, self.near_sites, rng)
        inside, points = domain.contains(points), with_drawn_times(self.problem, points, rng)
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
                self._weighing(walked),
            )
        )
        if self._found.is_reduction and is_refuted(
            self._found, walked, replication.walks, self.store, self.judge, self.seed
        ):
            self.drop_symmetry()
        self.seconds += time.perf_counter() - start

    def drop_symmetry(self) -> None:
        self._found, self._dropped_symmetry = self.directions(use_symmetry=False), True

    def with_refutation(self, reduction: str) -> str:
        return f"{reduction}: the targets refuted a symmetry" if self._dropped_symmetry else reduction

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

    def _weighing(self, walked: Targets) -> Callable[[Array], Array]:
        """Keeps a peak from drowning the rest: one of f counts by its relative error, one of g in between."""
        if self.rounds:
            return self.rounds[0].weigh
        typical = math.inf
        if (self.sites or self.problem.sources) and len(walked.mean):
            # Less than half of the points are near a site.
            typical = float(_PEAK * np.median(np.abs(walked.mean))) or math.inf
        power = 2 if self.problem.sources or self.walks.features.f.excess else 1
        return partial(_weights, typical=typical, power=power)

    def _default_walks(self, P: int, noise_aim: float) -> int:
        domain, rng = self.problem.domain, np.random.default_rng(stream_key(self.seed, Purpose.PLANNING, 2))
        points = domain.sample_evaluation(sizes.PILOT_POINTS, rng)
        replication = self.walks.replication(sizes.pilot_walks(self.walks), _REPLICATES)
        key = stream_key(self.seed, Purpose.PLANNING, 3)
        points = with_drawn_times(self.problem, points[domain.contains(points)], rng)
        pilot = self.store.targets(points, replication, key)
        return sizes.default_walks(self.walks, P, pilot, replication.walks, noise_aim)


def _weights(values: Array, typical: float, power: int) -> Array:
    return 1 / (1 + np.abs(values / typical) ** power)
