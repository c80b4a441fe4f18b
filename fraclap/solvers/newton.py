"""Solves  v = linear + K N(v)  for values v at points, by Newton–GMRES or pseudo-transient continuation."""

from abc import ABC, abstractmethod
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from fraclap.checks import Array
from fraclap.errors import InputError
from fraclap.solvers.inverse import LinearMap, krylov_basis

# Relative to the terms: the residual that is aimed at, and the one that passes if rounding allows no less.
_AIM, _ROUNDING = 1e-10, 1e-6
# The most Newton steps, pseudo-time steps, halvings in a line search, and GMRES vectors, before giving up.
_NEWTON_STEPS, _FLOW_STEPS, _HALVINGS, _KRYLOV_VECTORS = 30, 60, 6, 120
# A solution this far below its start is the trivial one.
_VANISHED = 1e-9
_ALIKE = 0.9  # The least cosine between two functions of the same shape.
# The unstable solutions that the flow may pass, and the doublings of a perturbation that leaves one.
_DEPARTURES, _DOUBLINGS = 3, 200
# The Krylov space that looks for a growing mode, and the relative growth that counts as none.
_PROBING_VECTORS, _MARGINAL = 32, 1e-4


class NoSolution(Exception):
    """An iteration did not converge."""


class Newton(ABC):
    """An equation that Newton's method solves, with GMRES and a line search."""

    _most_steps = _NEWTON_STEPS

    @abstractmethod
    def residual(self, v: Array) -> Array: ...

    @abstractmethod
    def _jacobian(self, v: Array) -> LinearMap: ...

    def _size(self, v: Array) -> float:
        """Returns the size of the equation's terms."""
        return 1.0

    def by_newton(self, v: Array) -> Array:
        residual, least_size = self._tried(v), 1e-6 * np.linalg.norm(v)
        for _ in range(self._most_steps * bool(np.isfinite(residual).all())):
            norm, size = np.linalg.norm(residual), max(self._size(v), least_size)
            if norm <= _AIM * size:
                return v
            step = krylov_solution(self._jacobian(v), -residual, np.clip(norm / max(size, norm), 1e-5, 1e-2))
            for halving in range(_HALVINGS):
                tried = self._tried(v + step / 2**halving)
                if np.linalg.norm(tried) < (1 - 0.5 ** (halving + 2)) * norm:
                    v, residual = v + step / 2**halving, tried
                    break
                if norm <= _ROUNDING * size:
                    return v
            else:
                break
        raise NoSolution

    def _tried(self, v: Array) -> Array:
        """Returns the residual, or infinities if a step has overshot to where f is not defined."""
        try:
            residual = self.residual(v)
        except InputError:
            return np.full(len(v), np.inf)
        return residual if np.abs(residual).max() < 1e100 else np.full(len(v), np.inf)


@dataclass(frozen=True)
class FixedPoint(Newton):
    """The equation, with K `inverse`, N `reaction`, N′ `slopes`, and `rate` about the least eigenvalue."""

    linear: Array
    inverse: LinearMap
    reaction: LinearMap
    slopes: LinearMap
    rate: float

    def stable(self, start: Array) -> Array:
        """Returns the solution that the flow in time leads to. It may linger near an unstable one first."""
        v = self.solved(start, is_near=False)
        for _ in range(_DEPARTURES * bool(self.residual(start).any())):
            if (mode := self.growing_mode(v)) is None:
                break
            mode *= np.copysign(max(np.linalg.norm(v), np.linalg.norm(start - v)), mode @ (start - v))
            try:
                start = self._departed(v, mode)
                v = self._by_flow(start)
            except NoSolution:
                break
        return v

    def growing_mode(self, v: Array) -> Array | None:
        """Returns a unit perturbation that grows in time, if any: a mode of K N′ with a value above 1."""
        slopes = self.slopes(v)
        if slopes.max() <= 0:
            return None

        def product(block: Array) -> Array:
            return self.inverse(slopes[:, None] * block)

        start = product(np.random.default_rng(0).standard_normal((len(v), 2)))
        krylov = krylov_basis(start, [product] * _PROBING_VECTORS, _PROBING_VECTORS)
        values, vectors = np.linalg.eig(krylov.T @ product(krylov))
        mode = krylov @ vectors[:, np.argmax(values.real)].real
        return mode / np.linalg.norm(mode) if values.real.max() > 1 + _MARGINAL else None

    def _departed(self, v: Array, mode: Array) -> Array:
        """Returns v plus the multiple of a growing mode at which its growth has slowed to half."""
        first = None
        for _ in range(_DOUBLINGS):
            growth = -mode @ self._tried(v + mode) / (mode @ mode)
            if not np.isfinite(growth):
                break
            if growth < (first := first or growth) / 2 or growth < 0:
                return v + mode
            mode = 2 * mode
        raise NoSolution

    def solved(self, start: Array, is_near: bool) -> Array:
        """Returns a solution. If 0 is one, it prefers those on the side of the start, and then any other.

        Newton's method finds one nearby, and goes first if the start `is_near`. The flow finds a stable one.
        Near a bifurcation both may end at 0, or beyond it, which deflation prevents.
        """
        least, found = _VANISHED * np.linalg.norm(start), []
        near = self.by_newton, self._by_deflation, self._by_flow
        for method in near if is_near else (self._by_flow, self.by_newton):
            with suppress(NoSolution):
                found.append(v := method(start))
                if np.linalg.norm(self.linear) > least or v @ start > least * np.linalg.norm(start):
                    return v
        if not found:
            raise NoSolution
        return next((v for v in found if self.linear.any() or np.linalg.norm(v) > least), 0 * start)

    def _by_deflation(self, start: Array) -> Array:
        """Returns a solution of about the start's shape, if 0 is a solution too."""
        if np.linalg.norm(self._tried(0 * start)) < _VANISHED * np.linalg.norm(start):
            v = _Deflated(self).by_newton(start)
            if v @ start > _ALIKE * np.linalg.norm(v) * np.linalg.norm(start):
                return v
        raise NoSolution

    def _by_flow(self, v: Array) -> Array:
        """Takes implicit steps of ∂ₜv = −(−Δ)^{α/2}v + …, which grow until they are Newton's."""
        residual = self.residual(v)
        first_norm, inverse_dt = np.linalg.norm(residual), self.rate + float(self.slopes(v).max(initial=0))
        for _ in range(_FLOW_STEPS):
            size = max(self._size(v), float(first_norm))
            if np.linalg.norm(residual) <= 1e-3 * size:
                return self.by_newton(v)
            step = krylov_solution(self._jacobian(v, inverse_dt), -residual, 1e-3)
            tried = self._tried(v + step)
            # Too long a step runs against the flow.
            if not np.isfinite(tried).all() or step @ residual > 0 or np.linalg.norm(step) > size:
                inverse_dt *= 3
                continue
            inverse_dt /= 1.6 if np.linalg.norm(tried) < np.linalg.norm(residual) else 1
            v, residual = v + step, tried
            if np.linalg.norm(residual) > 1e6 * first_norm:
                raise NoSolution
        raise NoSolution

    def residual(self, v: Array) -> Array:
        return v - self.linear - self.inverse(self.reaction(v))

    def _size(self, v: Array) -> float:
        return float(max(np.linalg.norm(v), np.linalg.norm(self.linear)))

    def _jacobian(self, v: Array, shift: float = 0.0) -> LinearMap:
        slopes = self.slopes(v) - shift
        return lambda step: step - self.inverse(slopes * step)


@dataclass(frozen=True)
class _Deflated(Newton):
    """An equation divided by |v|, which removes its solution v = 0 and keeps the others."""

    equation: FixedPoint

    def residual(self, v: Array) -> Array:
        return self.equation.residual(v) / (np.linalg.norm(v) or np.nan)

    def _jacobian(self, v: Array) -> LinearMap:
        jacobian, residual, norm = self.equation._jacobian(v), self.residual(v), np.linalg.norm(v)
        return lambda step: (jacobian(step) - residual * (v @ step) / norm) / norm


def krylov_solution(product: LinearMap, right_side: Array, tolerance: float) -> Array:
    """Solves a linear system by GMRES, to a relative residual if it can."""
    operator = LinearOperator((len(right_side),) * 2, product, dtype=float)
    return gmres(operator, right_side, rtol=tolerance, restart=_KRYLOV_VECTORS, maxiter=1)[0]
