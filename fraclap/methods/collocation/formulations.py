"""How each kind of equation uses the assembled matrices: its unknown, its right sides and its solver."""

import math
from collections.abc import Callable
from functools import partial
from itertools import pairwise

import numpy as np

from fraclap.analysis.drift import has_timed_drift
from fraclap.analysis.potential_poles import without_poles
from fraclap.analysis.pulses import Pulses
from fraclap.analysis.sides import Side
from fraclap.analysis.times import drawn_times, time_scale
from fraclap.bases.basis import Basis, Expansion
from fraclap.bases.points import spacings
from fraclap.bases.refinement import resolving
from fraclap.bases.time_grid import TimeExpansion, TimeGrid, fitted_edges, graded_edges
from fraclap.checks import Array, field_values
from fraclap.methods.collocation.assembly import MatrixRows
from fraclap.methods.collocation.budget import Budget, OccupationBudget, Pilot
from fraclap.methods.collocation.frozen import ModeSum
from fraclap.methods.collocation.timed_drift import TimedDrift
from fraclap.problems.eigenproblem import Eigenproblem
from fraclap.problems.fields import Constant, exterior_values, initial_values
from fraclap.problems.problem import Problem, has_reaction
from fraclap.problems.terms import (
    WITHOUT_EXIT_LAW,
    Eigenvalue,
    LinearTerm,
    Obstacle,
    Reaction,
    Term,
    TimeDerivative,
)
from fraclap.sampling.timed_walks import TimedWalks
from fraclap.solvers.complementarity import Complementarity, TimedComplementarity
from fraclap.solvers.eigenpairs import EigenSystem
from fraclap.solvers.least_squares import LeastSquares
from fraclap.solvers.orthogonal import MOST_FUNCTIONS, OrthogonalLeastSquares
from fraclap.solvers.projection import Projection
from fraclap.solvers.steady import SteadySystem
from fraclap.solvers.time_stepping import Evolution, TimeStepping
from fraclap.variables import is_timed

# The first time step: by how much of itself u may change in it, and the range of its length in time scales.
_FIRST_CHANGE, _FIRST_LENGTHS = 1e-5, (1e-16, 1e-7)
# The times at which a trial's residual is read, and the points at which the data shape the time grid.
_PROBED_TIMES, _POINTS_FOR_THE_GRID = 24, 32
_LAYER_DEPTH = 0.01  # Of the boundary layer, in domain sizes.
_PROBED_WIDTH = 0.02  # In domain sizes, the length over which a pole of c is softened to probe the system.
_CONSTRAINED_SLABS = 8  # With an obstacle, the fewest slabs, evenly spaced in the root of t.
ROUGH_DATA = 1e-4  # The error in a fit of the data that asks for refinement.
_AMPLIFIED_START = 1e-6  # That error where a reaction may amplify it, and functions are cheap.


class Plain:
    """The linear system A a = Γf + E g(X₁) of `assembly`, for the unknown (u − `offset`) / `scale`.

    `shift` times B is added to A. A `stiffness` asks for basis functions that resolve boundary layers.
    """

    # The trial fits that may each enlarge the basis.
    trials = 3
    budget: type[Budget] = Budget
    # Whether the error differs from that of the problem with the source frozen.
    has_terms_in_u = False
    # With one coordinate, a relative residual below this is not worth any patches.
    unpatched = 0.0
    stiffness: float | None = None
    shift = 0.0
    grid: TimeGrid | None = None

    def __init__(self, pilot: Pilot) -> None:
        self.problem, self.offset, self.scale = pilot.context.problem, pilot.offset, pilot.data_term(256)[0]

    def prepared(self, basis: Basis, most: int) -> Basis:
        """Returns the basis, enlarged to at most `most` functions by what is known before any solve."""
        return basis

    def system(self, basis: Basis, P: int, key: Callable[..., int]) -> LeastSquares:
        return LeastSquares(basis, P)

    def data_columns(self, rows: MatrixRows, weights: Array) -> Array:
        """Returns the right sides of the weighted rows."""
        return weights * (rows.known - self.offset * rows.leaving) / (self.scale or 1)

    def boundary_columns(self, edge: Array) -> Array:
        """Returns the right sides of u = g at points of the boundary."""
        return (exterior_values(self.problem.domain, self.problem.g, edge) - self.offset) / (self.scale or 1)

    def expansion(
        self, basis: Basis, weights: Array, grid: TimeGrid | None = None
    ) -> Expansion | TimeExpansion:
        """Returns u for the solver's weights, which belong to the latest grid unless another is given."""
        return Expansion(basis, self.scale * weights, self.offset)

    def probed(self, points: Array, key: int) -> tuple[Array, Array | float]:
        """Returns where the residuals of these points are read, and what each then counts."""
        return points, 1.0

    def hidden_squares(self, u: Expansion | TimeExpansion, points: Array) -> Array | float:
        """Returns weighted squares of an error that shows in no residual."""
        return 0.0


class Steady(Plain):
    """The steady system with linear terms in A, and B times the coefficients of a nonlinear remainder."""

    trials, has_terms_in_u, unpatched = 2, True, 1e-5
    budget: type[Budget] = OccupationBudget

    def __init__(self, pilot: Pilot) -> None:
        self.problem = problem = pilot.context.problem
        self._analysis = analysis = pilot.context.analysis
        potential, snapshots = analysis.effective_potential, analysis.snapshots
        self.offset, self._exit_time = analysis.splitting.offset, potential.typical_exit_time
        self.shift = 0.0 if is_timed(problem.c) else max(-potential.least, 0)
        self.stiffness = max(potential.greatest, 0) * self._exit_time
        lifetime = min(self._exit_time, (problem.T or math.inf) ** problem.beta)
        lifetime /= 1 + max(potential.least, 0) * lifetime
        starts = (
            field_values("guess", problem.guess, pilot.points) if problem.guess else snapshots.initial_values
        )
        parts = starts - self.offset, snapshots.g_values - self.offset, lifetime * snapshots.f_values
        self.scale = math.hypot(*(_typical_size(np.abs(part)) for part in parts if part.size))
        # Data too narrow for the typical points still need a unit.
        walks = pilot.context.walks
        assert isinstance(walks, TimedWalks)
        self.scale = self.scale or float(walks.unseen_error(problem.T or math.inf, 1))

    def system(self, basis: Basis, P: int, key: Callable[..., int]) -> LeastSquares:
        if not has_reaction(self.problem):
            if basis.width <= MOST_FUNCTIONS and basis.dimensions == 1:
                return OrthogonalLeastSquares(basis, P)
            system = LeastSquares(basis, P)
            # Derivatives make the damping of high orders so strong that the first steps may gain little.
            system.patience *= 2
            return system
        project = partial(self._projection, basis, key)
        # It probes the amplification of errors with fits of c u, which a pole would spoil.
        bounded = without_poles(self.problem, self._analysis.potential_poles, _PROBED_WIDTH)
        return SteadySystem(basis, P, bounded, project, self._exit_time, self.shift)

    def _projection(self, basis: Basis, key: Callable[..., int]) -> Projection:
        return Projection(basis, self._analysis.splitting, self.scale or 1, np.random.default_rng(key(0, 4)))


class InTime(Steady):
    """The system with the term ∂^β B a. Each snapshot of the data, and the initial data, is a right side."""

    grid: TimeGrid

    def __init__(self, pilot: Pilot) -> None:
        super().__init__(pilot)
        problem, snapshots = self.problem, self._analysis.snapshots
        potential = self._analysis.effective_potential
        assert problem.T is not None
        scale = time_scale(problem, max(potential.greatest, -potential.least))
        edges = graded_edges(
            problem.T, scale, scale * np.clip(_FIRST_CHANGE ** (1 / problem.beta), *_FIRST_LENGTHS)
        )
        pulses, walks = self._analysis.pulses, pilot.context.walks
        assert isinstance(walks, TimedWalks)
        # Its rows need no jumps, and those of a spectral operator have no rule.
        posed = with_laplacian(problem) if problem.operator.is_spectral else problem
        self._drift = TimedDrift(posed) if has_timed_drift(problem) else None
        varying = [snapshots] * snapshots.varies
        if self._drift:
            varying.append(self._drift.snapshots)
            pulses = Pulses(
                pulses.traces | dict(zip(["drift"], varying[-1].pulses.traces.values(), strict=False))
            )
        edges, walks.unresolved = pulses.grid_edges(edges), pulses.unresolved
        self.scale = max(self.scale, pulses.size("f") * scale**problem.beta, pulses.size("g"))
        if varying:
            edges = fitted_edges(
                edges,
                lambda t: np.vstack([each.samples(t, _POINTS_FOR_THE_GRID) for each in varying]),
                snapshots.traced_times,
            )
        self.grid = TimeGrid(edges, problem.beta)

    def prepared(self, basis: Basis, most: int) -> Basis:
        """Resolves the initial data. A reaction may amplify their error, which then has to be tiny."""
        initial = self.problem.initial
        assert initial is not None
        if isinstance(initial, Constant):
            return basis
        aim = _AMPLIFIED_START if has_reaction(self.problem) and basis.dimensions == 1 else ROUGH_DATA
        return resolving(basis, lambda x: initial_values(initial, x) - self.offset, aim, most)

    def system(self, basis: Basis, P: int, key: Callable[..., int]) -> LeastSquares:
        analysis, initial = self._analysis, self.problem.initial
        assert initial is not None
        project = None if analysis.splitting.is_linear else partial(self._projection, basis, key)
        evolution = Evolution(
            analysis.snapshots.weights,
            self._exit_time,
            self.shift,
            has_reaction(self.problem) or bool(self._drift),
            project,
            initial,
            self._drift.weights if self._drift else None,
        )
        self._basis = basis
        return TimeStepping(basis, P, self.grid, evolution)

    def data_columns(self, rows: MatrixRows, weights: Array) -> Array:
        data = weights[:, None] * rows.known / (self.scale or 1)
        if not self._drift:
            return data
        return np.hstack([weights[:, None] * self._drift.rows(self._basis, rows.points), data])

    def boundary_columns(self, edge: Array) -> Array:
        domain, times = self.problem.domain, self._analysis.snapshots.times
        g = [
            exterior_values(domain, self.problem.g, edge, t=np.full(len(edge), t)) - self.offset
            for t in times
        ]
        blocks = np.zeros(
            (len(edge), len(self._drift.snapshots.times) * self._basis.width if self._drift else 0)
        )
        return np.column_stack([blocks, *g, np.zeros(len(edge))]) / (self.scale or 1)

    def expansion(self, basis: Basis, weights: Array, grid: TimeGrid | None = None) -> TimeExpansion:
        return TimeExpansion(basis, grid or self.grid, self.scale * weights, self.offset)

    def probed(self, points: Array, key: int) -> tuple[Array, Array]:
        """Assigns a few times to runs of the points, since each time needs an expansion of its own."""
        t, shares = drawn_times(self.problem, _PROBED_TIMES, np.random.default_rng(key), early_share=0.5)
        runs = np.arange(len(points)) * _PROBED_TIMES // len(points)
        return np.column_stack([points, t[runs]]), shares[runs]

    def hidden_squares(self, u: Expansion | TimeExpansion, points: Array) -> Array | float:
        """Returns the squared error in rough initial data, damped at the rate of the basis's finest scale."""
        assert isinstance(u, TimeExpansion)
        basis, domain = u.basis, self.problem.domain
        rate = basis.width ** (self.problem.operator.order / basis.dimensions) / self._exit_time
        errors = u.initial_error(self.problem)(points) / (self.scale or 1)
        is_deep = domain.signed_distance(points) < -_LAYER_DEPTH * domain.size
        squares = is_deep * spacings(basis, points) * errors**2 * u.grid.mean_square_decay(rate)
        return squares if squares.mean() > ROUGH_DATA**2 else 0.0


class Constrained(Steady):
    """The complementarity problem of an obstacle. The data of a row begin with its point, where ψ is read."""

    def __init__(self, pilot: Pilot) -> None:
        super().__init__(pilot)
        self.shift, points = 0.0, Side.of_f(self.problem).typical_points(4096, np.random.default_rng(0))
        heights = self._heights(points, np.linspace(0, self.problem.T or 0.0, len(points)))
        self.scale = max(self.scale, heights.max())

    def system(self, basis: Basis, P: int, key: Callable[..., int]) -> LeastSquares:
        return Complementarity(basis, P, self._lower)

    def data_columns(self, rows: MatrixRows, weights: Array) -> Array:
        return np.column_stack([rows.points, super().data_columns(rows, weights)])

    def boundary_columns(self, edge: Array) -> Array:
        return np.column_stack([edge, super().boundary_columns(edge)])

    def _heights(self, points: Array, t: Array) -> Array:
        assert self.problem.obstacle
        return field_values("obstacle", self.problem.obstacle, points, t=t) - self.offset

    def _lower(self, points: Array, t: float) -> Array:
        return self._heights(points, np.full(len(points), t)) / (self.scale or 1)


class ConstrainedInTime(Constrained, InTime):
    """The same in time. u has kinks in t where the free boundary passes, so the slabs are shorter."""

    def __init__(self, pilot: Pilot) -> None:
        super().__init__(pilot)
        edges = self.grid.edges
        counts = np.ceil(_CONSTRAINED_SLABS * np.diff(np.sqrt(edges / edges[-1]))).astype(int)
        parts = [np.linspace(*ends, n + 1)[1:] for ends, n in zip(pairwise(edges), counts, strict=True)]
        self.grid = TimeGrid([0.0, *np.concatenate(parts)], self.grid.beta)

    def system(self, basis: Basis, P: int, key: Callable[..., int]) -> LeastSquares:
        combinations = self._analysis.snapshots.weights
        return TimedComplementarity(basis, P, self._lower, self.grid, combinations, self._exit_time)

    def hidden_squares(self, u: Expansion | TimeExpansion, points: Array) -> float:
        """Returns 0, since the first step reads the initial data at the points themselves."""
        return 0.0


class Eigen(Steady):
    """The eigenproblem A a = λ B a, with A shifted so that its potential is not negative."""

    has_terms_in_u = False

    def __init__(self, pilot: Pilot) -> None:
        super().__init__(pilot)
        assert isinstance(self.problem, Eigenproblem)
        self._k = self.problem.k
        self._points = pilot.points
        self.scale = 1.0
        self.shift = -self._analysis.effective_potential.least

    def system(self, basis: Basis, P: int, key: Callable[..., int]) -> EigenSystem:
        return EigenSystem(basis, P, self._k)

    def data_columns(self, rows: MatrixRows, weights: Array) -> Array:
        return np.zeros((len(weights), 0))

    def expansion(self, basis: Basis, weights: Array, grid: TimeGrid | None = None) -> ModeSum:
        return self.mode_sum(basis, weights[: self._k, :-1], weights[: self._k, -1] - self.shift)

    def mode_sum(self, basis: Basis, weights: Array, values: Array) -> ModeSum:
        """Returns the sum of the modes in the rows of `weights`, at a size of about 1."""
        size = np.sqrt(np.mean(Expansion(basis, weights.sum(axis=0), 0.0)(self._points) ** 2))
        return ModeSum(
            basis, weights.sum(axis=0) / size, 0.0, Expansion(basis, -values @ weights / size, 0.0)
        )


class StrongEigen(Eigen):
    """The eigenproblem in strong form. Its error estimate needs the subsamples."""

    has_terms_in_u = True

    def __init__(self, pilot: Pilot) -> None:
        super().__init__(pilot)
        # Under weak noise λ₁ is next to 0, where A would be singular.
        self.shift += bool(self.problem.drift) / self._exit_time
        # Asks for the graded functions even where u is smooth: with them the residual is far smaller.
        self.stiffness = self.stiffness or 1.0

    def boundary_columns(self, edge: Array) -> Array:
        return np.zeros((len(edge), 0))


def with_laplacian(problem: Problem) -> Problem:
    """Returns the problem with −Δ in place of its operator and its diffusion. Formulas keep their α."""
    return problem.replace(intensity=0, diffusion=1)


def _typical_size(sizes: Array) -> float:
    """Returns a high quantile, or the greatest size if that quantile lies in the tail of a peak."""
    typical = np.quantile(sizes, 0.9)
    return float(typical if typical > 0.01 * sizes.mean() else sizes.max())


def formulation(pilot: Pilot, eigen: type[Eigen]) -> Plain:
    """Returns the first formulation that has a term of the problem as its own."""
    kinds = (
        (Eigenvalue, eigen),
        (Obstacle, ConstrainedInTime if pilot.context.problem.time else Constrained),
        (TimeDerivative, InTime),
        ((LinearTerm, Reaction, *WITHOUT_EXIT_LAW), Steady),
        (Term, Plain),
    )
    return next(
        kind for own, kind in kinds if any(isinstance(term, own) for term in pilot.context.problem.terms)
    )(pilot)
