"""The rounds of collocation. Each chooses a basis by trial fits, and assembles its least-squares system."""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from fraclap.accuracy.interval import ErrorEstimate
from fraclap.analysis.boundary_exponents import boundary_exponents
from fraclap.bases.basis import Basis, Expansion
from fraclap.bases.enrichments import Patch
from fraclap.bases.layout import first_basis
from fraclap.bases.points import boundary_points, collocation_points, spacings
from fraclap.bases.refinement import raised, refined
from fraclap.bases.time_grid import TimeExpansion, TimeGrid
from fraclap.checks import Array
from fraclap.errors import InputError
from fraclap.methods.collocation.assembly import MatrixRows, RowStore
from fraclap.methods.collocation.budget import Budget, Pilot
from fraclap.methods.collocation.formulations import Eigen, formulation
from fraclap.methods.collocation.frozen import FrozenWalk
from fraclap.methods.context import Request, Samples
from fraclap.numerics.streams import Purpose, stream_key
from fraclap.operators.quadrature import RuleSizes
from fraclap.problems.fields import Constant
from fraclap.problems.problem import is_plain
from fraclap.sampling.control_variate import Guidance, GuidedWalks
from fraclap.sampling.tasks import Replication
from fraclap.solvers.least_squares import LEFT_OUT, LeastSquares
from fraclap.solvers.time_stepping import Unsolved
from fraclap.storage.digests import digest
from fraclap.storage.shards import ShardStore
from fraclap.timing import clock

# The relative noise that is small enough by default: where quadrature is cheapest, and elsewhere.
_FLAT_BALL_AIM, _AIM = 1e-7, 1e-6
# A residual above this is worth more basis functions even if it barely stands out of the noise.
_LARGE_RESIDUAL = 1e-3
# The final system's place in the keys of the random streams, after those of the trials.
FINAL = 3
_TRIALS = (0, 1, 2, 4, 5, 6, 7, 8, 9)
_MORE_TRIALS = 5  # With one coordinate, where they are cheap.
_RAISING_GAIN, _PATCHING_GAIN = 4, 1.5  # There, the least fall of the residual that justifies a step.
_ROUNDING = 1e-4  # Below this, a residual that grows with the degrees is taken for rounding.
_GROWN = 2  # Beyond so many times the size of its data, u's own size counts.
_SAME_TIME = 0.01  # If two bases fail at times this close, the cause is the problem's.
# Rows for u = g on the boundary, for each row inside. They pin the basis functions that do not vanish there.
_BOUNDARY_SHARE = 1 / 8
_FEW_FUNCTIONS = 600  # With fewer, a subsample's solution is erratic, so there are two.
# The nominal seconds of a round at the default effort, and the most that the effort grows in a round.
_USUAL_SECONDS, _MORE_EFFORT = 25, 3


class Block(NamedTuple):
    """Weighted rows of A and of B, their `weights`, and the `rows` that have their data."""

    rows: MatrixRows
    weights: Array
    A: Array
    B: Array


class Edge(NamedTuple):
    """Points for the equations u = g, how many of them are `held` out, and the basis's `values` there."""

    points: Array
    held: int
    values: Array


@dataclass
class Assembled:
    """A basis, and its system at P points. `staying` is the mean chance that a jump lands in the domain.

    The `subsamples` are systems of only some of the points, for the error estimate. All hold out the same.
    `unseen` are rows that the fit has not used, if the system's held-out ones are not such.
    The `blocks` are there only if the context `keeps_rows`.
    """

    basis: Basis
    sizes: RuleSizes
    P: int
    system: LeastSquares
    held_out_points: Array
    staying: float
    subsamples: list[LeastSquares]
    unseen: Array | None = None
    blocks: list[Block] = field(default_factory=list)
    edges: list[Edge] = field(default_factory=list)

    @property
    def test_rows(self) -> Array:
        """The rows of the `held_out_points`."""
        return self.system.held_out if self.unseen is None else self.unseen


@dataclass(frozen=True)
class Trial:
    """A trial fit's weighted squared residuals at `points`, their relative `size`, and the nodes it wants."""

    basis: Basis
    grid: TimeGrid | None
    points: Array
    squares: Array
    size: float
    near_wanted: float
    is_enough: bool


class CollocationRounds(Samples):
    """The rounds of collocation. Each replaces the one before; the current one is `latest`.

    A subclass is a form in which the equation is posed: see `forms`.
    """

    store: RowStore
    latest: Assembled
    stored: Callable[[Request], bool] | None = None
    """Tries to make the first round of rows that were stored for other data."""
    is_pointwise = False
    """Whether the equations read the data only at their points, so that no walk measures the error."""
    _eigen = Eigen
    # Quadrature noise below this share of a trial's residual is not worth more nodes.
    _hidden_noise = 0.0

    def __init__(self, pilot: Pilot) -> None:
        super().__init__(pilot.context)
        self.store = RowStore(self.context.store)
        self.form = formulation(pilot, self._eigen)
        self._trials, self._budget_kind = self.form.trials, self.form.budget
        self.subspace = pilot.subspace
        self.pilot, self._has_exterior = pilot, not isinstance(self.problem.g, Constant)
        self.is_refuted = self._hides_noise = False
        self._effort = self._round_seconds = 0.0
        self.first_round = 0
        """The number of the first round, in the keys of the random streams."""

    @abstractmethod
    def error(self, weights: Array, deadline: float) -> ErrorEstimate:
        """Estimates the relative L2 error of the solution that has these weights in the latest round."""

    def key(self, *path: int, back: int = 0) -> int:
        """Returns the key of a random stream of the next round, or of the one so many rounds `back`."""
        return stream_key(self.seed, Purpose.EQUATIONS, self.first_round + self.round_count - back, *path)

    def guided(self, guide: Expansion | TimeExpansion, sizes: RuleSizes, follows: bool = True) -> ShardStore:
        """Returns a store of walks that have this function as their control variate."""
        store, name = self.context.store, digest(guide.basis.description(), guide.weights, guide.offset)
        worker = None if is_plain(self.problem) else FrozenWalk
        poles = self.context.analysis.potential_poles
        guidance = Guidance(sizes, self.subspace, guide, follows, guide.basis.breaks, poles)
        walks = GuidedWalks(store.walks, guidance, worker, name)
        return ShardStore(walks, store.folder, store.problem_key)

    def _add_round(self, request: Request) -> None:
        if not (self.stored and not self.round_count and self.stored(request)):
            self._assemble_round(request)
        if self.subspace is not None and self.context.extremes_refute(self.subspace):
            self.context.drop_symmetry()
            self.is_refuted = True

    def _assemble_round(self, request: Request) -> None:
        start, problem, budget = clock(), self.problem, self._next_budget(request)
        basis = self.form.prepared(self._first_basis(budget), budget.most_functions)
        if self.round_count:
            patches = [each for each in self.latest.basis.enrichments if isinstance(each, Patch)]
            patches = [each for each in patches if each not in basis.enrichments]
            kept = Basis(problem.domain, basis.enrichments + patches, self.subspace)
            basis = kept if kept.width <= budget.most_functions else self.latest.basis
            # Its matrices are large.
            del self.latest
        self.latest = self._adapted(basis, budget, start, request.seconds)
        self._round_seconds = clock() - start

    def _first_basis(self, budget: Budget) -> Basis:
        most, stiffness, singularities = budget.most_functions, self.form.stiffness, self.pilot.singularities
        return first_basis(self.problem, self.subspace, budget.growth, most, stiffness, singularities)

    def _next_budget(self, request: Request) -> Budget:
        tolerance, seconds = request.tolerance, request.seconds
        if self._effort:
            self._effort *= min(_MORE_EFFORT, max(seconds / self._round_seconds, 1))
        elif tolerance is None:
            self._effort = 1.0
        else:
            # A power of two, so that the time limit hardly ever changes it.
            share = np.clip(min(1e-4 / tolerance, seconds / _USUAL_SECONDS), 1 / 64, 1)
            self._effort = 2.0 ** math.floor(math.log2(share))
        return self.budget(request, self._effort)

    def budget(self, request: Request, effort: float = 1.0) -> Budget:
        M, P, tolerance, _ = request
        aim = _FLAT_BALL_AIM if Basis(self.problem.domain, [], self.subspace).is_flat_ball else _AIM
        if tolerance is not None:
            aim = tolerance / 4 / _MORE_EFFORT**self.round_count
        return self._budget_kind(self.pilot, M, P, effort, aim * self.form.scale)

    def _adapted(self, basis: Basis, budget: Budget, start: float, seconds: float) -> Assembled:
        """Enlarges the basis by trial fits with few nodes, and returns the final system.

        With one coordinate trials are cheap, and higher degrees are tried before any patches.
        """
        is_cheap, reached, best = basis.dimensions == 1, math.nan, None
        raises, near_wanted = is_cheap, math.inf
        for stage in _TRIALS[: self._trials + _MORE_TRIALS * is_cheap]:
            room = min(budget.most_functions - basis.width, max(basis.width // 2, 600))
            if room < 0.1 * basis.width or clock() > start + seconds / 2:
                break
            # Many patches need rules so large that in the strong form a trial costs as much as the solve.
            if is_cheap and best and self.is_pointwise and basis.width > _FEW_FUNCTIONS:
                break
            try:
                trial = self._trial_fit(basis, budget, stage)
            except Unsolved as failure:
                if math.isclose(failure.reached, reached, rel_tol=_SAME_TIME):
                    raise _blow_up(failure.reached) from None
                basis, reached = raised(basis, room), failure.reached
                continue
            if is_cheap and best and trial.size > best.size / (_RAISING_GAIN if raises else _PATCHING_GAIN):
                is_over = (
                    not raises or best.size < min(trial.size, _ROUNDING) or trial.size < self.form.unpatched
                )
                trial, raises = min(best, trial, key=lambda each: each.size * each.basis.width), False
                trial = replace(trial, is_enough=trial.is_enough or is_over)
            best, basis, near_wanted, self.form.grid = trial, trial.basis, trial.near_wanted, trial.grid
            if not trial.is_enough:
                basis = (
                    raised(basis, room)
                    if raises
                    else refined(basis, trial.points, trial.squares, room, self._has_exterior)
                )
            if basis.width == trial.basis.width:
                break
        sizes = budget.sizes(basis, near_wanted)
        try:
            return self.assembled(basis, sizes, budget.points(basis), FINAL, start + seconds)
        except Unsolved as failure:
            raise _blow_up(failure.reached, basis) from None

    def _trial_fit(self, basis: Basis, budget: Budget, stage: int) -> Trial:
        """Makes a fit with few nodes, and compares its residual at fresh points with the quadrature noise."""
        form, sizes, count = self.form, budget.trial_sizes(basis), budget.trial_points(basis)
        u = form.expansion(basis, self.assembled(basis, sizes, count, stage, math.inf).system.best_weights())
        points = collocation_points(basis, count // 3, np.random.default_rng(self.key(stage, 2)))
        places, shares = form.probed(points, self.key())
        seen = self.guided(u, sizes, follows=False).targets(places, Replication(2, 1), self.key(stage, 3))
        weights = shares * spacings(basis, points)
        # A reaction may make u far larger than its data.
        unit = max(form.scale, math.sqrt(np.mean(shares * (seen.mean - form.offset) ** 2)) / _GROWN) or 1
        hidden = form.hidden_squares(u, points) * (form.scale / unit) ** 2
        noises = weights * (seen.variance / unit / unit)
        squares = weights * ((u(places) - seen.mean) / unit) ** 2 - noises + hidden
        aim, noise = budget.aim / (form.scale or 1), math.sqrt(2 * noises.mean())
        size = math.sqrt(max(squares.mean(), 0))
        # Cautious both ways: the noise may fall as slowly as 1 / nodes, and rise far faster.
        near_wanted = (sizes.rays * sizes.count or sizes.source) * max(
            noise / max(aim, self._hidden_noise * size, 1e-300), 1
        )
        self._hides_noise |= bool(np.any(hidden))
        # A fit takes up some of the noise of its own equations, which a larger basis would not mend.
        is_enough = size**2 <= (1 if size > _LARGE_RESIDUAL else 3) * max(aim, noise) ** 2
        near_wanted = math.inf if self._hides_noise else near_wanted
        return Trial(basis, form.grid, points, squares - noises, size, near_wanted, is_enough)

    def assembled(self, basis: Basis, sizes: RuleSizes, P: int, stage: int, deadline: float) -> Assembled:
        (points, rng), progress = self.points(basis, P, stage), partial(self._progress, stage)
        with closing(self.store.rows(basis, sizes, points, self.key(stage, 1), progress)) as shards:
            blocks, is_final = self.blocks(basis, points, shards), stage == FINAL
            found = self.filled(basis, sizes, P, blocks, rng, is_final, deadline=deadline)
        progress(1)
        return found

    def points(self, basis: Basis, P: int, stage: int) -> tuple[Array, np.random.Generator]:
        """Returns the collocation points, and the generator that goes on to draw those of the boundary."""
        rng = np.random.default_rng(self.key(stage, 0))
        return collocation_points(basis, P, rng), rng

    @property
    def multiple(self) -> float:
        """The multiple of B that A includes."""
        return self.form.shift + self.context.analysis.splitting.multiple

    def blocks(self, basis: Basis, points: Array, shards: Iterable[MatrixRows]) -> Iterator[Block]:
        # Between equal weights and those of the L2 norm, which would leave the corners nearly unconstrained.
        roots = np.sqrt(spacings(basis, points))
        for rows in shards:
            weights, roots = np.split(roots, [len(rows.points)])
            A, B = (weights[:, None] * each for each in rows.matrices(basis, self.multiple))
            yield Block(replace(rows, landed=np.zeros(0), occupied=np.zeros(0)), weights, A, B)

    def filled(
        self,
        basis: Basis,
        sizes: RuleSizes,
        P: int,
        blocks: Iterable[Block],
        boundary: np.random.Generator | list[Edge],
        has_subsamples: bool,
        like: LeastSquares | None = None,
        deadline: float = math.inf,
    ) -> Assembled:
        """Returns the system of the blocks and the boundary's equations. `like` has the same matrices."""
        form = self.form
        system, done, staying, points, all_blocks = form.system(basis, P, self.key), 0, 0.0, [], []
        if like:
            system.share_products(like)
        count = self._subsample_count(basis) * (has_subsamples and form.has_terms_in_u)
        subsamples = [form.system(basis, P, partial(self.key, FINAL, k)) for k in range(count)]
        for block in blocks:
            rows, weights, A, B = block
            system.add(A, B, data := form.data_columns(rows, weights))
            numbers = np.arange(done, done := done + len(A))
            for k, subsample in enumerate(subsamples):
                kept = (numbers < len(system.held_out)) | (numbers % LEFT_OUT != k)
                subsample.add(A[kept], B[kept], data[kept])
            staying += float(np.sum(rows.own - rows.leaving))
            points.append(rows.points)
            all_blocks += [block] * self.context.keeps_rows
            if done >= 2 * basis.width and clock() > deadline:
                break
        held = np.vstack(points)[: len(system.held_out)]
        edges = (
            boundary if isinstance(boundary, list) else list(self._boundary(basis, done, len(held), boundary))
        )
        self._complete([system, *subsamples], edges, B.shape[1])
        return Assembled(
            basis, sizes, done, system, held, staying / done, subsamples, None, all_blocks, edges
        )

    def _subsample_count(self, basis: Basis) -> int:
        return 1 + (basis.width < _FEW_FUNCTIONS)

    def _progress(self, stage: int, share: float) -> None:
        self.context.monitor.progress("Sampling" if stage == FINAL else "Choosing the basis", share, 1)

    def _complete(self, systems: list[LeastSquares], edges: list[Edge], mass_width: int) -> None:
        """Makes the system, which comes first, and its subsamples ready to be solved."""
        for edge, held, values in edges:
            rows, data = (values, np.zeros((len(edge), mass_width))), self.form.boundary_columns(edge)
            for each in systems:
                each.hold_out(held)
                each.add(*rows, data)
        systems[0].settle()
        # A later system starts from the time grid that this one needed.
        self.form.grid = systems[0].grid

    def _boundary(self, basis: Basis, P: int, held_out: int, rng: np.random.Generator) -> Iterator[Edge]:
        """Yields the equations u = g, except where u jumps."""
        if all(each.power for each in basis.enrichments):
            return
        # The strong form may read g nowhere else, so these equations must have a say in the damping.
        to_hold = math.ceil(_BOUNDARY_SHARE * held_out) * self.is_pointwise
        for _ in range(math.ceil((_BOUNDARY_SHARE * P + to_hold) / 128)):
            edge = boundary_points(basis, 128, rng)
            if len(edge := edge[boundary_exponents(self.problem, edge) > 0]):
                yield Edge(edge, held := min(to_hold, len(edge) // 2), basis.at(edge, on_boundary=True))
                to_hold -= held


def _blow_up(reached: float, basis: Basis | None = None) -> InputError:
    """Returns the error for a failure in time. With a `basis`, that may be the cause."""
    return InputError(
        f"no solution was found beyond t = {reached:.4g}: there u blows up, or leaves the values for which "
        "f is defined. Lower T"
        + (f". Or {basis.width:,} basis functions do not resolve u: then raise P and M" if basis else "")
    )
