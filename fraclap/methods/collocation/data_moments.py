"""The right side Γf + E g(X₁) as two small matrices times the coefficients of polynomial fits of f and g.

g has one fit in a ball around the domain, and one beyond it, in coordinates inverted in that ball. There the
Poisson kernel is nearly a polynomial times a weight, so that the orthogonal projection under that weight has
the same integrals as g, even where g oscillates.
"""

import math
import threading
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import linalg

from fraclap.bases.basis import Basis
from fraclap.bases.enrichments import Global
from fraclap.bases.layout import resized
from fraclap.checks import Array, field_values
from fraclap.geometry.shapes.ball import Ball
from fraclap.methods.collocation.assembly import Assembler, MatrixRows, RowStore
from fraclap.numerics.lattices import LARGEST, lattice
from fraclap.numerics.streams import Keys
from fraclap.operators.quadrature import Nodes, RuleSizes
from fraclap.operators.steppers import FARTHEST
from fraclap.problems.fields import Constant
from fraclap.problems.problem import Problem

# By the dimension: the polynomials for f, for g nearby and for distant g; and the rules' nodes for them.
_FUNCTIONS = {2: (750, 600, 330), 3: (1400, 1200, 460)}
_NODES = 2048
_RADIUS = 1.5  # Of the ball, in half diagonals of the domain's box.
_POINTS_A_FUNCTION = 8  # For a fit. It is then checked at `LARGEST` other points.
_DAMPING, _STEPS = 2e-15, 3  # Of the iterated Tikhonov regularisation of a fit.
_ROWS_AT_ONCE = 8192


class _Fit:
    """A weighted least-squares fit of values at `points` by a basis."""

    def __init__(self, basis: Basis, points: Array, weights: Array) -> None:
        self.basis, self.points, self._weights = basis, points, weights
        gram = np.zeros((basis.width, basis.width))
        for first in range(0, len(points), _ROWS_AT_ONCE):
            part = slice(first, first + _ROWS_AT_ONCE)
            rows = np.sqrt(weights[part, None]) * basis.at(points[part])
            gram += rows.T @ rows
        self._factor = linalg.cho_factor(gram + _DAMPING * gram.trace() * np.eye(len(gram)))

    def coefficients(self, values: Array) -> Array:
        found, ends = np.zeros(self.basis.width), np.array([0, len(values)])
        for step in range(_STEPS):
            left = values - self.basis.combined(found, self.points) if step else values
            moments = self.basis.moments(Nodes(self.points.T, self._weights * left, ends), may_round=False)
            found += linalg.cho_solve(self._factor, moments[0], check_finite=False)
        return found


class _Polynomials:
    """The bases of the three fits. `ball` is the domain of the two for g."""

    def __init__(self, basis: Basis) -> None:
        domain, frame = basis.domain, basis.enrichments[0]
        assert isinstance(frame, Global)
        d, radius = domain.d, _RADIUS * float(np.linalg.norm(domain.upper - domain.lower)) / 2
        self.ball = Ball(d, _RADIUS * domain.size if domain.is_round else radius, domain.midpoint)
        whole = Global(np.eye(d).tolist(), [0.0] * d, [0] * d, 1, 0, 1.0)
        self.source = Basis(domain, [resized(replace(frame, power=0), _FUNCTIONS[d][0])])
        self.near, self.far = (Basis(self.ball, [resized(whole, count)]) for count in _FUNCTIONS[d][1:])

    def inverted(self, points: Array) -> Array:
        offsets = (points - self.ball.center) / self.ball.radius
        return self.ball.center + self.ball.radius * offsets / np.sum(offsets**2, axis=1, keepdims=True)


class _MomentAssembler(Assembler):
    """A worker whose `known` has a column for each polynomial."""

    def __init__(self, *arguments: object, **keywords: threading.Event | None) -> None:
        super().__init__(*arguments, **keywords)  # type: ignore[arg-type]
        self._polynomials = _Polynomials(self._basis)

    def _rows(self, points: Array, streams: Keys) -> MatrixRows:
        polynomials, (own, nodes) = self._polynomials, self._rule.average(points, streams)
        source = own[:, None] * polynomials.source.at(points) + polynomials.source.moments(nodes)
        exits = self._rule.exits(points, streams)  # type: ignore[attr-defined]
        is_near = polynomials.ball.contains(exits.x.T)
        far = exits.where(~is_near)
        far = far._replace(x=polynomials.inverted(far.x.T).T)
        known = np.hstack(
            [source, polynomials.near.moments(exits.where(is_near)), polynomials.far.moments(far)]
        )
        return MatrixRows(points, own, exits.sums(), known, np.zeros(0), np.zeros(0))


class DataMoments:
    """The integrals of the polynomials under the rules of some points, which `key` randomises."""

    def __init__(
        self, store: RowStore, basis: Basis, sizes: RuleSizes, points: Array, key: int, alpha: float
    ) -> None:
        self._polynomials = polynomials = _Polynomials(basis)
        sizes = replace(sizes, source=_NODES, far=_NODES)
        self._rows = store.data_rows(basis, sizes, points, key, _MomentAssembler)
        domain, ball, rng = basis.domain, polynomials.ball, np.random.default_rng(0)
        self._inside = domain.sample_interior(LARGEST, rng)
        self._inside = self._inside[domain.contains(self._inside)]
        self._outside = ball.sample_interior(LARGEST, rng)
        self._outside = self._outside[domain.signed_distance(self._outside) > domain.resolution]
        # Polynomials stray most at the ends of their range, where these points crowd.
        chosen = points[: _POINTS_A_FUNCTION * polynomials.source.width]
        inside = np.vstack([chosen, self._inside[: len(chosen)]])
        count = _POINTS_A_FUNCTION * polynomials.near.width
        edges = (
            domain.just_outside(domain.sample_boundary(count // 4, rng)),
            ball.sample_boundary(count // 4, rng),
        )
        outside = np.vstack([self._outside[:count], *edges])
        self._source, self._near = (
            _Fit(own, x, np.ones(len(x)))
            for own, x in ((polynomials.source, inside), (polynomials.near, outside))
        )
        self._distant, weights = _distant_rule(ball, alpha)
        self._far = _Fit(polynomials.far, polynomials.inverted(self._distant), weights)

    def rows(self, problem: Problem, tolerance: float) -> MatrixRows | None:
        """Returns the rows with the problem's data, unless a fit misses by that share of their spread."""
        f, g = (partial(field_values, name, getattr(problem, name)) for name in "fg")
        parts = []
        for field, read, fit, checks in (
            (problem.f, f, self._source, self._inside),
            (problem.g, g, self._near, self._outside),
            (problem.g, g, self._far, None),
        ):
            if isinstance(field, Constant):
                parts.append(field.value * np.eye(1, fit.basis.width)[0])
                continue
            values = read(self._distant if checks is None else fit.points)
            level, unit = np.median(values), np.abs(values).max() or 1
            found = fit.coefficients((values - level) / unit)
            if checks is not None:
                wanted = (read(checks) - level) / unit
                size = np.linalg.norm(wanted + level / unit * (read is f))
                if not np.linalg.norm(fit.basis.combined(found, checks) - wanted) <= tolerance * size:
                    return None
            parts.append(unit * found + level * np.eye(1, len(found))[0])
        return replace(self._rows, known=self._rows.known @ np.concatenate(parts))


def _distant_rule(ball: Ball, alpha: float) -> tuple[Array, Array]:
    """Returns points outside the ball, and their weights under the density |y|^(−d−α)."""
    turns = math.tau * ((lattice(LARGEST, ball.d) + 0.5 / LARGEST) % 1)
    # Flat at both ends, which makes the integrand periodic.
    shares, weights = (turns[0] - np.sin(turns[0])) / math.tau, 1 - np.cos(turns[0])
    directions = np.column_stack([np.cos(turns[1]), np.sin(turns[1])])
    if ball.d == 3:
        heights = np.abs(turns[2:].T / math.pi - 1) * 2 - 1
        directions = np.hstack([np.sqrt(1 - heights**2) * directions, heights])
    radii = np.minimum(ball.radius * np.maximum(shares, FARTHEST**-alpha) ** (-1 / alpha), FARTHEST)
    return ball.center + radii[:, None] * directions, weights
