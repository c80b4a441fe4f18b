"""The equation κ A u − ν Δu − b·∇u = f at points, as quadrature rules. Derivatives are central differences.

It serves where the exit from a ball has no known law, so that there is no mean value property to pose.
"""

import numpy as np

from fraclap.analysis.potential import typical_exit_time
from fraclap.checks import Array
from fraclap.geometry.inscribed_balls import unit_vectors
from fraclap.numerics.streams import Keys
from fraclap.operators.quadrature import Data, Equations, Nodes, RuleSizes, batch_size
from fraclap.problems.problem import Problem, diffusivity, leading_order

# Differences of order six: the offsets, and the weights of the first and of the second derivative.
_OFFSETS = np.array([1.0, 2, 3, -1, -2, -3])
_FIRST = np.array([45, -9, 1, -45, 9, -1]) / 60
_SECOND = np.array([270, -27, 2, 270, -27, 2]) / 180
# Their step, as a share of the distance to the nearest kink of u, and in domain sizes at most.
_SHARE, _LONGEST = 1 / 32, 5e-4
_NEAR = 0.01  # In domain sizes. Equations nearer to an interface count less.


class StrongForm:
    """A `Quadrature` whose local average Γ is just a factor, which vanishes on the boundary."""

    is_pointwise = True

    def __init__(self, problem: Problem, sizes: RuleSizes, subspace: Array | None, data: Data) -> None:
        self._problem, self._subspace, self._data = problem, subspace, data
        domain, operator = problem.domain, problem.operator
        self._jumps = None if operator.is_local else operator.singular_integral(domain, sizes, subspace, data)
        self._rate, self.batch = 1 / typical_exit_time(problem), 2 * batch_size(domain.d, sizes)

    def equations(self, points: Array, streams: Keys) -> Equations:
        problem, f = self._problem, self._data.source
        own, known, parts = np.zeros(len(points)), f(points) if callable(f) else f, []
        if self._jumps:
            own, landings, outside = self._jumps.equations(points, streams)
            known, parts = known + outside, [landings]
        if problem.drift:
            parts.append(self.derivative(points, problem.drift(points)))
        if nu := diffusivity(problem):
            steps = self._steps(points)
            for axes, count in self._axes(points):
                parts.append(_stencil(points, steps, axes, np.outer(nu * count / steps**2, _SECOND)))
                own = own + parts[-1].sums()
        factors, nodes = self.average(points, streams)[0], Nodes.joined(parts)
        return Equations(factors * own, nodes.times(factors), factors * known)

    def average(self, points: Array, streams: Keys) -> tuple[Array, Nodes]:
        """Returns a time scale, times a power of the depth.

        A lower power would let the residual's singularity at the boundary dominate the fit. A higher one
        would hide the functions that solve the equation but miss g, such as depth^(α/2 − 1).
        """
        problem, domain = self._problem, self._problem.domain
        speeds = np.linalg.norm(problem.drift(points), axis=1) if problem.drift else 0.0
        orders = leading_order(problem, problem.operator.orders(points))
        factors = domain.boundary_factor(points) ** ((1 + np.maximum(orders, 1)) / 2)
        factors /= self._rate + speeds / domain.size
        # Next to an interface the steps are so short that rounding would dominate.
        factors *= np.minimum(self._interface_distances(points) / (_NEAR * domain.size), 1) ** orders
        for pole in self._data.poles:
            # Nearer still, the rounding of a cusp's squared distance would.
            gaps = np.linalg.norm(points - pole.location, axis=1) / domain.size
            factors *= np.minimum(gaps / _NEAR**2, 1) ** 2
        return factors, Nodes.none(domain.d, len(points))

    def derivative(self, points: Array, vectors: Array) -> Nodes:
        """Returns the rule for the derivative along each point's vector."""
        steps = self._steps(points)
        weights = np.outer(np.linalg.norm(vectors, axis=1) / steps, _FIRST)
        return _stencil(points, steps, unit_vectors(vectors), weights)

    def _steps(self, points: Array) -> Array:
        domain = self._problem.domain
        clearance = np.minimum(-domain.signed_distance(points), self._interface_distances(points))
        return np.minimum(_SHARE * clearance, _LONGEST * domain.size)

    def _interface_distances(self, points: Array) -> Array:
        """Returns about the distances to where the data jump or c has a pole, and at most the size."""
        nearest = np.full(len(points), self._problem.domain.size)
        for pole in self._data.poles:
            nearest = np.minimum(nearest, np.linalg.norm(points - pole.location, axis=1))
        if breaks := self._data.breaks:
            for axes, _ in self._axes(points):
                found = np.hstack([breaks(points.T, sign * axes.T) for sign in (1, -1)])
                nearest = np.minimum(nearest, found.min(axis=1, initial=np.inf))
        return nearest

    def _axes(self, points: Array) -> list[tuple[Array, int]]:
        """Lists orthogonal unit vectors at the points, each with the number of axes that it stands for."""
        d, subspace = points.shape[1], self._subspace
        if subspace is None:
            return [(np.broadcast_to(axis, points.shape), 1) for axis in np.eye(d)]
        # Along all axes that are normal to the subspace and to the radius, u is the same.
        frames = np.empty((len(points), d, subspace.shape[1] + 2))
        frames[:, :, :-2], frames[:, :, -2] = subspace, points - self._problem.domain.midpoint
        frames[:, :, -1] = np.random.default_rng(0).standard_normal(d)
        *own, other = np.linalg.qr(frames)[0].transpose(2, 0, 1)
        return [*((axes, 1) for axes in own), (other, d - len(own))]


def _stencil(points: Array, steps: Array, axes: Array, weights: Array) -> Nodes:
    x = points.T[:, :, None] + (steps * axes.T)[:, :, None] * _OFFSETS
    return Nodes(x.reshape(len(x), -1), weights.ravel(), np.arange(len(points) + 1) * len(_OFFSETS))
