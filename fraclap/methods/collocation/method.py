"""Collocation: when it serves, and the steps in which it solves its least-squares system."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from fraclap.accuracy.interval import ErrorEstimate
from fraclap.analysis.analysis import Analysis
from fraclap.analysis.drift import has_timed_drift
from fraclap.analysis.potential_poles import growth_towards, pole_refusal
from fraclap.analysis.search import has_finite_variance
from fraclap.analysis.symmetry import Directions
from fraclap.checks import Array
from fraclap.errors import InputError
from fraclap.geometry.levels import smooth_depth
from fraclap.methods.collocation.budget import FEWEST_NODES, Pilot
from fraclap.methods.collocation.forms import rounds_for
from fraclap.methods.collocation.layouts import StoredLayouts
from fraclap.methods.collocation.obstacle_rounds import obstacle_refusal
from fraclap.methods.collocation.rounds import CollocationRounds
from fraclap.methods.collocation.spectral_rounds import spectral_refusal
from fraclap.methods.collocation.timed_drift import drift_refusal
from fraclap.methods.context import Context, Request, pilot_walks
from fraclap.methods.fit import Fit, FunctionMethod
from fraclap.networks.base import Surrogate
from fraclap.networks.expansion import ExpansionNetwork
from fraclap.numerics.streams import Purpose, stream_key
from fraclap.problems.eigenproblem import Eigenproblem
from fraclap.problems.fields import Constant, exterior_values
from fraclap.problems.problem import is_plain
from fraclap.problems.releases import subtracted_from
from fraclap.problems.terms import (
    WITHOUT_EXIT_LAW,
    ExteriorData,
    LinearTerm,
    Obstacle,
    Reaction,
    Source,
    Terms,
    TimeDerivative,
)
from fraclap.sampling.timed_walks import TimedWalks
from fraclap.settings import Trainer
from fraclap.solvers.least_squares import DAMPINGS, WORTHWHILE, LeastSquares

# The least P at which "auto" uses collocation, by the number of coordinates that u depends on.
FEWEST_POINTS = {1: 64, 2: 512, 3: 2048}
# The points and the most nodes of the pilot run that compares quadrature with walks.
_PILOT_POINTS, _PILOT_NODES = 32, 2048
# Quadrature is preferred if its variance is below this share of that of as many walks, which are cheaper.
_WORTHWHILE = 0.15
# Quadrature with less relative noise than this is preferred without that comparison.
_NOISELESS = 1e-6
# The relative asymmetry of the data that a symmetry may ignore, by its number of directions.
_ALLOWED_ASYMMETRY = (1e-10, 1e-10, 1e-5)


class Collocation(FunctionMethod):
    """Least-squares collocation. `excluded_by` names a setting that asks for a trained network, if any."""

    name, title = "rules", "collocation"
    terms: Terms = (Source, ExteriorData, LinearTerm, Reaction, *WITHOUT_EXIT_LAW, TimeDerivative, Obstacle)

    def __init__(
        self,
        context: Context,
        request: Request,
        use_symmetry: bool = True,
        trainer: Trainer | None = None,
        excluded_by: str | None = None,
    ) -> None:
        super().__init__(context)
        self._request = request
        self._use_symmetry = use_symmetry
        self._trainer = trainer or Trainer()
        self._excluded_by = excluded_by
        self._layouts: StoredLayouts | None = None
        # Timed walks are so much dearer that collocation pays for rough data too.
        self._is_plain = is_plain(self.problem)

    def refusal(self) -> str | None:
        if self._excluded_by:
            return f"{self._excluded_by} asks for a trained network"
        if refusal := pole_refusal(self.problem, self.context.analysis.potential_poles):
            return refusal
        if has_timed_drift(self.problem) and (refusal := drift_refusal(self.problem)):
            return refusal
        if self.problem.operator.is_spectral and (refusal := spectral_refusal(self.problem)):
            return refusal
        if self.problem.obstacle and (refusal := obstacle_refusal(self.context.analysis)):
            return refusal
        analysis = self._analysis
        if analysis.roughness and (
            self._is_plain or not has_finite_variance(analysis.proxy, analysis.features)
        ):
            places = (each.location for each in analysis.features.f.singularities)
            if any(growth_towards(self.problem, self.problem.c, each) for each in places):
                return (
                    "c or f is unbounded, and only isolated poles of c alone, inside the domain, are solved"
                )
            return analysis.roughness
        if self._coordinates not in FEWEST_POINTS:
            return f"d = {self.problem.d} is above 3, and no symmetry leaves u so few coordinates"
        fewest = self._fewest_points
        return f"it needs P ≥ {fewest:,}" if self._request.P and fewest > self._request.P else None

    def objection(self) -> str | None:
        M, P, *_ = self._request
        sampler = self.context.walks.sampler
        fewest = FEWEST_POINTS[self._coordinates]
        if not (sampler.rules and sampler.is_fast and sampler.points == "domain"):
            return "the sampler is not the default one"
        if self._key in self.context.samples and not self.context.samples[self._key].is_refuted:
            return None
        if M and M < FEWEST_NODES:
            return f"M = {M} is below {FEWEST_NODES}"
        if P and fewest > P:
            return f"P = {P:,} is below {fewest:,}"
        if not self._is_plain:
            return None
        if any(site.tangents is not None for site in self.context.analysis.sites):
            return "g jumps along the boundary"
        return None if self._beats_walks() else "f or g is not smooth, so that quadrature gains little"

    def merit(self) -> str:
        count = self._coordinates
        return f"the data suit quadrature, and u has {count} coordinate{'s' * (count > 1)}"

    @cached_property
    def samples(self) -> CollocationRounds:
        known = self.context.samples
        if self._key not in known or known[self._key].is_refuted:
            known[self._key] = rounds_for(self._pilot)
            known[self._key].stored = self._from_stored_rows
        return known[self._key]

    @property
    def holds(self) -> bool:
        return not self.samples.is_refuted

    @property
    def sizes(self) -> tuple[int, int, str]:
        latest, subspace = self.samples.latest, self.samples.subspace
        return (
            latest.sizes.nodes,
            latest.P,
            "none" if subspace is None else Directions(subspace, True).description,
        )

    @property
    def obstacle(self) -> str | None:
        return "heavy_tail" if self.context.walks.diagnosis else None

    def checkpoint_content(self) -> tuple[str, Trainer]:
        return "spectral", Trainer(adam_steps=0, lm_steps=self._steps)

    def network(self, weights: Array | None = None) -> ExpansionNetwork:
        """Returns u for some coefficients of the latest round, or for zeros."""
        rounds = self.samples
        network = ExpansionNetwork(rounds.latest.basis, rounds.latest.system.grid)
        network.offset.fill_(rounds.form.offset)
        network.scale.fill_(rounds.form.scale)
        if weights is not None:
            network.weights.data = torch.from_numpy(weights)
            network.leave_out(subtracted_from(self.problem))
        return network

    def new_fit(self, network: Surrogate | None, is_earlier: bool) -> Fit:
        """Each round has a basis of its own, so it takes nothing from an earlier network."""
        rounds, fresh = self.samples, self.network()
        if is_earlier or not isinstance(network, ExpansionNetwork):
            network = fresh
        elif network.shape() != fresh.shape():
            raise InputError(
                "the network's basis was chosen for other samples: give the TargetsDataModule the same "
                "M, P and seed, or train a new SurrogateModule"
            )
        return _LeastSquaresFit(self, network, rounds.latest.system, self._steps)

    def error(self, network: Surrogate, deadline: float) -> ErrorEstimate:
        return self.samples.error(network.fitted_parameters()[0].detach().numpy(), deadline)

    def record(self, network: Surrogate) -> None:
        if self._layouts:
            self._layouts.record(network.fitted_parameters()[0].detach().numpy())

    def _from_stored_rows(self, request: Request) -> bool:
        # A tolerance chooses sizes of its own, and eigenvalues have no data.
        if not self.context.store.folder or request.tolerance or isinstance(self.problem, Eigenproblem):
            return False
        self._layouts = StoredLayouts(self.samples, request)
        if is_served := self._layouts.serve():
            self.reason += "; the matrices were stored for other data"
        return is_served

    @property
    def _fewest_points(self) -> int:
        """With fewer, too few equations would be held out to choose the damping."""
        return 32

    @property
    def _key(self) -> tuple[str, bool]:
        return self.name, self._use_symmetry

    @property
    def _steps(self) -> int:
        return min(self._trainer.lm_steps or len(DAMPINGS), len(self.samples.latest.system.dampings))

    @property
    def _coordinates(self) -> int:
        return self.problem.d if self._pilot.subspace is None else self._pilot.subspace.shape[1] + 1

    @cached_property
    def _analysis(self) -> Analysis:
        """The analysis of the data, less their growth at the boundary, for which the basis has functions."""
        analysis, domain = self.context.analysis, self.problem.domain
        if not any(each.is_ridge for each in analysis.features.f.singularities) or self._coordinates > 3:
            return analysis
        order, proxy = self._pilot.singularities.boundary_order, analysis.proxy
        if not 0 < order < self.problem.operator.order:
            return analysis
        bounded = proxy.replace(f=lambda x: proxy.f(x) * smooth_depth(domain, x) ** order)
        return Analysis(bounded, self.context.walks.sampler)

    @cached_property
    def _pilot(self) -> Pilot:
        context = self.context
        proxy = self.context.analysis.proxy
        domain = self.problem.domain
        walks = self.context.walks
        rng = np.random.default_rng(stream_key(context.seed, Purpose.PLANNING, 7))
        # Eigenfunctions need not share the symmetry, and the user must hear of any eigenvalue near −c.
        may_resonate = isinstance(walks, TimedWalks) and proxy.d <= 3 and walks.may_resonate
        # A pole's well always may, but leaves the first eigenfunction its symmetry.
        may_resonate &= not (isinstance(self.problem, Eigenproblem) and context.analysis.potential_poles)
        directions = context.directions(self._use_symmetry and not may_resonate)
        # An asymmetry that walks could never see may still spoil the ninth digit.
        subspace, rank = directions.subspace, directions.subspace.shape[1]
        is_reduced = (
            directions.is_reduction
            and rank < 3 - self._is_plain
            and context.symmetry.holds(subspace, rng, _ALLOWED_ASYMMETRY[rank])
        )
        points = domain.sample_evaluation(_PILOT_POINTS, rng)
        offset = float(
            np.median(exterior_values(domain, proxy.g, domain.sample_boundary(_PILOT_POINTS, rng)))
        )
        return Pilot(context, subspace if is_reduced else None, offset, points[domain.contains(points)])

    def _beats_walks(self) -> bool:
        """Tells whether quadrature of f and g is much less noisy than as many walks."""
        walks = self.context.walks
        points = self._pilot.points
        nodes = min(self._request.M or _PILOT_NODES, _PILOT_NODES)
        if isinstance(self.problem.f, Constant) and isinstance(self.problem.g, Constant):
            return True
        size, noise = self._pilot.data_term(nodes)
        if 0 < noise < _NOISELESS * size:
            return True
        replication = walks.replication(min(nodes, pilot_walks(walks)), 2)
        key = stream_key(self.context.seed, Purpose.PLANNING, 8)
        variance = walks.run(points, replication, key, np.arange(len(points))).variance.mean()
        is_quieter = noise**2 <= _WORTHWHILE * variance * replication.walks / nodes + (1e-9 * size) ** 2
        # Data that seem constant are left to the walks, which have a diagnostic for that case.
        return size > 0 and is_quieter and not walks.diagnosis


class _Equations(NamedTuple):
    """Weighted rows of the system, and their last right sides."""

    x: Tensor
    target: Tensor


class _LeastSquaresFit(Fit):
    """Iterated Tikhonov regularisation: each step solves the system with less damping than the last."""

    _worthwhile = WORTHWHILE

    def __init__(
        self, method: Collocation, network: ExpansionNetwork, system: LeastSquares, steps: int
    ) -> None:
        self._system, self._weights, self._patience = system, network.weights, system.patience
        training, validation = (
            _Equations(torch.from_numpy(rows[:, :-1]), torch.from_numpy(rows[:, -1]))
            for rows in (system.sample, system.held_out)
        )
        super().__init__(method, network, training, validation, steps)

    def step(self, batch: _Equations, optimisers: list[Any], backward: Callable[[Tensor], None]) -> float:
        optimisers[0].step(take=self._solve)
        return self.held_out_loss(batch)

    @torch.no_grad()
    def _solve(self) -> None:
        damping = self._system.dampings[self.state.steps_done]
        if (better := self._system.step(self._weights.detach().cpu().numpy(), damping)) is None:
            self.state.finished = True
        else:
            self._weights.copy_(torch.from_numpy(better))

    def _loss(self, rows: _Equations) -> Tensor:
        whole = torch.column_stack(tuple(rows)).cpu().numpy()
        return torch.tensor(self._system.misfits(whole, self._weights.detach().cpu().numpy()).mean())
