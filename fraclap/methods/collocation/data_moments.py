"""The right side Γf + E g(X₁) as a small matrix times coefficients of f and g, with no quadrature for each.

f is fitted by polynomials, and so is g in a ball around the domain. A partition of unity hands g over to the
rest of space. There the Poisson kernel is a weight times a polynomial of inverted coordinates, so that a few
moments of g give its integrals, even where it oscillates.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import linalg
from scipy.spatial.distance import cdist

from fraclap.bases.basis import Basis
from fraclap.bases.enrichments import Global
from fraclap.bases.layout import resized
from fraclap.checks import Array, field_values
from fraclap.geometry.shapes.ball import Ball
from fraclap.methods.collocation.assembly import Assembler, MatrixRows, RowStore
from fraclap.numerics.lattices import LARGEST, lattice
from fraclap.numerics.streams import Keys
from fraclap.operators.operator import Operator
from fraclap.operators.quadrature import Nodes, RuleSizes
from fraclap.problems.problem import Problem

# By the dimension: the polynomials for f, for g nearby, and for the kernel far away.
_FUNCTIONS = {2: (900, 900, 330), 3: (1400, 1200, 680)}
# The nodes of each point's rules for f and, beyond the nearby exits, for g; twice those if there are none.
_SOURCE_NODES, _FAR_NODES = 2048, 4096
_KERNEL_NODES, _DISTANT_NODES = 4096, 2**18  # For the kernel's fit, and for the moments of g.
# The ball's radius, in half diagonals of the domain's box, and the share of it where the rest begins.
_RADIUS, _INNER = 1.6, 0.7
_FARTHEST = 1e60  # In radii.
_POINTS_A_FUNCTION = 8  # For a fit. It is then checked at `LARGEST` points.
_DAMPING, _STEPS = 2e-15, 3  # Of the iterated Tikhonov regularisation of a fit.


class _Fit:
    """A least-squares fit by a basis of a field's values at some `points`, which is checked at others."""

    def __init__(self, basis: Basis, points: Array, checks: Array) -> None:
        self._basis, self._points, self._checks, self._rows = basis, points, checks, basis.at(points)
        gram = self._rows.T @ self._rows
        self._factor = linalg.cho_factor(gram + _DAMPING * gram.trace() * np.eye(len(gram)))

    def coefficients(self, name: str, problem: Problem, level: float, tolerance: float) -> Array | None:
        """Fits the field less a `level`, or returns None if that misses by this share."""
        values, wanted = (
            field_values(name, getattr(problem, name), x) - level for x in (self._points, self._checks)
        )
        found, unit = np.zeros(self._basis.width), np.abs(wanted).max() or 1
        for _ in range(_STEPS):
            found += linalg.cho_solve(self._factor, (values / unit - self._rows @ found) @ self._rows)
        misfit = np.linalg.norm(self._basis.combined(found, self._checks) - wanted / unit)
        return unit * found if misfit <= tolerance * np.linalg.norm(wanted / unit) else None


class _Polynomials:
    """The bases for f and for g nearby, and the one of inverted coordinates. `ball` holds the last two."""

    def __init__(self, basis: Basis) -> None:
        domain, frame, d = basis.domain, basis.enrichments[0], basis.domain.d
        assert isinstance(frame, Global)
        reach = domain.size if domain.is_round else float(np.linalg.norm(domain.upper - domain.lower)) / 2
        self.ball = Ball(d, _RADIUS * reach, domain.midpoint)
        whole = Global(np.eye(d).tolist(), [0.0] * d, [0] * d, 1, 0, 1.0)
        self.source = Basis(domain, [resized(replace(frame, power=0), _FUNCTIONS[d][0])])
        self.near, self.far = (Basis(self.ball, [resized(whole, count)]) for count in _FUNCTIONS[d][1:])

    def distant_shares(self, points: Array) -> Array:
        """Returns the partition's function for the rest of space, which rises smoothly from 0 to 1."""
        radii = np.linalg.norm(points - self.ball.center, axis=1) / self.ball.radius
        s = np.clip((radii - _INNER) / (1 - _INNER), 0, 1)
        return s**4 * (35 - s * (84 - s * (70 - 20 * s)))

    def distant_rule(self, n: int, alpha: float) -> tuple[Array, Nodes]:
        """Returns n points of the rest of space, and their inverses with weights under a density.

        That density is the partition's function times |y|^(−d−α), for y in units of the inner radius.
        """
        ball, d = self.ball, self.ball.d
        turns = math.tau * ((lattice(n, d) + 0.5 / n) % 1)
        # Flat at both ends, which makes the integrand periodic.
        chances, slopes = (turns[0] - np.sin(turns[0])) / math.tau, 1 - np.cos(turns[0])
        directions = np.column_stack([np.cos(turns[1]), np.sin(turns[1])])
        if d == 3:
            heights = np.abs(turns[2:].T / math.pi - 1) * 2 - 1
            directions = np.hstack([np.sqrt(1 - heights**2) * directions, heights])
        radii = np.maximum(chances[:, None], _FARTHEST**-alpha) ** (-1 / alpha)
        points = ball.center + _INNER * ball.radius * radii * directions
        weights = 2 * (d - 1) * math.pi / alpha / n * slopes * self.distant_shares(points)
        return points, Nodes((ball.center + ball.radius * directions / radii).T, weights, np.array([0, n]))

    def kernel_coefficients(self, operator: Operator, points: Array) -> Array:
        """Returns each point's Poisson kernel over the density of `distant_rule`, projected under it."""
        y, inverses = self.distant_rule(_KERNEL_NODES, operator.order)
        roots, inner = np.sqrt(inverses.weights), _INNER * self.ball.radius
        projection = linalg.pinv(roots[:, None] * self.far.at(inverses.x.T), rtol=1e-7) * roots
        logs = (operator.d + operator.order) * np.log(np.linalg.norm(y - self.ball.center, axis=1) / inner)
        found = []
        for x in np.array_split(points, math.ceil(len(points) / 256)):
            centres, radii = self.source.domain.inscribed_ball(x)
            rooms = np.maximum(radii**2 - np.sum((x - centres) ** 2, axis=1), 1e-30 * radii**2)[:, None]
            gaps, beyond = cdist(x, y, "sqeuclidean"), cdist(centres, y, "sqeuclidean") - radii[:, None] ** 2
            found.append(np.exp(operator.log_poisson(gaps, rooms, beyond) + logs) @ projection.T)
        return inner**operator.d * np.vstack(found)


class _MomentAssembler(Assembler):
    """A worker whose `known` has a column for each polynomial for f, and for g nearby."""

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self._polynomials = _Polynomials(self._basis)

    def _rows(self, points: Array, streams: Keys) -> MatrixRows:
        polynomials, (own, nodes) = self._polynomials, self._rule.average(points, streams)
        source = own[:, None] * polynomials.source.at(points) + polynomials.source.moments(nodes)
        exits = self._rule.exits(points, streams)  # type: ignore[attr-defined]
        shares = 1 - polynomials.distant_shares(exits.x.T)
        near = polynomials.near.moments(exits._replace(weights=exits.weights * shares).where(shares > 0))
        return MatrixRows(points, own, exits.sums(), np.hstack([source, near]), np.zeros(0), np.zeros(0))


class DataMoments:
    """The integrals of the polynomials under the rules of some points, which `key` randomises."""

    def __init__(
        self, store: RowStore, basis: Basis, sizes: RuleSizes, points: Array, key: int, operator: Operator
    ) -> None:
        polynomials = _Polynomials(basis)
        sizes = replace(sizes, source=_SOURCE_NODES, far=_FAR_NODES * (1 if sizes.rays else 2))
        rows = store.data_rows(basis, sizes, points, key, _MomentAssembler)
        self._rows = replace(
            rows, known=np.hstack([rows.known, polynomials.kernel_coefficients(operator, points)])
        )
        domain, ball, rng = basis.domain, polynomials.ball, np.random.default_rng(0)
        inside, outside = domain.sample_interior(LARGEST, rng), ball.sample_interior(LARGEST, rng)
        inside = inside[domain.contains(inside)]
        outside = outside[domain.signed_distance(outside) > domain.resolution]
        # Polynomials stray most at the ends of their range, where the collocation points crowd too.
        count = _POINTS_A_FUNCTION * polynomials.source.width
        self._source = _Fit(
            polynomials.source, np.vstack([points[: count // 2], inside[: count // 2]]), inside
        )
        count = _POINTS_A_FUNCTION * polynomials.near.width
        edges = (
            domain.just_outside(domain.sample_boundary(count // 4, rng)),
            ball.sample_boundary(count // 4, rng),
        )
        self._near = _Fit(polynomials.near, np.vstack([outside[:count], *edges]), outside)
        self._far, (self._distant, self._inverses) = (
            polynomials.far,
            polynomials.distant_rule(_DISTANT_NODES, operator.order),
        )

    def rows(self, problem: Problem, level: float, tolerance: float) -> MatrixRows | None:
        """Returns the rows with the problem's data, unless a fit misses by that share. g is about `level`."""
        source = self._source.coefficients("f", problem, 0.0, tolerance)
        near = self._near.coefficients("g", problem, level, tolerance)
        if source is None or near is None:
            return None
        weights = self._inverses.weights * (field_values("g", problem.g, self._distant) - level)
        far = self._far.moments(self._inverses._replace(weights=weights))[0]
        known = self._rows.known @ np.concatenate([source, near, far]) + level * self._rows.leaving
        return replace(self._rows, known=known)
