"""Plans the rounds of an estimate that is to meet a tolerance, and says how it stands."""

import math
import time

import numpy as np
from numpy.typing import NDArray

from fraclap.checks import MAX_WALKS, Array
from fraclap.screen import duration

_MOST_GROWTH = 16
_MOST_WALKS_FOR_EVIDENCE = 2**24
# Without a time limit, a search that would take longer than this ends at once.
_HOPELESS_SECONDS = 86_400
_SECONDS_TO_MEASURE_SPEED = 1.0

Counts = NDArray[np.int64]


class Forecast:
    """Learns the walks' speed, and the power of M with which the error falls, from the rounds so far."""

    def __init__(self, tolerance: float, time_limit: float | None) -> None:
        self.tolerance, self._time_limit = tolerance, time_limit
        self._started, self._rate = time.monotonic(), 0.5
        self.deadline = self._started + (math.inf if time_limit is None else time_limit)
        self._walks_a_second = self._round_seconds = 0.0
        self.seconds_needed = 0.0

    def learn(self, walks: int, seconds: float, growth: float, fall: Array) -> None:
        """Notes a round that had `growth` times the walks of the last, and errors smaller by `fall`."""
        self._walks_a_second, self._round_seconds = walks / max(seconds, 1e-6), seconds
        fall = fall[np.isfinite(fall) & (fall > 0)]
        if growth > 1 and len(fall):
            self._rate = float(np.clip(np.median(np.log(fall)) / math.log(growth), 0.5, 1.5))

    def next_walks(self, stderr: Array, has_evidence: NDArray[np.bool_], walks: Counts) -> Counts:
        """Chooses each point's walks for the next round, or 0 where it is done, or must give up.

        They are a power of two with room to spare: stopping at a barely met tolerance would favour luck.
        """
        excess = np.where(
            has_evidence & np.isfinite(stderr), np.minimum(stderr / self.tolerance, 1e30), np.nan
        )
        unknown, unmet = np.isnan(excess), ~(excess <= 1)
        self.seconds_needed = (
            float(np.sum((walks * excess ** (1 / self._rate))[excess > 1])) / self._walks_a_second
        )
        growth = np.where(
            unknown, _MOST_GROWTH, 2 ** np.ceil(np.log2(np.clip(2 * excess**2, 4, _MOST_GROWTH)))
        )
        wanted = np.where(unmet, 2 ** np.floor(np.log2(walks)) * growth, 0)
        wanted[(wanted > MAX_WALKS) | (unknown & (walks >= _MOST_WALKS_FOR_EVIDENCE))] = 0
        if self._time_limit is None:
            # Even Sobol's best rate could not meet the tolerance there.
            wanted[walks * excess > MAX_WALKS] = 0
            if self._round_seconds > _SECONDS_TO_MEASURE_SPEED and self.seconds_needed > _HOPELESS_SECONDS:
                wanted[:] = 0
        elif wanted.any():
            affordable = 0.9 * max(self.deadline - time.monotonic(), 0) * self._walks_a_second
            wanted = np.floor(wanted * min(affordable / wanted.sum(), 1))
            wanted[wanted < 1.5 * walks] = 0
        return wanted.astype(np.int64)

    def shortfall(self, stderr: Array) -> str:
        """Words the warning for a tolerance that was not met."""
        reason = (
            "is out of reach"
            if self._time_limit is None
            else f"was not met in time_limit = {self._time_limit:g} s"
        )
        more = f", and it would take about {duration(self.seconds_needed)}" if self.seconds_needed else ""
        return (
            f"tolerance = {self.tolerance:g} {reason}: the largest standard error is {stderr.max():.2g}{more}"
        )
