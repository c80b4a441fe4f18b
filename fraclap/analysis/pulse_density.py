"""An importance density for the times at which a field is far outside its usual range."""

from dataclasses import dataclass

import numpy as np

from fraclap.checks import Array

# A pulse deviates from the median over time by more than so many times this quantile of the deviations.
_OUTLIER, _USUAL = 4, 0.75
_SPANS = 2.0 ** -np.arange(50)


@dataclass(frozen=True)
class PulseDensity:
    """The `heights` of the pulses between `times`, and their integral so far, the `masses`.

    Where the height is 0, the field deviates from its median by at most `level`.
    """

    times: Array
    heights: Array
    masses: Array
    level: float

    @classmethod
    def of(cls, times: Array, values: Array) -> "PulseDensity":
        """Takes the greatest deviation among the rows of `values`, which have a column for each time."""
        lengths, even = np.diff(times), np.searchsorted(times, times[-1] * np.arange(0.5, 256) / 256)
        deviations = np.abs(values - np.median(values[:, even], axis=1, keepdims=True)).max(axis=0)
        heights = np.maximum(deviations[1:], deviations[:-1])
        is_pulse = heights > _OUTLIER * np.quantile(deviations[even], _USUAL)
        level, heights = float(heights[~is_pulse].max(initial=0)), heights * is_pulse
        return cls(times, np.pad(heights, 1), np.append(0, np.cumsum(heights * lengths)), level)

    def __bool__(self) -> bool:
        return bool(self.masses[-1])

    def height(self, t: Array) -> Array:
        return self.heights[np.searchsorted(self.times, t)]

    def mass(self, t: Array) -> Array:
        return np.interp(t, self.times, self.masses)

    def quantile(self, masses: Array) -> Array:
        return np.interp(masses, self.masses, self.times)

    def largest_effect(self, t: Array, order: float) -> Array:
        """Returns the greatest, over spans s that end at t, of the mean height in the span times s^order."""
        effects, now = np.zeros(np.shape(t)), self.mass(t)
        for share in _SPANS:
            effects = np.maximum(effects, (now - self.mass(t - share * t)) * (share * t) ** (order - 1))
        return effects

    def covers(self, other: "PulseDensity") -> bool:
        """Tells whether most of the other's mass lies where this density is not far lower."""
        heights = self.height((other.times[1:] + other.times[:-1]) / 2) / (self.masses[-1] or 1)
        is_missed = other.heights[1:-1] > np.maximum(30 * heights * other.masses[-1], _OUTLIER * self.level)
        return bool(np.diff(other.masses) @ is_missed <= 0.1 * other.masses[-1])
