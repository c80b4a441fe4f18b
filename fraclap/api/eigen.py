"""`eigen`: the lowest eigenvalues, and their eigenfunctions."""

import math
import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from fraclap.analysis.traps import Trap, traps_of
from fraclap.api.solve import unmeasured_solution
from fraclap.checks import describe_point, one_of
from fraclap.errors import FraclapWarning
from fraclap.geometry.domain import Domain
from fraclap.methods.collocation.eigenpairs import EigenCollocation
from fraclap.methods.context import Context, Request
from fraclap.methods.method import choose
from fraclap.methods.populations.method import Populations
from fraclap.methods.tolerance import Controller, Rounds
from fraclap.monitor import Monitor
from fraclap.networks.torch_state import plain_torch
from fraclap.operators.operator import Operator
from fraclap.operators.riesz.operator import Riesz
from fraclap.problems.eigenproblem import Eigenproblem
from fraclap.problems.fields import Constant, FieldLike, constant_part
from fraclap.problems.places import Spot
from fraclap.problems.vector_fields import VectorLike
from fraclap.progress import watched
from fraclap.results.eigenpairs import Eigenpairs
from fraclap.results.solution import Solution
from fraclap.sampling.cluster import connected
from fraclap.sampling.timed_walks import walks_for
from fraclap.settings import DEFAULT_TIME_LIMIT, METHODS, Sampler, checked_sizes

# An eigenvalue whose half-width is above this share of its size gets a warning.
_POOR = 0.01


@plain_torch()
def eigen(
    domain: Domain,
    alpha: FieldLike,
    k: int = 1,
    c: FieldLike = 0.0,
    seed: int = 0,
    *,
    drift: VectorLike | None = None,
    diffusion: float = 0,
    intensity: float = 1,
    operator: Operator = Riesz(),  # noqa: B008  (it is copied)
    parameters: Mapping[str, float] | None = None,
    M: int | None = None,
    P: int | None = None,
    sampler: Sampler | None = None,
    cluster: Any = None,
    monitor: Monitor | None = None,
    targets: str | os.PathLike[str] | None = None,
    spots: Sequence[Spot] = (),
    tolerance: float | None = None,
    time_limit: float = DEFAULT_TIME_LIMIT,
    method: str = "auto",
) -> Eigenpairs:
    """Finds the lowest eigenvalues of κ (−Δ)^{α/2} − ν Δ − b·∇ + c, with u = 0 outside the domain.

    Args:
        domain: Where the equation holds.
        alpha: The order, 0 < α ≤ 2.
        k: How many, counted with multiplicity: up to 20 for d ≤ 3 without a drift, and else 1.
        c: The potential, a field of any sign. It may have poles of an order below α and d, such as −1/r.
        seed: Seeds the points and the walks.
        drift: The velocity b, as in `Problem`, but without t. The eigenvalue is then the principal one.
        diffusion: The coefficient ν ≥ 0 of −Δ.
        intensity: The factor κ > 0 of the operator. With diffusion it may be 0.
        operator: The spatial operator, which gets the order `alpha`.
        parameters: Named numbers, as in `Problem`.
        M: The quadrature nodes a point, or in power iteration by walks, the walkers of a population.
        P: The points. Both are chosen from the problem if None.
        sampler: How the walks are drawn.
        cluster: A Dask client, cluster or scheduler address, for the quadrature and the walks.
        monitor: Receives the progress.
        targets: A folder that keeps finished matrix rows and walks for later calls.
        spots: `Spot`s that hold narrow features of c.
        tolerance: Adds rounds until each eigenvalue's half-width is below this share of it.
        time_limit: About the most seconds to spend on reaching `tolerance`.
        method: "rules" for collocation, "walks" for populations of walks, or "auto".

    Returns:
        `values` and the half-widths `errors` of their 95% intervals, of shape (k,), and `functions`, which
        are orthonormal `Solution`s.
    """
    problem = Eigenproblem(
        domain,
        alpha,
        k,
        c,
        spots,
        drift=drift,
        diffusion=diffusion,
        intensity=intensity,
        operator=operator,
        parameters=parameters,
    )
    seed, M, P = checked_sizes(problem.d, seed, M, P, tolerance, time_limit)
    one_of("method", method, METHODS)
    # A constant potential only moves the eigenvalues.
    controller, constant = Controller(tolerance, time_limit), constant_part(problem.c)
    problem = problem.replace(c=0.0) if constant else problem
    with connected(cluster) as client, watched(monitor) as monitor:
        walks = walks_for(problem, sampler, client)
        context = Context(walks, seed, monitor or Monitor(), None if targets is None else Path(targets))
        solver = partial(
            unmeasured_solution, seed=seed, P=P, cluster=client, monitor=monitor, targets=targets
        )

        rounds = _EigenRounds(context, method, solver, (M, P), constant)
        stopped_by, pairs = controller.run(rounds), rounds.best
    context.warn_once(rounds.doubt())
    if stopped_by == "time_limit":
        note = controller.shortfall(f"the largest relative half-width is {rounds.error:.2g}")
        warnings.warn(note, FraclapWarning, stacklevel=3)
    for number, (function, value) in enumerate(zip(pairs.functions, pairs.values, strict=True), 1):
        context.warn_if_large(function.error, f"eigenfunction {number}", "Set a tolerance, or raise M and P")
        data = f"eigenfunction {number}, λ = {value:.6g}"
        function.history = replace(function.history, data=data, stopped_by=stopped_by)
    return pairs


class _EigenRounds(Rounds):
    """Keeps the `best` round's eigenpairs, with the `constant` added to their values."""

    best: Eigenpairs

    def __init__(
        self,
        context: Context,
        wanted: str,
        solver: Callable[..., Solution],
        sizes: tuple[int | None, int | None],
        constant: float,
    ) -> None:
        self._context, self._wanted, self._sizes, self._constant = context, wanted, sizes, constant
        self._traps = traps_of(context.analysis)
        self._least = context.analysis.effective_potential.least + constant
        self._populations = Populations(context, [trap.points for trap in self._traps], solver)
        self._missed: Trap | None = None

    @property
    def error(self) -> float:
        return _relative_width(self.best)

    @property
    def obstacle(self) -> str | None:
        return "no_evidence" if self._missed else None

    def first(self, controller: Controller) -> None:
        request = Request(*self._sizes, controller.tolerance, controller.seconds_left / 2)
        self._method = self._chosen(request)
        self.best, other = self._round(request), self._populations
        has_other = self._traps and self._wanted == "auto" and self._method is not other
        # Further rounds mend what is only rough.
        is_lost = self._missed or (controller.tolerance is None and self.doubt())
        if has_other and is_lost and not (other.unhandled() or other.refusal()):
            # Walkers need no basis, and find a narrow well or a small part by starting in it.
            other.reason = f"{other.title}: {self._method.title} did not resolve the first mode"
            kept, top = (self.best, self._method), math.inf if self._missed else _top(self.best)
            self._method = other
            self.best = self._round(request)
            if _top(self.best) > top:
                self.best, self._method = kept

    def refine(self, controller: Controller) -> bool:
        if has_time := controller.has_time_for_a_round:
            latest = self._round(Request(None, None, controller.tolerance, controller.seconds_left / 2))
            self.best = min(latest, self.best, key=_relative_width)
        return has_time

    def doubt(self) -> str | None:
        """Says why the best eigenvalues cannot be trusted, or returns None."""
        pairs, potential = self.best, self._context.analysis.potential
        if self._missed:
            return (
                f"near {describe_point(self._missed.points[0])}, a well of c or a small part of the domain "
                "may hold lower modes, which collocation did not resolve. Walks can find the first alone"
            )
        if potential.least == potential.greatest and not isinstance(self._context.problem.c, Constant):
            return (
                "the search met no variation of c, so a narrow well may have been missed. Name it in "
                "`spots`, or give a constant c as a number"
            )
        # The height above min c, unless a deep well inflates it. A value near 0 has the domain's own rate.
        sizes = np.maximum(np.abs(pairs.values - self._constant), 1 / potential.typical_exit_time)
        shares = pairs.errors / np.minimum(np.abs(pairs.values - self._least), sizes)
        if (shares < _POOR).all():
            return None
        known = f"is known only to {shares.max():.0%}" if shares.max() < math.inf else "has no error bound"
        return (
            f"eigenvalue {shares.argmax() + 1} {known}, so its function and the "
            "order of the modes are in doubt: set a tolerance, or raise M and P"
        )

    def _chosen(self, request: Request) -> EigenCollocation | Populations:
        methods: list[Any] = [EigenCollocation(self._context, request), self._populations]
        return choose(
            methods[::-1] if any(trap.needs_walks for trap in self._traps) else methods, self._wanted
        )

    def _round(self, request: Request) -> Eigenpairs:
        pairs = self._method.eigenpairs(request)
        # The samples may refute a symmetry, and so change the method.
        while not self._method.holds:
            self._method = self._chosen(request)
            pairs = self._method.eigenpairs(request)
        # Walkers start in every trap, so only a basis can miss one.
        traps = self._traps * (self._method is not self._populations)
        self._missed = next(
            (trap for trap in traps if trap.is_missed(pairs.values[-1], pairs.functions)), None
        )
        pairs = replace(pairs, values=pairs.values + self._constant)
        if not self._missed:
            return pairs
        for function in pairs.functions:
            function.error = replace(function.error, high=math.inf)
        # All that is known is that each eigenvalue lies above min c.
        return replace(pairs, errors=np.maximum(pairs.values - self._least, pairs.errors))


def _top(pairs: Eigenpairs) -> float:
    return float(pairs.values[0] + pairs.errors[0])


def _relative_width(pairs: Eigenpairs) -> float:
    return float(np.max(pairs.errors / np.maximum(np.abs(pairs.values), 1e-300)))
