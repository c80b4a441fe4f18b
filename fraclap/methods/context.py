"""What the methods of one `solve` or `eigen` share: the walks, the stores, and the problem's symmetry."""

import math
import sys
import traceback
import warnings
from abc import ABC, abstractmethod
from collections.abc import Hashable
from copy import deepcopy
from itertools import takewhile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fraclap.accuracy.interval import ErrorEstimate
from fraclap.analysis.symmetry import Directions, Symmetry, all_directions, changes_at
from fraclap.checks import Array, power_of_two_below
from fraclap.errors import FraclapWarning
from fraclap.monitor import Monitor
from fraclap.numerics.streams import Purpose, stream_key
from fraclap.sampling.timed_walks import walks_for
from fraclap.sampling.walks import Walks
from fraclap.settings import Sampler
from fraclap.storage.keys import problem_key
from fraclap.storage.shards import ShardFolder, ShardStore
from fraclap.timing import clock

# The most directions that a network takes as inputs.
MOST_DIRECTIONS = 32
# The points of a pilot run that measures the variance, and its work in units of `step_cost`.
PILOT_POINTS, _PILOT_WORK = 128, 1.458e7
# A relative error whose bound is above this gets a warning.
_LARGE = 0.05


class LargeError(FraclapWarning):
    """A function whose error has a large bound, or none."""


class Request(NamedTuple):
    """The sizes and the tolerance of a round of samples, and its `seconds`. Sizes of None are chosen."""

    M: int | None
    P: int | None
    tolerance: float | None = None
    seconds: float = math.inf


class Context:
    """The state that the methods of one call share. `store` keeps the sampler's walks.

    `reference` keeps the default sampler's, which measure errors, so that a sampler's bias shows.
    """

    def __init__(self, walks: Walks, seed: int, monitor: Monitor, folder: Path | None) -> None:
        self.problem, self.walks, self.analysis = walks.problem, walks, walks.analysis
        self.seed, self.monitor, start = seed, monitor, clock()
        key = problem_key(walks.problem) if folder else None
        default = Sampler(threads=walks.sampler.threads, search=walks.sampler.search)
        self.store = ShardStore(walks, folder, key)
        self.reference = ShardStore(walks_for(walks.problem, default, walks.cluster), folder, key)
        self._planning = np.random.default_rng(stream_key(seed, Purpose.PLANNING, 0))
        self.symmetry = Symmetry(self.analysis)
        self._found = self.symmetry.directions(MOST_DIRECTIONS, self._planning)
        self._is_refuted = self._has_warned = False
        self.samples: dict[Hashable, Any] = {}
        """Each method's rounds, which several modules may share."""
        self.keeps_rows = False
        """Whether collocation keeps its matrices in memory, for other data."""
        self.seconds = clock() - start

    def directions(self, use_symmetry: bool = True) -> Directions:
        """Returns the directions on which u is taken to depend, besides the radius."""
        if use_symmetry and all(term.is_isotropic for term in self.problem.terms):
            return self._found
        return all_directions(self.problem.d, MOST_DIRECTIONS, deepcopy(self._planning))

    def extremes_refute(self, subspace: Array) -> bool:
        """Tells whether rotating the points where the walks met extreme f or g changes the data."""
        tail, rng = self.walks.tail, np.random.default_rng(stream_key(self.seed, Purpose.PLANNING, 9))
        extremes = [tail.sources.points, tail.location[None]]
        return changes_at(self.symmetry.data(subspace), subspace, extremes, rng)

    def drop_symmetry(self) -> None:
        self._found, self._is_refuted = self.directions(use_symmetry=False), True

    def with_refutation(self, reduction: str) -> str:
        return f"{reduction}: the targets refuted a symmetry" if self._is_refuted else reduction

    def warn_once(self, doubt: str | None = None, kind: type[Warning] = FraclapWarning) -> None:
        """Warns if the sampler's walks, or else the reference walks, have no error bar, or of this doubt."""
        doubt = self.walks.diagnosis or self.reference.walks.diagnosis or doubt
        if doubt and not self._has_warned:
            self._has_warned = True
            warnings.warn(doubt, kind, stacklevel=_callers_level())

    def warn_if_large(self, error: ErrorEstimate, subject: str, advice: str) -> None:
        """Warns if the bound of a result's error is large or infinite, unless a cause has been named."""
        if not error.high <= _LARGE:
            bound = f"may be as high as {error.high:.0%}" if error.high < math.inf else "has no bound"
            self.warn_once(f"the relative L2 error of {subject} {bound}. {advice}", LargeError)


class Samples(ABC):
    """A method's rounds of samples, with the `seconds` that they took and the `store` that keeps them."""

    store: ShardFolder

    def __init__(self, context: Context) -> None:
        self.context, self.problem, self.seed = context, context.problem, context.seed
        self.round_count, self.seconds, self.request = 0, context.seconds, Request(0, 0)

    def serve(self, request: Request) -> None:
        """Adds a round, unless this very request has had one."""
        if request is not self.request:
            start = clock()
            self._add_round(request)
            self.request, self.round_count = request, self.round_count + 1
            self.seconds += clock() - start

    def error_keys(self, n: int) -> list[int]:
        """Returns the keys for the points and for the walks of an error estimate at n points."""
        return [stream_key(self.seed, Purpose.ASSESSMENT, self.round_count, n, use) for use in (0, 1)]

    @abstractmethod
    def _add_round(self, request: Request) -> None: ...


def _callers_level() -> int:
    """Returns the `stacklevel` that, in the function which asks, points at the code that called fraclap."""
    modules = [frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_stack(sys._getframe(1))]
    is_inner = (name.startswith(("fraclap.", "contextlib", "pytorch_lightning.")) for name in modules)
    return 1 + sum(takewhile(bool, is_inner))


def pilot_walks(walks: Walks) -> int:
    """Returns the walks a point that measure the variance. Short Sobol runs would overstate it."""
    work = walks.step_cost + walks.analysis.extra_work(1)
    return power_of_two_below(np.clip(_PILOT_WORK / (PILOT_POINTS * work), 16, 4096))
