"""Steppers of the stable process in a box, whose one step is the whole life."""

import math

import numpy as np

from fraclap.checks import Array, Indices
from fraclap.geometry.arrays import kernel_array
from fraclap.geometry.domain import Domain
from fraclap.numerics.quantiles import exponentiated
from fraclap.numerics.streams import ALL_RANDOM, Given, Keys, branched, uniform_rows
from fraclap.operators.operator import Operator
from fraclap.operators.riesz.box_lives import BoxLaws, live
from fraclap.operators.riesz.passage_steps import PassageLaws
from fraclap.operators.steppers import FARTHEST, Outcome, Passages, Reads, Walkers

# Beyond so many numbers, Sobol points gain less than they cost.
_MOST_DRAWS = 64
_NO_POINTS, _NO_SPANS = np.empty((0, 0, 0)), (np.empty(0), np.empty(0, np.uint64))


class _Lives:
    def __init__(self, riesz: Operator, box: Domain, is_timed: bool, reads_points: bool) -> None:
        line = PassageLaws.of(1, riesz.order, box.resolution)
        line = line._replace(exit_table=exponentiated(line.exit_table))
        self._laws = BoxLaws(line, kernel_array(box.lower), kernel_array(box.upper), is_timed)
        self._intensity = riesz.intensity
        self.draws = min(4 + 2 * is_timed + box.d * (2 + reads_points), _MOST_DRAWS)


class BoxJump(_Lives):
    """A `BallJump` out of the box itself. It scores f by the passages' mean durations, given their levels."""

    def __init__(self, riesz: Operator, box: Domain, reads: Reads) -> None:
        super().__init__(riesz, box, False, reads.varying_source or reads.varying_exterior)
        self._reads = reads

    def __call__(self, walkers: Walkers, given: Given = ALL_RANDOM, longest: float = FARTHEST) -> Outcome:
        d, n, reads = len(walkers.x), len(walkers.places), self._reads
        exits, sources = (np.empty((d * on, 2, n)) for on in (reads.varying_exterior, reads.varying_source))
        starts = walkers.x, walkers.places, uniform_rows(walkers.streams, self.draws, given)
        times, lengths = live(self._laws, *starts, longest, exits, *_NO_SPANS, sources)
        times /= self._intensity * math.gamma(1 + self._laws.line.rho)
        if reads.varying_source:
            known, weights = np.zeros(n), np.tile(times / 2, 2)
        else:
            known, weights = times * walkers.f_here[0], times[:0]
        ends = exits.swapaxes(0, 1), lengths, np.full(n, 0.5)
        return Outcome(known, sources.reshape(d, -1), weights, *ends, np.empty((0, 0)))


class BoxPassages(_Lives):
    """A `TimedStepper`. It fills no landing, since every step leaves. Its `exits` are empty unless read."""

    def __init__(self, riesz: Operator, box: Domain, reads_exits: bool) -> None:
        super().__init__(riesz, box, True, reads_exits)
        self._reads_exits = reads_exits

    def step(self, x: Array, draws: Array, landing: Array) -> Passages:
        exits, places = np.empty((len(x) * self._reads_exits, 2, x.shape[1])), np.arange(x.shape[1])
        clocks, lengths = live(self._laws, x, places, draws, FARTHEST, exits, *_NO_SPANS, _NO_POINTS)
        return Passages(x, x, lengths, clocks / self._intensity, draws, exits)

    def positions(self, steps: Passages, rows: Indices, spans: Array, streams: Keys, branch: int) -> Array:
        points, draws = np.empty((len(steps.x), 2, len(rows))), steps.hidden.take(rows, axis=1)
        when = self._intensity * spans, branched(streams, branch)
        live(self._laws, steps.x, rows, draws, FARTHEST, _NO_POINTS, *when, points)
        return points[:, 0]

    def mean_durations(self, steps: Passages) -> Array:
        return steps.durations

    def occupation(
        self, steps: Passages, rows: Indices, windows: Array, streams: Keys, branch: int
    ) -> tuple[Indices, Array, Array]:
        delays = windows * uniform_rows(branched(streams, branch), 1)[0]
        return np.arange(len(rows)), delays, self.positions(steps, rows, delays, streams, branch + 1)
