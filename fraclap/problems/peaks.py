"""Finds the narrow Gaussians in initial data. What it misses or misfits stays in the data."""

from typing import Any, NamedTuple

import numpy as np

from fraclap.checks import Array
from fraclap.geometry.domain import Domain
from fraclap.problems.fields import initial_values
from fraclap.problems.problem import Problem

# The points that are searched, those about a peak that fit it, and the most peaks.
_POINTS, _FITTED_POINTS, _MOST_PEAKS = 16_384, 256, 8
# In standard deviations: the least depth of a peak's centre, and how far the domain must reach from it.
_LEAST_DEPTH, _LEAST_REACH = 2.5, 6
_MOST_OVERLAPPING = 3  # If so many peaks still do not fit, the data are no sum of Gaussians.
_MISFIT = 1e-4  # As a share of its height, the most by which a peak may differ from a Gaussian.


class Peak(NamedTuple):
    centre: Array
    height: float
    width: float

    def description(self) -> list[Any]:
        return list(self)

    def __call__(self, points: Array) -> Array:
        return self.height * np.exp(-np.square((points - self.centre) / self.width).sum(axis=1) / 2)


def gaussian_peaks(problem: Problem) -> tuple[list[Peak], float]:
    """Returns the peaks that are clear of the boundary and narrow, and the constant on which they stand."""
    domain, initial, rng = problem.domain, problem.initial, np.random.default_rng(0)
    assert initial is not None

    def read(points: Array) -> tuple[Array, Array]:
        points = points[domain.contains(points)]
        return points, initial_values(initial, points)

    points, values = read(searched_points(problem, rng))
    peaks, level = list[Peak](), float(np.median(values))
    level *= np.mean(np.abs(values - level) <= 1e-6 * abs(level)) > 0.1
    offsets = 1.5 * rng.standard_normal((_FITTED_POINTS, problem.d)) / problem.d**0.25

    def fits(peak: Peak) -> bool:
        near, seen = read(peak.centre + peak.width * offsets)
        misfit = np.abs(seen - level - sum(each(near) for each in peaks)).max(initial=0)
        return _is_localised(peak, domain, points) and misfit <= _MISFIT * abs(peak.height)

    while len(peaks) < _MOST_PEAKS and sum(not fits(peak) for peak in peaks) < _MOST_OVERLAPPING:
        explained = sum((peak(points) for peak in peaks), np.full(len(points), level))
        left = np.abs(values - explained) * (np.abs(values - explained) > 1e-6 * np.abs(explained))
        if not left.any():
            break
        # The logarithm of a Gaussian is a quadratic, so even its far flank tells where its centre is.
        found: Peak | None = Peak(points[left.argmax()], 1.0, 1e-4 * domain.size)
        for spread in (1.0, 0.3, 0.3):
            if found:
                near, seen = read(found.centre + spread * found.width * offsets)
                found = _log_fit(near, seen - level - sum(peak(near) for peak in peaks), domain)
        if not found or not _is_localised(found, domain, points):
            break
        peaks.append(found)
        near, seen = read(np.vstack([peak.centre + peak.width * offsets for peak in peaks]))
        peaks = _refined(peaks, near, seen - level)

    while (kept := list(filter(fits, peaks))) and len(kept) < len(peaks):
        peaks = kept
    return kept, level


def searched_points(problem: Problem, rng: np.random.Generator) -> Array:
    """Returns points that cover the domain, and then one in each of the problem's spots."""
    count = int(_POINTS / (1 + (problem.domain.query_cost + problem.d) / 200))
    # Not the very centre, where the data may be infinite.
    beside = [spot.location + 0.01 * spot.radius * rng.standard_normal(problem.d) for spot in problem.spots]
    return np.vstack([problem.domain.sample_evaluation(count, rng), *beside])


def _is_localised(peak: Peak, domain: Domain, points: Array) -> bool:
    depth, reach = -domain.signed_distance(peak.centre[None])[0], np.linalg.norm(points - peak.centre, axis=1)
    return bool(depth >= _LEAST_DEPTH * peak.width and reach.max() >= _LEAST_REACH * peak.width)


def _log_fit(points: Array, values: Array, domain: Domain) -> Peak | None:
    """Fits a Gaussian to the values that have the sign of the largest, by their logarithms."""
    sign = np.sign(values[np.abs(values).argmax()]) if len(values) else 0
    points, values = points[sign * values > 1e-300], values[sign * values > 1e-300]
    if len(values) < 2 * domain.d + 4:
        return None
    middle, unit = points.mean(axis=0), points.std(axis=0).max()
    x = (points - middle) / unit
    terms = np.column_stack([np.ones(len(x)), -np.square(x).sum(axis=1) / 2, x])
    solution = np.linalg.lstsq(terms, np.log(sign * values), rcond=None)[0]
    constant, curvature, slopes = solution[0], solution[1], solution[2:]
    if curvature < (unit / domain.size) ** 2 or (top := constant + slopes @ slopes / curvature / 2) > 700:
        return None
    return Peak(middle + unit * slopes / curvature, sign * np.exp(top), unit / np.sqrt(curvature))


def _refined(peaks: list[Peak], points: Array, values: Array) -> list[Peak]:
    """Fits all the peaks together, since they may overlap."""
    from scipy import optimize

    def moved(changes: Array) -> list[Peak]:
        return [
            Peak(centre + width * own[2:], height * np.exp(own[0]), width * np.exp(own[1]))
            for (centre, height, width), own in zip(peaks, changes.reshape(len(peaks), -1), strict=True)
        ]

    size = np.abs(values).max()
    best = optimize.least_squares(
        lambda changes: (sum(peak(points) for peak in moved(changes)) - values) / size,
        np.zeros(len(peaks) * (points.shape[1] + 2)),
        bounds=(-5, 5),
        gtol=1e-14,
        max_nfev=25,
    )
    return moved(best.x)
