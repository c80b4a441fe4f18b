"""Grows a sum of waves and bubbles greedily, and moves all of them by variable projection."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from fraclap.bases.particular.families import FAMILIES
from fraclap.bases.particular.solution import ParticularSolution, columns_of
from fraclap.checks import Array
from fraclap.methods.regression.particular.conditions import ConditionRows, Conditions

# The share of the data's mean square at which a misfit needs no more functions.
_EXACT = 1e-22
# The conditions of each kind, besides two a dimension; and the points whose gradients propose functions.
_POINTS, _PEAKS = 2048, 8
# The points between a bubble's centre and typical ones at which it is checked, as shares of the way.
# Walks seldom come there, so each counts as a small part of a held-out point.
_CORE, _CORE_WEIGHT = np.linspace(0, 0.7, 8)[:, None], 1e-4
# An amplitude of so many times the largest datum doubles the loss. Huge ones would fit by tails alone.
_LARGEST = 50

Shapes = tuple[Array, ...]


class _Sum(NamedTuple):
    shapes: Shapes
    columns: Array
    amplitudes: Array
    residual: Array
    loss: float

    def sizes(self) -> Array:
        return np.square(
            np.einsum("nkj,kj->nk", self.columns.reshape(-1, *self.amplitudes.shape), self.amplitudes)
        ).sum(axis=0)

    def chosen(self, mask: np.ndarray) -> Shapes:
        return self.shapes[0][mask[: len(self.shapes[0])]], self.shapes[1][mask[len(self.shapes[0]) :]]

    def penalised(self, ridge: float) -> float:
        return self.loss + ridge * float(np.square(self.amplitudes).sum())


class MatchingPursuit:
    """The search. `work` counts its nominal nanoseconds."""

    def __init__(self, conditions: Conditions, rng: np.random.Generator) -> None:
        self._conditions, self._rng, self._alpha = conditions, rng, conditions.problem.alpha
        self._zero, self.work = ParticularSolution.constant(conditions.problem), 0.0

    def stages(self, budget: float) -> Iterator[tuple[ParticularSolution, float]]:
        """Yields ever longer sums, each with its held-out misfit as a share of the data's mean square."""
        conditions, d = self._conditions, self._conditions.problem.d
        rows, held_out = conditions.draw(_POINTS + 2 * d), conditions.draw(_POINTS // 2)
        self._budget, self._floor = budget, _EXACT * (rows.target @ rows.target)
        self._largest, self._ridge = _LARGEST * np.abs(rows.target).max(), 0.0
        # The wave with k = 0 and θ = 0 is the constant. Its slopes vanish, so it stays that.
        fit = self._fitted((np.zeros((1, d + 1)), self._zero.bubbles), rows)
        while self.work < budget and fit.loss > self._floor and fit.amplitudes.size * d < len(rows.y) / 2:
            self._ridge = fit.loss / self._largest**2
            fit = self._grown(fit, rows)
            # Random points would miss a narrow bubble that the data do not have, and so would the walks.
            cores = self._cores(fit.shapes[1], rows)
            at_cores = self._residual(fit, cores) ** 2
            misfit = np.square(self._residual(fit, held_out)).sum() + _CORE_WEIGHT * at_cores.sum()
            v = self._zero._replace(waves=fit.shapes[0], bubbles=fit.shapes[1])
            yield (
                v._replace(amplitudes=fit.amplitudes @ conditions.powers),
                misfit / (held_out.target**2).sum(),
            )
            worst = np.argsort(-at_cores, kind="stable")[: 4 * len(_CORE)]
            rows = rows.joined(ConditionRows(*(column[worst] for column in cores)))
            fit = self._fitted(fit.shapes, rows)

    def _grown(self, fit: _Sum, rows: ConditionRows) -> _Sum:
        """Adds a few functions, moves all, and drops those that no longer count."""
        count, rest, sizes = len(fit.amplitudes), rows._replace(target=fit.residual), fit.sizes()
        # A function with another phase or width is too like the old one to be found in the residual.
        is_copied = np.append(False, self._rng.random(count - 1) * sizes[1:].sum() < sizes[1:])
        copies = (each + np.eye(each.shape[1])[-1] / 2 for each in fit.chosen(is_copied))
        parts, peaks = [fit.shapes, tuple(copies)], self._peaks(fit, rows)
        for _ in range(1 + count // 8):
            new = self._best_addition(rest, *peaks)
            parts, rest = [*parts, new.shapes], rest._replace(target=new.residual)
        fit = self._refined(self._fitted(tuple(map(np.vstack, zip(*parts, strict=True))), rows), rows, 0.9)
        least = max(1e-4 * fit.loss, float(self._floor))
        return self._fitted(fit.chosen(np.append(True, fit.sizes()[1:] > least)), rows)

    def _cores(self, bubbles: Array, rows: ConditionRows) -> ConditionRows:
        centres, typical = bubbles[:, None, :-1], self._conditions.typical
        ends = typical[self._rng.integers(len(typical), size=(len(bubbles), len(_CORE)))]
        y = (centres + _CORE * (ends - centres)).reshape(-1, typical.shape[1])
        return self._conditions.at(y, self._rng.choice(rows.t, len(y)))

    def _peaks(self, fit: _Sum, rows: ConditionRows) -> tuple[Array, Array]:
        """Draws points where the residual is large, and returns them with its gradients there."""
        chosen, d = self._rng.choice(len(rows.y), _PEAKS, p=fit.residual**2 / fit.loss), rows.y.shape[1]
        steps, gradients = 1e-6 * np.eye(d + 1, d), []
        for row in chosen:
            moved = self._conditions.at(rows.y[row] + steps, np.full(d + 1, rows.t[row]))
            values = self._residual(fit, moved) / moved.weight
            gradients.append((values[:-1] - values[-1]) / (np.linalg.norm(values[:-1] - values[-1]) or 1))
        return rows.y[chosen], np.array(gradients)

    def _best_addition(self, rows: ConditionRows, peaks: Array, gradients: Array) -> _Sum:
        """Refines the trial of each family that best matches the targets, and returns the best result."""
        found, (y, _, _, a, b, target) = [], (column[::3] for column in rows)
        for kind in FAMILIES:
            trials = kind.trials(self._conditions.typical, peaks, gradients)
            values, images = kind.with_images(trials, y, self._alpha)
            self.work += values.size * (25 + y.shape[1] / 20)
            matches = (a.T * target) @ values + (b.T * target) @ images
            squares = a.T**2 @ values**2 + 2 * (a * b).T @ (values * images) + b.T**2 @ images**2
            best = trials[[np.argmax((matches**2 / (squares + 1e-300)).sum(axis=0))]]
            shapes = tuple(best[: int(each is kind)] for each in FAMILIES)
            found.append(self._refined(self._fitted(shapes, rows), rows, 0.99))
            if found[-1].loss < 0.01 * (rows.target @ rows.target):
                break
        return min(found, key=lambda each: each.loss)

    def _refined(self, fit: _Sum, rows: ConditionRows, worthwhile: float) -> _Sum:
        """Takes Levenberg–Marquardt steps until two have left over the `worthwhile` share of the loss."""
        damping, slow, split = 1e-3, 0, len(fit.shapes[0])
        while slow < 2 and fit.loss > self._floor / 1e8 and self.work < self._budget:
            a, b = (np.hsplit(each @ fit.amplitudes.T, [split]) for each in (rows.a, rows.b))
            parts = zip(FAMILIES, fit.shapes, a, b, strict=True)
            slopes = [kind.slopes(own, rows.y, self._alpha, *factors) for kind, own, *factors in parts]
            jacobian = np.hstack([*(each.reshape(len(each), -1) for each in slopes), fit.columns])
            gram, pull, shapes = jacobian.T @ jacobian, fit.residual @ jacobian, np.vstack(fit.shapes)
            self.work += jacobian.size * (8 + len(gram) / 50)
            is_shape, before = np.arange(len(gram)) < shapes.size, fit.loss
            self._ridge = min(self._ridge, fit.loss / self._largest**2)
            gram += np.diag(self._ridge * ~is_shape)
            pull[~is_shape] -= self._ridge * fit.amplitudes.ravel()
            for _ in range(6):
                step = _solved(gram, pull, 1e-12 + damping * is_shape)[is_shape].reshape(shapes.shape)
                # A function that hardly counts would else leap, and spoil the others' step.
                step /= np.maximum(np.linalg.norm(step, axis=1, keepdims=True), 1)
                trial = self._fitted(tuple(np.split(shapes + step, [split])), rows)
                self.work += len(gram) ** 3 / 60
                if trial.penalised(self._ridge) < fit.penalised(self._ridge):
                    fit, damping = trial, damping / 10
                    break
                damping = max(10 * damping, 1e-6)
            slow += fit.loss > worthwhile * before
        return fit

    def _fitted(self, shapes: Shapes, rows: ConditionRows) -> _Sum:
        """Finds the amplitudes. A second pass mends the rounding of the first."""
        columns = self._columns(shapes, rows)
        gram, amplitudes, residual = columns.T @ columns, np.zeros(columns.shape[1]), rows.target
        gram += self._ridge * np.eye(len(gram))
        for _ in range(2):
            amplitudes += _solved(gram, residual @ columns - self._ridge * amplitudes, 1e-12)
            residual = rows.target - columns @ amplitudes
        loss = float(np.nan_to_num(residual @ residual, nan=math.inf))
        return _Sum(shapes, columns, amplitudes.reshape(-1, rows.a.shape[1]), residual, loss)

    def _residual(self, fit: _Sum, rows: ConditionRows) -> Array:
        return rows.target - self._columns(fit.shapes, rows) @ fit.amplitudes.ravel()

    def _columns(self, shapes: Shapes, rows: ConditionRows) -> Array:
        values, images = columns_of(shapes, rows.y, self._alpha)
        columns = values[..., None] * rows.a[:, None] + images[..., None] * rows.b[:, None]
        self.work += 2e5 + rows.y.size + values.size * 30 + columns.size * (5 + columns[:1].size / 50)
        return columns.reshape(len(values), values.shape[1] * rows.a.shape[1])


def _solved(gram: Array, right: Array, ridge: Array | float) -> Array:
    """Solves normal equations, with a ridge that is relative to their diagonal. A failure only fits badly."""
    norms = np.sqrt(np.diag(gram)) + 1e-100
    return lapack.dposv(gram / norms / norms[:, None] + np.eye(len(gram)) * ridge, right / norms)[1] / norms
