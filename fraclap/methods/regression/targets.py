"""Builds a problem's Monte Carlo targets, round by round."""

import math
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from fraclap.analysis.boundary_exponents import boundary_exponents
from fraclap.analysis.symmetry import Directions
from fraclap.analysis.times import with_drawn_times
from fraclap.checks import MAX_COORDINATES, Array, field_values, power_of_two_below
from fraclap.methods.context import PILOT_POINTS, Context, Request, Samples, pilot_walks
from fraclap.methods.regression import sizes
from fraclap.methods.regression.forecast import planned_sizes
from fraclap.methods.regression.particular.search import Particular, RemainderStore, find_particular
from fraclap.methods.regression.points import (
    by_importance,
    central_weights,
    crowded,
    interior_points,
    paper_points,
)
from fraclap.methods.regression.refutation import is_refuted
from fraclap.methods.regression.rounds import Round, Rows
from fraclap.networks.particular_term import ParticularTerm
from fraclap.numerics.streams import Purpose, stream_key
from fraclap.problems.fields import Constant, constant_part
from fraclap.problems.problem import is_plain
from fraclap.storage.shards import ShardStore, Targets
from fraclap.timing import clock

# Two replicates are the fewest that give a variance, and leave Sobol's runs longest.
_REPLICATES = 2
# Targets above this many times the median size get less weight in the loss.
_PEAK = 5
# The default M and P where a particular solution leaves nothing to learn.
_SOLVED_WALKS, _SOLVED_POINTS = 16, 512
# The most points at which f is read for each that is kept, if it is concentrated.
_MOST_DRAWS = 16


class TargetRounds(Samples):
    """Rounds of Monte Carlo targets. A network is fitted to those of all rounds so far."""

    store: ShardStore

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.walks, self.store, self.sites = context.walks, context.store, context.analysis.sites
        self.reference = context.reference
        self.rounds: list[Round] = []
        self.seeks_particular = False
        """Whether the network can add a particular solution. The first round then looks for one."""
        self.particular: Particular | None = None

    def particular_term(self) -> ParticularTerm | None:
        return ParticularTerm(self.particular.v) if self.particular else None

    @property
    def is_solved(self) -> bool:
        """Whether the particular solution leaves nothing worth learning, and no more has been asked for."""
        return bool(self.particular and self.particular.is_negligible and self.round_count <= 1)

    @property
    def point_count(self) -> int:
        return sum(len(each.walked.mean) + len(each.outside) for each in self.rounds)

    @property
    def walk_count(self) -> int:
        return sum(len(each.walked.mean) * each.M for each in self.rounds)

    @cached_property
    def exponent(self) -> float:
        """The least power of the depth with which u tends to g. It is 0 if u jumps anywhere."""
        return float(boundary_exponents(self.problem).min())

    @property
    def has_flat_exterior(self) -> bool:
        """Whether what a network has to learn is constant on the boundary."""
        return isinstance(self.store.walks.problem.g, Constant) and not self.problem.sources

    @property
    def saw_nothing(self) -> bool:
        """Whether no walk has scored, although f or g varies."""
        f, g, initial = self.problem.f, self.problem.g, self.problem.initial
        offset = constant_part(g)
        varies = not (
            isinstance(f, Constant) and isinstance(g, Constant) and isinstance(initial, Constant | None)
        )
        return bool(varies and self.rounds) and all(
            (each.walked.mean == offset).all() for each in self.rounds
        )

    def _add_round(self, request: Request) -> None:
        """Walks from P new points, or from fewer once the request's seconds have passed."""
        context, problem, domain, number = self.context, self.problem, self.problem.domain, len(self.rounds)
        deadline, directions = clock() + request.seconds, context.directions()
        if not number and self.seeks_particular and (found := find_particular(context, request)):
            self.particular = found
            self.store, self.reference = (RemainderStore(s, found.v) for s in (self.store, self.reference))
        noise_aim = sizes.NOISE_AIM if request.tolerance is None else request.tolerance / 4
        P = request.P or sizes.default_points(directions, bool(self.sites) or not is_plain(problem))
        budgets = sizes.budgets_for(directions)
        default: Callable[[int], int] = partial(self._default_walks, noise_aim=noise_aim, budgets=budgets)
        if is_solved := not number and self.is_solved:
            P, default = request.P or _SOLVED_POINTS, lambda _: _SOLVED_WALKS
        M, P, self.fewest_error_walks = planned_sizes(
            self.store.walks, context.monitor, request, P, default, has_fit=not is_solved, budgets=budgets
        )
        replication = self.walks.replication(M, _REPLICATES, sizes.averaged_walks(self.walk_count + P * M))
        rng = np.random.default_rng(stream_key(self.seed, Purpose.TRAINING, number, 0))
        near_sites = context.analysis.near_sites
        points, importance = self._points(P, M, directions, rng)
        inside, points, M = domain.contains(points), with_drawn_times(problem, points, rng), replication.walks
        walked = self.store.targets(
            points[inside],
            replication,
            stream_key(self.seed, Purpose.TRAINING, number, 1),
            lambda share: context.monitor.progress("Sampling", share, 1),
            deadline,
        )
        weight = M / (self.rounds[0].M if self.rounds else M)
        weigh, outside = self._weighing(walked), points[~inside]
        importance = importance[inside][: len(walked.mean)]
        if sizes.has_many_directions(directions) and not near_sites and (importance == 1).all():
            importance = central_weights(np.abs(walked.mean - constant_part(problem.g)))
        self.rounds.append(Round(problem, M, weight, walked, outside, rng, near_sites, weigh, importance))
        if directions.is_reduction and is_refuted(directions, walked, M, context):
            context.drop_symmetry()

    def _points(
        self, P: int, M: int, directions: Directions, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """Draws the training points, and gives their importance weights."""
        problem, domain, near_sites = self.problem, self.problem.domain, self.context.analysis.near_sites
        if self.walks.sampler.points == "paper":
            return paper_points(domain, P, rng), np.ones(P)

        def source(points: Array) -> Array:
            values, inside = np.zeros(len(points)), domain.contains(points)
            values[inside] = field_values("f", self.store.walks.problem.f, points[inside])
            return values

        follows_source = self.has_flat_exterior and problem.T is None and not near_sites
        draws = min(_MOST_DRAWS, M // 4, MAX_COORDINATES // (8 * P * domain.d))
        draws *= follows_source and sizes.has_many_directions(directions)
        points, weights = by_importance(
            partial(interior_points, domain, P, directions, rng), source, draws, rng
        )
        return crowded(points, domain, near_sites, rng), weights

    def split(self, validates: bool, with_boundary: bool) -> tuple[Rows, Rows]:
        """Returns the rows of all rounds for training, and those held out for validation."""
        training, validation, with_boundary = [], [], with_boundary and not self.has_flat_exterior
        for each in self.rounds:
            held_out = each.held_out(validates)
            training += [each.rows.take(slice(held_out, None)), each.known_rows(with_boundary)]
            validation.append(each.rows.take(slice(held_out)))
        return Rows.joined(training), Rows.joined(validation)

    def _weighing(self, walked: Targets) -> Callable[[Array], Array]:
        """Returns the loss weight 1 / (1 + |u / typical|^p), where p is 2 for peaks of f, and else 1."""
        if self.rounds:
            return self.rounds[0].weigh
        typical = math.inf
        if (self.sites or self.problem.sources) and len(walked.mean):
            # Fewer than half of the points are near a singular site, so the median is typical of the rest.
            typical = float(_PEAK * np.median(np.abs(walked.mean))) or math.inf
        power = 2 if self.problem.sources or self.walks.analysis.features.f.excess else 1
        return partial(_weights, typical=typical, power=power)

    def _default_walks(self, P: int, noise_aim: float, budgets: int) -> int:
        domain, rng = self.problem.domain, np.random.default_rng(stream_key(self.seed, Purpose.PLANNING, 2))
        points = domain.sample_evaluation(PILOT_POINTS, rng)
        M = power_of_two_below(max(pilot_walks(self.walks) / self.walks.length, 16))
        replication = self.walks.replication(M, _REPLICATES)
        key = stream_key(self.seed, Purpose.PLANNING, 3)
        points = with_drawn_times(self.problem, points[domain.contains(points)], rng)
        pilot = self.store.targets(points, replication, key)
        return sizes.default_walks(self.store.walks, P, pilot, replication.walks, noise_aim, budgets)


def _weights(values: Array, typical: float, power: int) -> Array:
    return 1 / (1 + np.abs(values / typical) ** power)
