"""Estimates u at many points in pieces, so that an interrupted estimate loses only the piece in hand.

The cut into pieces depends on counts alone. So a resumed estimate gives the numbers of an uninterrupted one.
"""

import hashlib
import re
import time
import warnings
from collections import defaultdict
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import fraclap
from fraclap.checks import Array
from fraclap.errors import FraclapWarning
from fraclap.experiment.configs.plan import Plan
from fraclap.experiment.configs.schema import TRANSPORT
from fraclap.experiment.folders.pieces import Piece, Pieces
from fraclap.monitor import Monitor
from fraclap.problems.queries import NothingInside
from fraclap.settings import DEFAULT_WALKS
from fraclap.storage import SOLUTION_FILE
from fraclap.storage.digests import digest
from fraclap.storage.keys import problem_digest

WALKS_A_PIECE = 2**24
"""The size of a piece: 32 of the longest Sobol nets, so that splitting a larger M costs no accuracy."""


class Estimation(Monitor):
    """An estimate at `total` points, which arrive in chunks. It shows their progress as one bar."""

    def __init__(
        self,
        plan: Plan,
        total: int,
        snap: float,
        seconds: float | None,
        guide: Path | None,
        display: Monitor,
        gradient: bool = False,
    ) -> None:
        config, self._started = plan.config, time.perf_counter()
        self._problem, self._total, self._seconds, self._display = plan.problem, total, seconds, display
        M, tolerance = config["M"] or DEFAULT_WALKS, config["tolerance"]
        # A tolerance is judged on all of a point's walks, so they stay in one piece.
        self._parts = 1 if tolerance else max(M // WALKS_A_PIECE, 1)
        # Sobol points meet a tolerance in roughly tolerance^−1.5 walks. The cap is for quadrature rules.
        work = max(M, max(tolerance, 1e-4) ** (-2 if gradient else -1.5)) if tolerance else M
        self._points_a_piece = max(int(WALKS_A_PIECE / (work * max(plan.problem.d // 8, 1))), 1)
        shaping = {"M": -(-M // self._parts), "seed": config["seed"], "tolerance": tolerance, "snap": snap}
        shaping["method"] = config["method"]
        # Only if it is set, so that the pieces of earlier releases stay of use.
        shaping |= {"gradient": True} if gradient else {}
        self._columns = 1 + plan.problem.d * gradient
        self._options: dict[str, Any] = shaping | {"sampler": plan.sampler, "monitor": self}
        guide_digest = None
        if guide:
            self._options["guide"] = fraclap.load(guide, domain=plan.problem.domain)
            file = guide / SOLUTION_FILE if guide.is_dir() else guide
            guide_digest = hashlib.sha256(file.read_bytes()).hexdigest()
        # Earlier releases lacked these keys, and their pieces stay of use.
        stated = {k: v for k, v in config["problem"].items() if k not in TRANSPORT or v != TRANSPORT[k]}
        self.settings = digest(
            problem_digest(plan.problem),
            [stated, config["domain"]],
            [shaping, seconds, guide_digest, asdict(replace(plan.sampler, threads=None))],
        )
        self.points, self.walks, self.largest_error = 0, 0, 0.0
        self._done, self._in_hand, self._has_walked = 0.0, 0.0, False
        self._warnings: dict[str, set[str]] = defaultdict(set)

    def chunk(self, points: Array, t: Array | None, pieces: Pieces, cluster: Any) -> list[Array]:
        """Returns u and its standard error at the next points, and then those of the gradient, if any."""
        value, stderr = np.empty((2, len(points), self._columns))
        # All the times at one point go into one piece, where they share their walks.
        places = np.arange(len(points)) if t is None else np.unique(points, axis=0, return_inverse=True)[1]
        numbers = places.ravel() // self._points_a_piece
        for number in np.unique(numbers):
            rows, parts = np.flatnonzero(numbers == number), []
            self._in_hand = len(rows) / self._parts
            for part in range(self._parts):
                # No file has 2⁴⁰ points, so each part draws walks of its own.
                given = points[rows], None if t is None else t[rows], (part << 40) + self.points
                parts.append(pieces.get(digest(self.settings, *given), partial(self._walk, *given, cluster)))
                self._warn(parts[-1].warnings)
                self.progress("Sampling", 1, 1)
                self._done += self._in_hand
            value[rows], stderr[rows] = (each.reshape(len(rows), -1) for each in _mean_of(parts))
            self.points += len(rows)
            self.walks += sum(part.walks for part in parts)
        self.largest_error = max(self.largest_error, stderr[~np.isnan(value)].max(initial=0))
        return [value[:, 0], stderr[:, 0], value[:, 1:], stderr[:, 1:]]

    def count_other_warnings(self) -> None:
        """Says how many warnings were not shown, since they differ from an earlier one only in numbers."""
        if others := sum(len(alike) - 1 for alike in self._warnings.values()):
            text = f"other points gave {others:,} more such warnings: see the column stderr"
            warnings.warn(text, FraclapWarning, stacklevel=2)

    def progress(self, stage: str, done: float, total: float) -> None:
        self._display.progress(stage, self._done + self._in_hand * done / max(total, 1e-300), self._total)

    def forecast(self, error: float, seconds: float) -> None:
        # Only the first piece gives a forecast, for all: each would add lines of its own.
        if not self._has_walked:
            self._display.forecast(error, seconds / self._share_of_rest)

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._started

    @property
    def _share_of_rest(self) -> float:
        return self._in_hand / (self._total - self._done)

    def _walk(self, points: Array, t: Array | None, first_index: int, cluster: Any) -> Piece:
        limit = self._seconds and max(self._seconds - self.seconds, 1e-3) * self._share_of_rest
        with warnings.catch_warnings(record=True) as caught:
            # Only the whole file can be said to lie outside.
            warnings.simplefilter("ignore", NothingInside)
            result = fraclap.estimate(
                self._problem,
                points,
                t=t,
                time_limit=limit,
                cluster=cluster,
                first_index=first_index,
                **self._options,
            )
        self._has_walked = True
        texts = [str(each.message) for each in caught if issubclass(each.category, FraclapWarning)]
        value, stderr = result.value, result.stderr
        if result.gradient is not None and result.gradient_stderr is not None:
            value = np.column_stack([value, result.gradient])
            stderr = np.column_stack([stderr, result.gradient_stderr])
        return Piece(value, stderr, int(result.walks.sum()), texts)

    def _warn(self, texts: list[str]) -> None:
        for text in texts:
            alike = self._warnings[re.sub(r"\(.*?\)|\d[\d.,e+-]*", "", text)]
            if not alike:
                warnings.warn(text, FraclapWarning, stacklevel=2)
            alike.add(text)


def _mean_of(parts: list[Piece]) -> tuple[Array, Array]:
    """Returns the mean of independent estimates of equal size, and its standard error."""
    if len(parts) == 1:
        return parts[0].value, parts[0].stderr
    value, errors = np.mean([part.value for part in parts], axis=0), [part.stderr for part in parts]
    # An error this small is the bias of a quadrature rule, which averaging does not lower.
    bias = np.fmin(np.min(errors, axis=0), 1e-10 * np.abs(value))
    return value, np.maximum(np.hypot.reduce(errors, axis=0) / len(parts), bias)
