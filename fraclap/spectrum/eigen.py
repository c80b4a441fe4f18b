"""`eigen`: the lowest eigenvalues, and their eigenfunctions."""

import os
import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from fraclap.errors import FraclapWarning, InputError
from fraclap.geometry.domain import Domain
from fraclap.monitor import Monitor
from fraclap.problems.eigenproblem import Eigenproblem
from fraclap.problems.problem import Constant, FieldLike
from fraclap.progress import watched
from fraclap.spectrum.by_matrices import by_matrices
from fraclap.spectrum.by_population import by_population
from fraclap.spectrum.mode_source import ModeSource
from fraclap.spectrum.result import Eigenpairs
from fraclap.surrogate.settings import DEFAULT_TIME_LIMIT, checked_sizes
from fraclap.surrogate.solve import solve
from fraclap.surrogate.targets.eligibility import FEWEST_POINTS, pilot_for_equations
from fraclap.surrogate.targets.source import TargetSource
from fraclap.surrogate.torch_state import plain_torch
from fraclap.walk.clock.runner import ClockWalks
from fraclap.walk.cluster import connected
from fraclap.walk.settings import Sampler

# Beyond, an eigenfunction's norm lies where it is too small for the spectral network to follow.
_MOST_SPECTRAL_DIMENSIONS = 100
_POOR = 0.01


@plain_torch()
def eigen(
    domain: Domain,
    alpha: float,
    k: int = 1,
    c: FieldLike = 0.0,
    seed: int = 0,
    *,
    M: int | None = None,
    P: int | None = None,
    sampler: Sampler | None = None,
    cluster: Any = None,
    monitor: Monitor | None = None,
    targets: str | os.PathLike[str] | None = None,
) -> Eigenpairs:
    """Finds the lowest eigenvalues of (−Δ)^{α/2} + c, with u = 0 outside the domain.

    Args:
        domain: Where the equation holds.
        alpha: The order, 0 < α < 2.
        k: How many, counted with multiplicity: up to 20 for d ≤ 3, and else 1.
        c: The potential, a bounded field of any sign.
        seed: Seeds the points and the walks.
        M: The nodes of a point's rule, or where populations of walks serve, the walkers of each.
        P: The points. Both are chosen from the problem if None.
        sampler: How the walks are drawn.
        cluster: A Dask client, cluster or scheduler address, for the rules and the walks.
        monitor: Hears of the progress.
        targets: A folder that keeps finished rules and targets, so that a second call need not repeat them.

    Returns:
        `values` and the half-widths `errors` of their 95% intervals, of shape (k,), and `functions`, which
        are orthonormal `Solution`s.
    """
    problem = Eigenproblem(domain, alpha, k, c)
    seed, M, P = checked_sizes(problem.d, seed, M, P, None, DEFAULT_TIME_LIMIT)
    constant = 0.0
    if isinstance(problem.c, Constant):
        constant, problem.c = problem.c.value, Constant(0.0)
    with connected(cluster) as client, watched(monitor) as monitor:
        monitor = monitor or Monitor()
        walks = ClockWalks(problem, sampler, client)
        walked, pairs = TargetSource(walks, seed, monitor, None if targets is None else Path(targets)), None
        # Only the first eigenfunction is sure to share the problem's symmetry.
        while (
            not pairs
            and problem.d <= _MOST_SPECTRAL_DIMENSIONS
            and (pilot := pilot_for_equations(walked, problem.k == 1, M, P))
        ):
            pairs = by_matrices(source := ModeSource(pilot, problem.k), problem.k, M, P)
            pairs = None if source.is_refuted else pairs
        if not pairs and problem.k > 1:
            raise InputError(
                f"k = {k} needs a bounded c, the default sampler, and if they are given, M ≥ 256 and "
                f"P ≥ {FEWEST_POINTS[problem.d]:,}"
            )
        solver = partial(solve, P=P, sampler=sampler, cluster=client, monitor=monitor, targets=targets)
        pairs = pairs or by_population(walks, seed, M, monitor, solver)
    if doubt := walks.tail_verdict or _doubt(pairs, walks.potential.least):
        warnings.warn(doubt, FraclapWarning, stacklevel=3)
    for number, (function, value) in enumerate(zip(pairs.functions, pairs.values + constant, strict=True), 1):
        function.history = replace(function.history, data=f"eigenfunction {number}, λ = {value:.6g}")
    return replace(pairs, values=pairs.values + constant)


def _doubt(pairs: Eigenpairs, least: float) -> str | None:
    shares = pairs.errors / abs(pairs.values - least)
    if (shares < _POOR).all():
        return None
    return (
        f"eigenvalue {shares.argmax() + 1} is known only to {shares.max():.0%}, so its function and the "
        "order of the modes are in doubt: raise M and P"
    )
