"""The timed walk for an f or g with pulses in t, whose times it samples by importance.

A step reads a pulse of f as it passes it. For a pulse of g, the duration of the walk's longest step is drawn
again so that the exit meets the pulse, which changes none of the landings.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fraclap.analysis.pulse_density import PulseDensity
from fraclap.checks import Array, Indices, Mask
from fraclap.numerics.streams import branched, uniform_rows
from fraclap.operators.durations import DurationFactor
from fraclap.sampling.driver import Block, Moved
from fraclap.sampling.scores import add_to_spans, count_below, pairs_in_spans
from fraclap.sampling.timed_walk import ELAPSED, RATE, Steps, TimedWalk

# Branches of a step's streams, after those of the timed walk.
_AIMED, _DRAWN, _PLACE = {"f": 9, "g": 10}, 11, 12


class _Moments(NamedTuple):
    """For each walker, a random operational time from `starts` to `ends`, and a sample of it, `drawn`.

    `density` and `places` take walkers and such times, and give that law, and where to read the data.
    """

    starts: Array
    ends: Array
    drawn: Array
    density: Callable[[Indices, Array], Array]
    places: Callable[[Indices, Array], list[Array]]


class PulsedWalk(TimedWalk):
    """`pulses` are those of f and g by name, and g's need the `factor` of the steps' durations.

    The two rows after a walker's coordinates are the scale and the duration of its longest step, by scale,
    that no Poisson event cut short. If c depends on t, only steps since the last event count.
    """

    _spare_rows = 2

    def __init__(
        self, pulses: dict[str, PulseDensity], factor: DurationFactor | None, *arguments: Any
    ) -> None:
        super().__init__(*arguments)
        self._pulses, self._factor = pulses, factor

    def _advance(self, block: Block, draws: Array) -> Moved:
        # The stepper overwrites its draws.
        self._factors = self._factor.factors(draws[-self._stepper.draws :]) if self._factor else None
        return super()._advance(block, draws)

    def _has_time(self, steps: Steps, after: Array, spans: Array) -> Mask:
        """Scores the pulses of f. For those of g, keeps walkers that have time but for their longest step."""
        if "f" in self._pulses:
            self._score_source_pulses(steps, spans)
        has_time = super()._has_time(steps, after, spans)
        if self._factors is None:
            return has_time
        longest, is_whole = after[self._problem.d :][:2], spans == steps.passages.durations
        scales = is_whole * spans / self._factors
        longest[:] = np.where(scales > longest[0], [scales, spans], longest) * (
            is_whole | (not self._restarts)
        )
        return has_time | (after[ELAPSED] - longest[1] < steps.time_scale * steps.horizons[steps.places, -1])

    def _outside_pulses(self, name: str, t: Array) -> Mask | bool:
        return name not in self._pulses or self._pulses[name].height(t) == 0

    def _score_source_pulses(self, steps: Steps, spans: Array) -> None:
        starts, streams = steps.elapsed, steps.streams

        def places(own: Indices, s: Array) -> list[Array]:
            delays = np.clip(s - starts[own], 0, spans[own])
            return [self._stepper.positions(steps.passages, own, delays, streams[own], _PLACE)]

        drawn = starts + spans * uniform_rows(branched(streams, _DRAWN), 1)[0]
        moments = _Moments(starts, starts + spans, drawn, lambda own, _: 1 / spans[own], places)
        self._score_pulses("f", steps, np.arange(len(spans)), moments, spans * steps.weights)

    def _score_exterior(self, steps: Steps, after: Array, rows: Indices, exits: list[Array]) -> None:
        super()._score_exterior(steps, after, rows, exits)
        if factor := self._factor:
            (scales, durations), elapsed = after[self._problem.d :][:2, rows], after[ELAPSED, rows]
            rests, rates = elapsed - durations, after[RATE, rows] if self._potential else 0 * scales
            moments = _Moments(
                rests,
                np.full(len(rows), np.inf),
                elapsed,
                lambda own, s: factor.density(s - rests[own], scales[own], rates[own]),
                lambda own, _: [each[:, own] for each in exits],
            )
            self._score_pulses("g", steps, rows, moments, steps.weights[rows])

    def _score_pulses(
        self, name: str, steps: Steps, rows: Indices, moments: _Moments, weights: Array
    ) -> None:
        """Scores the mean of the pulses of f or g over the `moments` of the walkers `rows`.

        The balance heuristic combines the moment as drawn with one that is aimed at the pulses.
        """
        pulses, beta = self._pulses[name], self._problem.beta
        owners, scales, slots = steps.places[rows], steps.time_scale[rows], steps.slots[rows]
        uniforms = uniform_rows(branched(steps.streams[rows], _AIMED[name]), 1)[0]
        with np.errstate(over="ignore"):
            delays = (np.array(moments[:3]) / scales) ** (1 / beta)
        spans = (
            count_below(steps.horizons, owners, moments.starts / scales),
            np.full(len(rows), steps.times.shape[1]),
        )
        for pairs, columns in pairs_in_spans(*spans, self._driver.capacity):
            t = steps.times[owners[pairs], columns]
            latest, earliest, drawn = t - delays[:, pairs]
            before = pulses.mass(earliest)
            masses = pulses.mass(latest) - before
            aimed = np.minimum(pulses.quantile(before + uniforms[pairs] * masses), t)
            for times, is_sampled in ((drawn, True), (aimed, masses > 0)):
                heights = pulses.height(times)
                kept = np.flatnonzero((heights > 0) & is_sampled)
                own, ages = pairs[kept], np.maximum(t[kept] - times[kept], 1e-17 * t[kept])
                s = scales[own] * ages**beta
                natural = moments.density(own, s) * beta * s / ages * masses[kept]
                # Far in a pulse's tail its mass rounds to 0, and only the moment as drawn counts.
                shares = np.where(masses[kept] > 0, natural / (natural + heights[kept]), 1)
                scores = shares * weights[own] * self._read(name, moments.places(own, s), times[kept])
                add_to_spans(self._changes, slots[own], columns[kept], columns[kept] + 1, scores)
