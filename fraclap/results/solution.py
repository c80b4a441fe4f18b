"""A trained solution: its values, its gradient, and its file."""

import os
import warnings
from collections.abc import Callable, Sequence
from copy import deepcopy
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import ArrayLike

from fraclap.accuracy.interval import ErrorEstimate
from fraclap.analysis.early_tails import ADVICE, EarlyTail, UnresolvedTail, ignoring_tails
from fraclap.checks import Array, Field, brief, describe_point
from fraclap.errors import InputError
from fraclap.geometry.domain import Domain
from fraclap.networks.base import Surrogate
from fraclap.networks.expansion import ExpansionNetwork
from fraclap.networks.perceptrons import BoundaryAwareNetwork
from fraclap.networks.torch_state import plain_torch
from fraclap.operators.operator import Operator
from fraclap.operators.riesz.operator import Riesz
from fraclap.problems.fields import Extension, FieldLike, as_given
from fraclap.problems.problem import Problem
from fraclap.problems.queries import Query
from fraclap.problems.terms import TimeDerivative
from fraclap.problems.titles import data_in_words, operator_in_words, order_in_words
from fraclap.results.differentiable import SolutionModule
from fraclap.results.integral import Integral, integral_of
from fraclap.results.releases import restated_error
from fraclap.results.solution_file import Stored, read_solution, write_solution
from fraclap.storage import SOLUTION_FILE
from fraclap.variables import Declared

_COORDINATES_AT_ONCE = 2**20  # Points × d, which bounds the memory of an evaluation.


@dataclass(frozen=True)
class History:
    """What a solution cost. M is the latest round's; P counts the points of all rounds.

    stopped_by: None without a tolerance, else "tolerance", "time_limit", "heavy_tail" or "no_evidence".
    reduction: The network's symmetry and particular solution, in words. None in files of the first release.
    method: "rules" for collocation, where M counts the nodes of a point's largest quadrature rule, and
        "walks" for regression on walks.
    data: The problem's f, g and so on in words, for the titles of figures. None in earlier files.
    reason: Why the method was chosen. None in files before format 5.
    """

    M: int
    P: int
    parameters: int
    seconds_sampling: float
    seconds_training: float
    seconds_error: float
    shards_built: int
    shards_reused: int
    stopped_by: str | None
    reduction: str | None = None
    method: str = "walks"
    data: str | None = None
    reason: str | None = None


class Transport(NamedTuple):
    """The coefficients of a solution's equation, beside α. Earlier files have the defaults."""

    drift: str | None = None
    diffusion: float = 0.0
    intensity: float = 1.0
    horizon: float | None = None


class Solution(Declared):
    """u anywhere in R^d: the network inside the domain, and g on its boundary and outside.

    In time it holds from t = 0, where it is the initial data, to T.

    `solve`, `load` and `SurrogateModule.solution` make one.

    Attributes:
        error: The relative L2 error `rel_l2`, its 95% interval `low` to `high`, and its `points` in words.
            A solution of a `Solver` or of `continuation` computes it when it is first read.
        history: The sizes, the stages' seconds, and what ended a search for a tolerance.
        domain: The problem's domain, whose dimension is `d`.
        alpha: The problem's order: a number, or text if it varies.
        operator: The problem's operator. If it involved Python code, a loaded solution has it as text.
        drift: The problem's drift as text, or None. `diffusion` and `intensity` are numbers.
        T: The last time, or None for a steady problem. `beta` is the order in time.
    """

    def __init__(
        self,
        network: Surrogate,
        domain: Domain,
        alpha: float | str,
        g: Field,
        error: ErrorEstimate | Callable[[], ErrorEstimate],
        history: History,
        span: TimeDerivative | None = None,
        unresolved: Sequence[float] = (0.0, 0.0),
        transport: Transport = Transport(),  # noqa: B008  (it is frozen)
        operator: Operator | str = Riesz(),  # noqa: B008
    ) -> None:
        self.drift, self.diffusion, self.intensity, self._horizon = self._transport = transport
        self.operator = operator
        # A time and a level: earlier and smaller values are not right in relative terms.
        self._unresolved = unresolved
        self.domain, self.d, self.alpha, self.history = domain, domain.d, alpha, history
        self._error = error
        self.boundary_aware = isinstance(network, BoundaryAwareNetwork | ExpansionNetwork)
        self.T = span.T if span else None
        self.beta = span.beta if span else 1.0
        self._g, self._span, self.variables = as_given(g), span, frozenset("t" * bool(span))
        self._module = SolutionModule(deepcopy(network).requires_grad_(False).eval(), domain, g, span)

    @property
    def error(self) -> ErrorEstimate:
        if callable(self._error):
            self._error = self._error()
        return self._error

    @error.setter
    def error(self, estimate: ErrorEstimate) -> None:
        self._error = estimate

    def __getstate__(self) -> dict[str, Any]:
        # What would compute the error holds matrices and threads.
        return vars(self) | {"_error": self.error}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _error=state.get("_error") or state["error"])

    def __call__(self, points: ArrayLike, t: ArrayLike | None = None, *, snap: float | None = None) -> Array:
        """Returns u, of shape (...), at `points` of shape (..., d). For d = 1 the last axis may be left out.

        In time, `t` is a number, or one a point, or many for a single point. Points within the distance
        `snap` of the boundary count as on it.
        """
        query, network = Query.of(points, t, self.domain, self.T, snap), self._module.network
        if (compiled := network.compiled()) is None:
            values = _in_chunks(self._values, network, query.places)
        else:
            values, unknown = self._module.given(query.places)
            places = query.places if unknown.all() else query.places[unknown]
            values[unknown] = compiled(places) + network.releases.at(places)
        self._warn_of_tails(query.places, values)
        return query.shaped(values)

    def gradient(self, points: ArrayLike, t: ArrayLike | None = None) -> Array:
        """Returns ∇u in space, in the shape of `points`, which lie inside the domain, at the times `t`.

        For `Riesz` without drift or diffusion, it grows towards the boundary like dist^{α/2 − 1}.
        """
        query = Query.of(points, t, self.domain, self.T)
        outside = ~self.domain.contains(query.places[:, : self.d])
        if outside.any():
            first = describe_point(query.places[outside][0, : self.d])
            raise InputError(f"the gradient needs points inside the domain, got {first}")

        def slopes(x: torch.Tensor) -> torch.Tensor:
            return torch.autograd.grad(self._values(x.requires_grad_()).sum(), x)[0][:, : self.d]

        gradients = _in_chunks(slopes, self._module.network, query.places)
        return gradients.reshape(*query.shape, self.d) if query.has_axis else query.shaped(gradients)

    @ignoring_tails()
    def integral(self, t: ArrayLike | None = None) -> Integral:
        """Returns the `value` of ∫u over the domain, and an `error` that holds it at 95%.

        In time, `t` is a number, or an array whose shape both then have.
        """
        releases = self._module.network.releases
        return integral_of(partial(self, snap=0), self.domain, self.error.high, t, self.T, releases)

    def plot(
        self,
        ax: Any = None,
        *,
        t: ArrayLike | None = None,
        title: Any = None,
        colorbar: bool = True,
        **look: Any,
    ) -> Any:
        """Draws a curve for d = 1, a map for d = 2, three cuts for d = 3, and above that a map of a plane.

        Args:
            ax: The matplotlib axes to draw on, or one for each time, or None for a new figure of pyplot's.
                For d = 3, flat axes get the map of a plane. For other d, 3-D axes get a surface.
            t: One time or several. They give a row of panels with one colour scale, or for d = 1 curves on
                one axes. If None, T, and for d = 1 some earlier times too.
            title: Replaces the title that states the problem, or heads the panels. A list has one for each.
            colorbar: Whether colours get a bar.
            **look: Matplotlib's keywords. A map takes `cmap`, `norm`, `vmin`, `vmax`, `levels` for filled
                contours, `alpha` and `zorder`. A curve takes `label`, `color`, `ls`, `lw`, `marker` and so
                on, `vmin` and `vmax` for the range of u, and `cmap` for the colours of several times.

        Returns:
            The axes, or an array of them if there are several.
        """
        from fraclap.drawing.picture import draw_solution

        return draw_solution(self, ax, t, title, colorbar, look)

    def animate(
        self,
        ax: Any = None,
        *,
        t: ArrayLike | None = None,
        interval: float = 100,
        title: str | None = None,
        colorbar: bool = True,
        **look: Any,
    ) -> Any:
        """Returns a Matplotlib `FuncAnimation` of what `plot` draws, with one scale for all frames.

        Keep it in a variable while it plays, or write it with `.save("u.gif")`.

        Args:
            ax: The matplotlib axes to draw on, or None for a new figure of pyplot's.
            t: The frames' times. If None, 40 even steps from 0 to T.
            interval: The milliseconds between frames.
            title: Replaces the title that states the problem. The time follows it.
            colorbar: Whether colours get a bar.
            **look: Matplotlib's keywords, as for `plot`.
        """
        from fraclap.drawing.picture import animate_solution

        return animate_solution(self, ax, t, interval, title, colorbar, look)

    @plain_torch()
    def as_torch(self) -> torch.nn.Module:
        """Returns a frozen copy for other models, which autograd and torch.func can differentiate."""
        return SolutionModule(deepcopy(self._module.network), self.domain, self._g, self._span)

    def network_values(self, points: ArrayLike, t: ArrayLike | None = None) -> Array:
        """Returns the bare network at `points` and `t`, also outside the domain, where the paper plots it."""
        query = Query.of(points, t, self.domain, self.T)
        network, places = self._module.network, query.places
        return query.shaped(network_values(network, self.domain, places) + network.releases.at(places))

    @plain_torch()
    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes the solution to exactly `path`, or into it if that is a folder."""
        facts = {"error": asdict(self.error), "history": asdict(self.history), "unresolved": self._unresolved}
        facts["transport"] = self._transport._asdict()
        parts = self._module.network, self.domain, self.alpha, self._g
        write_solution(_file(path), Stored(*parts, facts, self._span, self.operator))

    @property
    def _caption(self) -> str:
        return ", ".join(filter(None, [self._other_operator, self.history.data]))

    @property
    def _has_first_frame(self) -> bool:
        """Whether u at t = 0 can be drawn: a release at a point cannot, nor a function that a file lacks."""
        try:
            self(self.domain.sample_interior(1, np.random.default_rng(0)), 0, snap=0)
        except InputError:
            return False
        return all(part.width for part in self._module.network.releases.parts)

    @property
    def _other_operator(self) -> str:
        return "" if type(self.operator) is Riesz else operator_in_words(self.operator)

    def _warn_of_tails(self, places: Array, values: Array) -> None:
        (until, level), t = self._unresolved, places[:, -1]
        if (
            until
            and self.domain.contains(places[(t > 0) & (t < until) & (np.abs(values) < level), :-1]).any()
        ):
            message = (
                f"the early tail is not resolved: before t = {until:.2g}, values below {level:.2g} may be "
                f"far off in relative terms. Raise M and P, or use `estimate`. {ADVICE}"
            )
            warnings.warn(message, UnresolvedTail, stacklevel=3)

    def _values(self, places: torch.Tensor) -> torch.Tensor:
        return self._module(places[:, : self.d], None if self.T is None else places[:, -1])

    def __repr__(self) -> str:
        in_time = "" if self.T is None else f", beta={self.beta:g}, T={self.T:g}"
        given = self._transport._replace(horizon=None)._asdict().items() - Transport()._asdict().items()
        more = "".join(f", {name}={brief(value):.60}" for name, value in sorted(given))
        more += f", operator={self._other_operator}" * bool(self._other_operator)
        error = "not yet computed"
        if not callable(known := self._error):
            error = f"{known.rel_l2:.2g} (95%: {known.low:.2g} to {known.high:.2g})"
        return (
            f"<Solution on a {type(self.domain).__name__}, d={self.d}, alpha={order_in_words(self.alpha)}"
            f"{more}{in_time}: relative L2 error {error}>"
        )


@plain_torch()
def load(
    path: str | os.PathLike[str],
    g: FieldLike | None = None,
    domain: Domain | None = None,
    *,
    network: torch.nn.Module | None = None,
    initial: FieldLike | None = None,
) -> Solution:
    """Reads a saved solution. A file holds no Python code, so what was code is passed again, and checked.

    Args:
        path: The file, or a run's folder.
        g: The exterior data, if it was a Python function. Without it, u still works inside the domain.
        domain: The domain, if it involved a Python function or class.
        network: A module like the one of your own that was trained. A copy of it gets the stored weights.
        initial: The initial data, if they were a Python function. Without them, u still works for t > 0.
    """
    stored = read_solution(_file(path), g, domain, network, initial)
    try:
        error, history = ErrorEstimate(**stored.facts["error"]), History(**stored.facts["history"])
        until, level = map(float, stored.facts.get("unresolved", (0, 0)))
        transport = Transport(**stored.facts.get("transport", {}))
    except (KeyError, TypeError, ValueError) as cause:
        raise InputError(f"{path} is not a whole fraclap solution ({cause})") from None
    parts = stored.network, stored.domain, stored.alpha, stored.g
    return Solution(*parts, error, history, stored.span, (until, level), transport, stored.operator)


def network_values(network: Surrogate, domain: Domain, points: Array) -> Array:
    @torch.no_grad()
    def values(x: torch.Tensor) -> torch.Tensor:
        return network(x, torch.from_numpy(network.factor(domain, x.numpy()[:, : domain.d])))

    return _in_chunks(values, network, points)


@plain_torch()
def _in_chunks(function: Callable[[torch.Tensor], torch.Tensor], network: Surrogate, points: Array) -> Array:
    stride = min(_COORDINATES_AT_ONCE // points.shape[1], network.points_at_once)
    chunks = (
        torch.from_numpy(points[first : first + stride].copy())
        for first in range(0, max(len(points), 1), stride)
    )
    return np.concatenate([function(chunk).detach().double().numpy() for chunk in chunks])


def _file(path: str | os.PathLike[str]) -> Path:
    return Path(path) / SOLUTION_FILE if Path(path).is_dir() else Path(path)


def solution_of(
    problem: Problem, network: Surrogate, error: ErrorEstimate | Callable[[], ErrorEstimate], history: History
) -> Solution:
    """Returns the problem's solution. If `error` is a function, it is called when the error is first read."""
    history = replace(history, data=data_in_words(problem))
    operator, drift = problem.operator, problem.drift.text if problem.drift else None
    horizon = operator.reach if 0 < operator.reach < np.inf and isinstance(problem.g, Extension) else None
    given = Transport(drift, problem.diffusion, problem.intensity, horizon)
    parts = (
        network,
        problem.domain,
        format(problem.alpha) if operator.varying_order else problem.alpha,
        problem.g,
    )
    u = Solution(*parts, error, history, problem.time, transport=given, operator=operator)
    restated = partial(restated_error, problem=problem, releases=network.releases, u=partial(u, snap=0))
    u._error = (lambda: restated(error())) if callable(error) else restated(error)
    if tail := EarlyTail.of(problem):
        u._unresolved = tail.unresolved(partial(u, snap=0))
    return u
