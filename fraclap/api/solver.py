"""`Solver`: many solves of one equation, which share what was assembled for the first."""

import inspect
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fraclap.api.derivative import Derivative, derivative_of
from fraclap.api.solve import Solve, solve
from fraclap.checks import Array
from fraclap.errors import FraclapWarning, InputError
from fraclap.methods.collocation.method import Collocation
from fraclap.methods.collocation.reuse import Kept, has_data_moments, residual_of
from fraclap.networks.torch_state import plain_torch
from fraclap.problems.fields import Constant, FieldLike
from fraclap.problems.problem import Problem, note_if_without_data
from fraclap.results.solution import Solution, solution_of
from fraclap.settings import Network
from fraclap.timing import clock

_DOUBTFUL = 3e-3  # With a relative residual above this, the error is estimated at once, so that it may warn.


@dataclass(frozen=True)
class _AsFunction:
    """A constant g that counts as varying, so that the basis and the equations can take any other."""

    value: float

    def __call__(self, points: Array) -> Array:
        return np.full(len(points), self.value)


def _with_error(u: Solution) -> Solution:
    """Returns the solution, after estimating its error, which warns if it is large."""
    u.error = u.error
    return u


class Solver:
    """Assembles and factors a problem's equations once, and then solves them for other data.

    Each result estimates its own `error` when that is first read, and its `history.reason` says what it has
    reused. Data that the basis cannot resolve get a new one, which later calls may reuse too.

    Args:
        problem: The equation, with the data that `solve` uses unless it is given others.
        seed: Seeds the points and the walks.
        M: As in `solve`.
        P: As in `solve`.
        settings: The other keywords of `solve`.
    """

    @plain_torch()
    def __init__(
        self, problem: Problem, seed: int = 0, M: int | None = None, P: int | None = None, **settings: Any
    ) -> None:
        known = inspect.signature(solve).parameters
        if unknown := settings.keys() - known.keys():
            raise InputError(f"a Solver has no {min(unknown)}: it takes {', '.join(known)}")
        self._settings = {name: each.default for name, each in known.items() if name != "problem"}
        self._settings |= settings | {"seed": seed, "M": M, "P": P}
        self._kept: list[Kept] = []
        self._has_warned = False
        self.problem, self._first = problem, self._afresh(problem)

    @plain_torch()
    def solve(
        self,
        *,
        f: FieldLike | None = None,
        g: FieldLike | None = None,
        c: FieldLike | None = None,
        initial: Any = None,
        obstacle: FieldLike | None = None,
        guess: FieldLike | None = None,
        parameters: Mapping[str, float] | None = None,
    ) -> Solution:
        """Returns the solution for other data. Whatever is left out is that of the Solver's `problem`.

        Args:
            f: The source.
            g: The exterior data.
            c: The potential.
            initial: u at t = 0.
            obstacle: The lower bound of u.
            guess: Where the iteration starts, if f depends on u.
            parameters: New values, by name.
        """
        given = {name: value for name, value in locals().items() if name != "self"}
        if not (changes := {name: value for name, value in given.items() if value is not None}):
            return self._first
        # The exact solution belongs to the first data.
        problem = self.problem.replace(exact=None, **changes)
        if not (self._kept or self._has_warned):
            self._has_warned = True
            message = (
                f"the Solver reuses only its seed, which makes differences of results less noisy. It has "
                f"no matrices to reuse, and each call costs a whole solve: {self._first.history.reason}"
            )
            warnings.warn(message, FraclapWarning, stacklevel=3)
        return self._solved(problem)

    def derivative(self, name: str) -> Derivative:
        """Returns ∂u/∂p as a function of (points, t), whose `error` estimates its relative L2 error.

        Args:
            name: Names p: "alpha", "intensity", "diffusion", or one of the problem's `parameters`.
        """
        return derivative_of(self.problem, name, self._first, self._nearby)

    def _nearby(self, problem: Problem) -> Solution:
        """Solves a problem whose numbers differ a little, with the first's basis, points and damping."""
        return self._solved(problem, is_nearby=True)

    @plain_torch()
    def _solved(self, problem: Problem, is_nearby: bool = False) -> Solution:
        tolerance = None if is_nearby else self._settings["tolerance"]
        for kept in self._kept:
            if (u := self._reused(problem, kept, is_nearby)) and (not tolerance or u.error.high <= tolerance):
                u.history = replace(u.history, stopped_by=tolerance and "tolerance")
                return u
        return self._afresh(problem)

    def _afresh(self, problem: Problem) -> Solution:
        """Solves as `solve` does, and keeps the equations, beside those of the first problem."""
        start, own = clock(), Solve(problem, **self._settings)
        note_if_without_data(problem, stacklevel=5)
        run = self._for_any_data(own)
        run.data.context.keeps_rows = True
        u, method, fit = run.solution(defers_error=True), run.method, run.module.fit
        if not (fit and isinstance(method, Collocation)):
            return _with_error(u)
        network = fit.best_network()
        kept = Kept(method.samples, network.fitted_parameters()[0].detach().numpy(), fit.state.best_step)
        self._kept = [*self._kept[:1], kept]
        seconds = clock() - start - u.history.seconds_training - u.history.seconds_error
        reason = method.reason.replace("collocation: method = rules", own.method.reason)
        history = replace(u.history, seconds_sampling=seconds, reason=reason)
        if run is not own:
            general, u = u, solution_of(problem, u._module.network, lambda: general.error, history)
        u.history = replace(history, data=u.history.data)
        return _with_error(u) if kept.residual > _DOUBTFUL else u

    def _for_any_data(self, run: Solve) -> Solve:
        """Returns the solve, or one of the same problem whose equations serve more kinds of data."""
        problem, settings = run.data.problem, self._settings | {"method": "rules"}
        if not isinstance(run.method, Collocation):
            return run
        # Once data have broken a symmetry, a mirror in the plane is not worth a basis for each axis.
        if self._kept and problem.d == 2 and (axes := run.method.samples.subspace) is not None and axes.size:
            settings["network"] = Network(use_symmetry=False)
            run = Solve(problem, **settings)
        assert isinstance(run.method, Collocation)
        if (
            isinstance(problem.g, Constant)
            and has_data_moments(rounds := run.method.samples)
            and rounds.form.scale
        ):
            return Solve(problem.replace(g=_AsFunction(problem.g.value)), **settings)
        return run

    def _reused(self, problem: Problem, kept: Kept, is_nearby: bool) -> Solution | None:
        start, run = clock(), Solve(problem, **self._settings | {"method": "rules", "targets": None})
        try:
            method = run.method
            assert isinstance(method, Collocation)
            found = kept.reused(method.samples, is_nearby)
        except InputError:
            # A new basis or another method may succeed, and else fails with the right message.
            return None
        if not found:
            return None
        network = method.network(found.weights)
        history = replace(
            method.history(network.parameter_count, 0.0, 0.0),
            seconds_sampling=clock() - start,
            reason=f"collocation: the {'matrices' if found.has_matrices else 'basis'} of an earlier solve",
        )
        method.warn_of_doubts()
        is_doubtful = not is_nearby and residual_of(method.samples, found.weights) > _DOUBTFUL
        if found.has_matrices:
            # It has copies of many rows, and the error estimate makes it again.
            del method.samples.latest
        u = solution_of(problem, network, method.deferred(found.error), history)
        return _with_error(u) if is_doubtful else u
