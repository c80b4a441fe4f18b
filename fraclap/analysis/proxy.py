"""The proxy of a problem: a steady A u = f, u = g whose data mix all the data of that problem.

It has every narrow feature of the original and no more symmetry, so only plain problems need be examined.
"""

from contextlib import suppress
from weakref import WeakKeyDictionary

import numpy as np

from fraclap.analysis.sides import Side
from fraclap.analysis.snapshots import Snapshots, typical_size
from fraclap.checks import Field, field_values
from fraclap.errors import InputError
from fraclap.problems.fields import Constant, Mixture, at_time
from fraclap.problems.problem import Problem, plain_problem
from fraclap.problems.splitting import Splitting, source_at
from fraclap.variables import is_timed, takes_u

# Shares of T that are always searched, in case a narrow feature has escaped the snapshots' points.
_ALWAYS = (0.236, 0.618, 1.0)
# A nonlinear f is examined at these offsets from a typical u, in units of the data's size.
_CHANGES = (0.0, 0.31, -0.43, 1.7)
_POINTS = 256  # The samples that set a field's scale in the mixture.

_PROXIES: WeakKeyDictionary[Problem, tuple[list[float], Problem]] = WeakKeyDictionary()

Parts = list[tuple[float, Field]]


def proxy_of(problem: Problem, snapshots: Snapshots) -> Problem:
    """Returns the proxy. Its f is a random combination of f, the initial data, coefficients and guess."""
    always = (problem.T or 1) * np.array(_ALWAYS)
    times = np.unique(np.concatenate([snapshots.times, snapshots.pulses.peaks, always])).tolist()
    # The same object, so that its search is not repeated.
    if (known := _PROXIES.get(problem)) and known[0] == times:
        return known[1]
    if takes_u(problem.f):
        sources = _nonlinear_parts(problem, snapshots, times)
    else:
        sources = _parts(problem.f, times, snapshots.scales[0])
    if problem.initial:
        sources += _parts(at_time(problem.initial, 0), times, typical_size(snapshots.initial_values))
    others = [item for term in problem.terms for item in term.fields().items()] + [("guess", problem.guess)]
    for name, field in others:
        sources += _varying_parts(problem, name, field, times) if field else []
    exterior = _parts(problem.g, times, snapshots.scales[1])
    f, g = _mixed(sources) if sources else 1, _mixed(exterior) if exterior else problem.g
    proxy = plain_problem(problem, f, g, spots=problem.spots, poles=problem.poles, sources=problem.sources)
    _PROXIES[problem] = times, proxy
    return proxy


def _nonlinear_parts(problem: Problem, snapshots: Snapshots, times: list[float]) -> Parts:
    typical, parts = Splitting(problem).typical_u, []
    size = typical_size(snapshots.initial_values if problem.initial else snapshots.g_values)
    for change in _CHANGES:
        # f need not be defined for every u.
        with suppress(InputError):
            parts += _varying_parts(problem, "f", source_at(problem, typical + change * size), times)
    return parts


def _varying_parts(problem: Problem, name: str, field: Field, times: list[float]) -> Parts:
    points = Side.of_f(problem).typical_points(_POINTS, np.random.default_rng(0))
    values = field_values(name, field, points, t=np.resize(times, len(points)))
    return _parts(field, times, typical_size(values))


def _parts(field: Field, times: list[float], scale: float) -> Parts:
    if isinstance(field, Constant):
        return []
    if not is_timed(field):
        return [(1 / scale, field)]
    # Early times count less, since data may be unbounded there.
    return [(np.sqrt(t / times[-1]) / scale, at_time(field, t)) for t in times]


def _mixed(parts: Parts) -> Field:
    if len(parts) == 1:
        return parts[0][1]
    # Unequal factors, so that no two parts cancel.
    scales, inner = zip(*parts, strict=True)
    return Mixture(tuple(np.random.default_rng(0).uniform(0.5, 1.5, len(parts)) * scales), inner)
