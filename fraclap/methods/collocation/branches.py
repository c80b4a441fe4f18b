"""Follows a branch of steady states, and locates the points where an eigenvalue μ of K ∂S/∂v crosses 1.

The modes with μ > 1 are those that grow in time. Counting them shows a multiple crossing too.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import interpolate, optimize
from scipy.linalg import norm

from fraclap.analysis.symmetry import turned
from fraclap.checks import Array, field_values
from fraclap.errors import InputError
from fraclap.methods.collocation.family import Discretised
from fraclap.monitor import Monitor
from fraclap.problems.fields import constant_part
from fraclap.problems.splitting import Splitting
from fraclap.solvers.arclength import Corrector
from fraclap.solvers.inverse import leading_modes
from fraclap.solvers.newton import NoSolution

# Steps, in units of |v| and of half the way to the stop; and the most that one may turn, in radians.
_FIRST_STEP, _LONGEST_STEP, _SHORTEST_STEP, _TURN = 0.025, 0.1, 1e-5, 0.3
_MOST_POINTS, _UNBOUNDED = (
    500,
    1e4,
)  # The second is in units of the size that v starts with, or typically has.
# By the number of coordinates: the relative residual in the second equations that counts as resolved.
_RESOLVED = {1: 1e-4, 2: 1e-3, 3: 5e-3}
_NODES = np.linspace(0, 1, 6)  # Along a step, for the interpolant on which a crossing is located.
_SAFETY, _ROUNDING = 3, 1e-8  # Beyond so many times the second residual, plus rounding, a difference is real.


class _Unresolved(Exception):
    pass


class Crossing(NamedTuple):
    """A bifurcation at z, with the `mode` that leaves it and the `tangent` that does not, all in `model`.

    `doubt` is the mode's second residual.
    """

    model: Discretised
    z: Array
    mode: Array
    tangent: Array
    doubt: float


class _Spectrum:
    """The leading μ at points of `own`, in a `model`. If that is another, only of modes that `own` lacks."""

    def __init__(self, own: Discretised, model: Discretised) -> None:
        self.own, self.model, self._rng = own, model, np.random.default_rng(0)
        self._block = np.zeros((len(model.equations.points), 0))
        if model is not own:
            x = model.equations.points[:256]
            images = turned(x, own.basis.domain.midpoint, own.basis.subspace, self._rng)  # type: ignore[arg-type]
            self._here, self._turned = model.basis.at(x), model.basis.at(images)

    def moved(self, z: Array) -> Array:
        if self.model is self.own:
            return z
        return np.append(self.own.values(self.own.weights(z), self.model.equations), z[-1])

    def __call__(self, z: Array) -> tuple[Array, Array, Array]:
        """Returns μ − 1, descending; the modes; and their coefficients times μ."""
        equations = self.model.equations
        slopes = equations.at(z[-1]).slopes(self.moved(z)[:-1])[:, None]
        values, modes = np.zeros(0), self._block[:, :0]
        while slopes.max() > 0 and (not len(values) or values[-3:].real.max() > 1):
            # The last point's modes, and random ones for those that are new.
            fresh = equations.inverse(self._rng.standard_normal((len(slopes), 3)))
            block = np.hstack([self._block, fresh])
            values, modes = leading_modes(lambda v: equations.inverse(slopes * v), block, _is_decided)
            self._block = modes[:, : np.count_nonzero(values.real > 1) + 1]
        weights = equations.weights(slopes * modes)
        kept = np.ones(len(values), bool)
        if self.model is not self.own:
            kept = (
                norm((self._here - self._turned) @ weights, axis=0) > norm(self._here @ weights, axis=0) / 2
            )
        return values[kept] - 1, modes[:, kept], weights[:, kept]

    def root(self, path: Callable[[float], Array], k: int, known: dict[float, float]) -> float:
        """Returns where on the path the k-th μ is 1. μ − 1 is `known` at its ends."""
        return optimize.brentq(lambda s: known.get(s) or _entry(self(path(s))[0], k), 0, 1, xtol=1e-7)

    def residual(self, z: Array, weights: Array) -> float:
        """Returns the relative residual of a mode with μ = 1 in the second equations."""
        second = self.model.second
        v, mode = self.own.values(self.own.weights(z), second), self.model.values(weights, second)
        return float(norm(mode - second.inverse(second.at(z[-1]).slopes(v) * mode)) / norm(mode))


def _is_decided(values: Array, residuals: Array) -> bool:
    return bool(np.all((residuals * np.abs(values) < 0.03 * np.abs(values - 1) + _ROUNDING / 10)[:-2]))


class Point(NamedTuple):
    """A solution, its second `residual`, and μ − 1 for each spectrum."""

    z: Array
    weights: Array
    residual: float
    excesses: list[Array]

    @property
    def is_stable(self) -> bool:
        return all((each.real < 0).all() for each in self.excesses)


class Curve:
    """One branch, in the first of the `models`. A second one shows the modes that break its symmetry.

    `diagram` lists λ, max |u| and the kind of each point and crossing. `end` says where it ends, and why.
    """

    def __init__(self, models: list[Discretised], monitor: Monitor) -> None:
        self.model, self._family, self._monitor = models[0], models[0].family, monitor
        self._spectra = [_Spectrum(self.model, each) for each in models]
        self.points: list[Point] = []
        self.folds: list[float] = []
        self.bifurcations: list[Crossing] = []
        self.diagram: list[tuple[float, float, str]] = []

    def start(self) -> None:
        """Follows the branch of the solution that `solve` would find at the start."""
        family, equations = self._family, self.model.equations
        splitting, guess = Splitting(family.at(family.start)), family.at(family.start).guess
        u = field_values("guess", guess, equations.points) if guess else splitting.typical_u
        equation, v = equations.at(family.start), equations.roots * (u - splitting.offset)
        try:
            z = np.append(equation.solved(v, is_near=True) if guess else equation.stable(v), family.start)
            self._add(self._point(z))
        except (NoSolution, _Unresolved):
            raise InputError(
                f"no solution that the basis resolves was found at {family.name} = {family.start:g}, "
                "where the branch starts: choose another value or a `guess`, or raise M and P"
            ) from None
        units, forwards = self._units(z), np.append(0 * v, np.sign(family.stop - family.start))
        self._follow(z, units * self._corrector(units, z / units, forwards).tangent(z / units))

    def leave(self, crossing: Crossing, sign: int) -> None:
        """Follows the other branch through a bifurcation, to one side."""
        _, z, mode, tangent, doubt = crossing
        self._draw(z, "bifurcation")
        scaled = tangent / self._units(z) ** 2
        # So far that the quadratic change of μ outweighs its error, which splits a multiple bifurcation.
        length = float(np.clip(30 * doubt**0.5, _FIRST_STEP, 0.5))
        self._follow(z, sign * (mode - tangent * (mode @ scaled) / (tangent @ scaled)), length)

    def _follow(self, z: Array, direction: Array, length: float = _FIRST_STEP) -> None:
        family, origin, reason = self._family, z, ""
        while not reason and (z is origin or z[-1] not in family.limits):
            try:
                before, (z, direction) = z, self._step(z, direction, length)
            except (NoSolution, InputError) as error:
                if (length := length / 2) < _SHORTEST_STEP:
                    reason = str(error) or "Newton's method finds no further solution"
                continue
            except _Unresolved as failure:
                reason = f"the basis no longer resolves {failure}"
                break
            length = min(1.5 * length, _LONGEST_STEP)
            self._monitor.progress(
                "Following a branch", abs(z[-1] - family.start), abs(family.stop - family.start)
            )
            if len(self.points) == _MOST_POINTS:
                reason = f"it has {_MOST_POINTS} points"
            elif norm(z[:-1]) > _UNBOUNDED * self._units(origin)[0]:
                reason = "u grows without bound"
            elif len(self.points) > len(_NODES) and self._passes(before, z, origin):
                reason = "it has returned to its start"
        self.is_cut_short = bool(reason)
        self.end = f"ends at {family.name} = {z[-1]:.6g}, since {reason or 'that is the end of the range'}"

    def _add(self, point: Point) -> None:
        self.points.append(point)
        self._draw(point.z, "stable" if point.is_stable else "unstable")

    def _draw(self, z: Array, kind: str) -> None:
        u = constant_part(self._family.at(z[-1]).g) + z[:-1] / self.model.equations.roots
        self.diagram.append((z[-1], np.abs(u).max(), kind))

    def _passes(self, before: Array, after: Array, z: Array) -> bool:
        units = self._units(z)
        return norm((z - before) / units) + norm((after - z) / units) < 1.02 * norm((after - before) / units)

    def _units(self, z: Array) -> Array:
        family = self._family
        return np.append(
            np.full(len(z) - 1, max(norm(z[:-1]), family.unit)), abs(family.stop - family.start) / 2
        )

    def _corrector(self, units: Array, start: Array, normal: Array) -> Corrector:
        return Corrector(self.model.equations.at, units, start, normal)

    def _point(self, z: Array) -> Point:
        model, weights = self.model, self.model.weights(z)
        residual = norm(model.second.at(z[-1]).residual(model.values(weights, model.second)))
        if residual > _RESOLVED[model.basis.dimensions] * max(norm(z[:-1]), _FIRST_STEP * self._family.unit):
            raise _Unresolved("u")
        return Point(z, weights, residual / self._units(z)[0], [each(z)[0] for each in self._spectra])

    def _step(self, z: Array, direction: Array, length: float) -> tuple[Array, Array]:
        """Adds the next point and the crossings before it. Returns it, and the direction there."""
        units = self._units(z)
        y, tangent = z / units, direction / units / norm(direction / units)
        start, normal, limit = y + length * tangent, tangent, None
        for bound, sign in zip(self._family.limits, (-1, 1), strict=True):
            if (
                sign * (start[-1] * units[-1] - bound) > -_SHORTEST_STEP * units[-1]
                and sign * tangent[-1] > 0
            ):
                limit, normal = bound, np.append(0 * y[1:], sign)
                start = y + (bound / units[-1] - y[-1]) / tangent[-1] * tangent
        corrector = self._corrector(units, start, normal)
        ahead = corrector.tangent(end := corrector.solved())
        # The first step from a bifurcation does not know the tangent.
        if self.points and (ahead @ tangent < np.cos(_TURN) or norm(end - start) > _TURN * length):
            raise NoSolution
        if limit is None and not self._family.limits[0] < end[-1] * units[-1] < self._family.limits[1]:
            raise NoSolution
        point = self._point(np.append((end * units)[:-1], end[-1] * units[-1] if limit is None else limit))
        if self.points:
            self._add_crossings(self.points[-1], point, units, tangent[-1] * ahead[-1] < 0)
        self._add(point)
        return point.z, ahead * units

    def _add_crossings(self, first: Point, last: Point, units: Array, turns: bool) -> None:
        counts = [
            sorted(int(np.sum(each.real > 0)) for each in pair)
            for pair in zip(first.excesses, last.excesses, strict=True)
        ]
        if all(low == high for low, high in counts):
            return
        # Newton's method is singular at a bifurcation, so an interpolant stands for the branch.
        chord = (last.z - first.z) / units
        inner = (
            self._corrector(units, first.z / units + s * chord, chord / norm(chord)).solved()
            for s in _NODES[1:-1]
        )
        path = interpolate.make_interp_spline(
            _NODES, [first.z, *(units * y for y in inner), last.z], len(_NODES) - 1
        )
        found = []
        for spectrum, (k, high), *ends in zip(
            self._spectra, counts, first.excesses, last.excesses, strict=True
        ):
            while k < high:
                before, after = (_entry(each, k) for each in ends)
                s = spectrum.root(path, k, {0.0: before, 1.0: after})
                z = path(s)
                misfit = norm(self.model.equations.at(z[-1]).residual(z[:-1])) / units[0]
                if misfit > _SAFETY * max(first.residual, last.residual) + _ROUNDING:
                    # The step has jumped to another branch, or is too long to interpolate.
                    raise NoSolution
                excesses, modes, weights = spectrum(z)
                if abs(excesses[k].imag) > _RESOLVED[3]:
                    # A complex pair: no steady branch starts here.
                    k += 1
                    continue
                doubt = spectrum.residual(z, weights[:, k])
                if doubt > min(_RESOLVED[spectrum.model.basis.dimensions], abs(after - before) / _SAFETY):
                    raise _Unresolved("the modes that change stability")
                moved = spectrum.moved(z)
                mode = np.append(modes[:, k] * np.sign(modes[:, k] @ spectrum.model.equations.roots or 1), 0)
                tangent = spectrum.moved(last.z) - spectrum.moved(first.z)
                found.append((s, Crossing(spectrum.model, moved, mode, tangent, doubt)))
                k += max(int(np.sum(np.abs(excesses[k:high]) < _SAFETY * doubt + _ROUNDING)), 1)
        own = [s for s, crossing in found if turns and crossing.model is self.model]
        fold = min(own, key=lambda s: abs(path(s, 1)[-1]), default=None)
        for s, crossing in sorted(found, key=lambda each: each[0]):
            self._draw(path(s), "fold" if s == fold else "bifurcation")
            if s == fold:
                self.folds.append(crossing.z[-1])
            else:
                self.bifurcations.append(crossing)


def _entry(excesses: Array, k: int) -> float:
    return float(excesses[k].real) if k < len(excesses) else -1.0
