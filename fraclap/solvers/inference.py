"""Nonlinear least squares for a few parameters of a costly, inexact model, with confidence intervals."""

import math
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.linalg import norm
from scipy import optimize, special

from fraclap.checks import Array
from fraclap.errors import InputError

_NORMAL = 1.959963984540054  # Its 97.5% quantile.
_MOST_STEPS = 40
_CLOSE = 0.05  # A Gauss–Newton step of so many standard errors is not worth its solves.
_UNLIKELY = 1e-3  # The chance of a χ² beyond which the model is said not to fit.


@dataclass
class Observations:
    """The `values` to be explained, their `sigma` if known, and the parameters' names and bounds."""

    values: Array
    sigma: Array | None
    names: list[str]
    low: Array
    high: Array

    def named(self, numbers: Iterable[float]) -> dict[str, float]:
        return dict(zip(self.names, map(float, numbers), strict=True))


class Inference:
    """Fits one `model` of the values, whose relative error is `accuracy`. It may raise an InputError."""

    def __init__(self, seen: Observations, model: Callable[[tuple], Array], accuracy: float) -> None:
        self._seen, self._weights = (
            seen,
            1 / (np.ones(len(seen.values)) if seen.sigma is None else seen.sigma),
        )
        self._model = cache(lambda p: self._weights * model(p))
        self._data, self._aim = self._weights * seen.values, min(max(math.sqrt(accuracy), 1e-5), 0.03)

    def best(self, start: Array) -> Array:
        """Returns the parameters with the least sum of squares that a search from `start` finds."""
        # In these units, SciPy's first trust region is as large as the parameters' scales.
        units, low, high = np.abs(self._jacobian(start)[1]) / self._aim, self._seen.low, self._seen.high
        reached = [start]

        def place(z: Array) -> Array:
            return start if np.abs(z - 1).max() < 1e-9 else np.clip(start + (z - 1) * units, low, high)

        def residuals(z: Array) -> Array:
            with suppress(InputError):
                return self._model(tuple(place(z))) - self._data
            return np.full(len(self._data), np.inf)

        def jacobian(z: Array) -> Array:
            reached.append(place(z))
            matrix = self._jacobian(reached[-1])[0]
            if self._distance(reached[-1], matrix)[0] <= _CLOSE:
                raise StopIteration
            return matrix * units

        with suppress(StopIteration):
            bounds = 1 + (low - start) / units, 1 + (high - start) / units
            options = {"ftol": _CLOSE**2 / len(self._data), "gtol": None, "max_nfev": _MOST_STEPS}
            optimize.least_squares(residuals, np.ones(len(start)), jacobian, bounds, **options)
        return reached[-1]

    def half_widths(self, p: Array, model_error: float) -> tuple[Array, list[str]]:
        """Returns 95% half-widths, and doubts about them. `model_error` bounds the values' rms error."""
        names, matrix, model = np.array(self._seen.names), self._jacobian(p)[0], self._model(tuple(p))
        (distance, at_bound), lengths = self._distance(p, matrix), norm(matrix, axis=0)
        is_idle, lengths = lengths == 0, np.where(lengths, lengths, 1)
        left, singular, right = np.linalg.svd(matrix / lengths, full_matrices=False)
        floor = 1e-9
        if singular[-1] < 10 * self._aim:
            # Only the error of the differences can tell a small singular value from 0.
            floor = max(floor, 2 * norm((self._jacobian(p, -1)[0] - matrix) / lengths))
        kept = singular > min(floor, 0.1)
        is_tied = (norm(right[~kept], axis=0) > max(min(floor, 0.1), 1e-3)) & ~is_idle
        inverse = right[kept].T / singular[kept] @ left[:, kept].T / lengths[:, None]

        freedom, misfit, notes = len(model) - kept.sum(), norm(model - self._data), []
        bias = model_error * math.sqrt(len(model))
        excess = max(misfit - bias * self._weights.max(), 0) ** 2
        spread = _NORMAL
        if self._seen.sigma is None or (freedom and special.chdtrc(freedom, excess) < _UNLIKELY):
            spread = special.stdtrit(freedom, 0.975) * misfit / math.sqrt(freedom)
            notes += [
                f"the model does not fit: its residuals are {misfit / math.sqrt(freedom):.3g} times sigma, "
                "and the intervals were widened to match. Check the model and sigma, or try another start"
            ] * (self._seen.sigma is not None)
        # The model's errors need not average out, so they count in their worst direction.
        widths = np.hypot(
            spread * norm(inverse, axis=1), _NORMAL * bias * norm(inverse * self._weights, axis=1)
        )
        is_loose = ~(widths * lengths <= max(norm(model), norm(self._data)) / 2) & ~is_idle & ~is_tied
        for flags, note in (
            (is_idle, "the values do not depend on {}, at least near the start"),
            (is_tied, "the data cannot tell {} apart: fix one, or measure at other places"),
            (is_loose, "the data hardly determine {}: so wide an interval is only a rough guide"),
            (at_bound & ~is_tied, "the fit ends on a bound of {}, where an interval is only a rough guide"),
            (np.full(len(p), distance > 10 * _CLOSE), "the fit of {} did not converge: try another start"),
        ):
            notes += [note.format(" and ".join(names[flags]))] * bool(flags.any())
        return np.where(is_idle | is_tied, np.inf, np.nan_to_num(widths, nan=np.inf, posinf=np.inf)), notes

    def _distance(self, p: Array, matrix: Array) -> tuple[float, Array]:
        """Returns the Gauss–Newton step within the bounds, in standard errors, and which bounds stop it."""
        residuals, lengths = self._data - self._model(tuple(p)), np.maximum(norm(matrix, axis=0), 1e-150)
        # The damping leaves out directions that the differences do not resolve.
        rows = np.vstack([matrix / lengths, self._aim * np.eye(len(p))])
        size = norm(residuals) or 1
        bounds = [(each - p) * lengths / size for each in (self._seen.low, self._seen.high)]
        step = optimize.lsq_linear(rows, np.r_[residuals / size, 0 * p], bounds, "bvls")
        noise = norm(step.fun[: -len(p)]) * size / math.sqrt(max(len(residuals) - len(p), 1))
        noise = max(noise, self._aim**2 * norm(self._data), 1e-300)
        return float(norm(rows @ step.x) * size / noise), (step.active_mask != 0) & matrix.any(axis=0)

    def _jacobian(self, p: Array, sign: int = 1) -> tuple[Array, Array]:
        """Returns one-sided differences, and their steps, which adapt to a parameter of unknown scale."""
        centre, steps = self._model(tuple(p)), sign * self._aim * np.where(p, np.abs(p), 1)
        matrix, size = np.zeros((len(centre), len(p))), max(norm(centre), norm(self._data))
        for j, step in enumerate(steps.copy()):
            for _ in range(5):
                if (moved := self._moved(p, j, step)) is None:
                    step /= 1e3
                    continue
                steps[j], change = moved[0], norm(moved[1] - centre)
                matrix[:, j] = (moved[1] - centre) / steps[j] * (change > 1e-6 * self._aim * norm(centre))
                if change > 30 * self._aim * size:
                    step *= max(self._aim * size / change, 1e-3)
                elif change <= 1e-3 * self._aim * norm(centre):
                    step *= 1e3
                else:
                    break
        return matrix, np.where(matrix.any(axis=0), steps, self._aim)

    def _moved(self, p: Array, j: int, step: float) -> tuple[float, Array] | None:
        """Returns the step in the j-th parameter, or its opposite, and the model there."""
        for each in (step, -step):
            with suppress(InputError):
                if self._seen.low[j] < p[j] + each < self._seen.high[j]:
                    return each, self._model(tuple(p + each * (np.arange(len(p)) == j)))
        return None
