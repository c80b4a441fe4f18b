"""Records which rows of the matrices are in a `targets` folder, so that a solve for other data can use them.

A record is JSON. Format 1 holds `format`, the `basis`, the rules' `sizes`, `P`, the relative `residual` of
the problem that assembled the rows, a digest of those four (`check`), and the two that name the `rows`.
Its folder is named by the equation's left side and the settings, and its file by the problem that it served.
"""

import json
import math
from contextlib import closing, suppress
from pathlib import Path
from typing import NamedTuple

from fraclap.bases.basis import Basis
from fraclap.checks import Array
from fraclap.errors import InputError
from fraclap.files.atomic import atomic_write
from fraclap.geometry.domain import Domain
from fraclap.methods.collocation import reuse
from fraclap.methods.collocation.assembly import MissingRows
from fraclap.methods.collocation.rounds import FINAL, CollocationRounds
from fraclap.methods.context import Request
from fraclap.networks.expansion import ExpansionNetwork
from fraclap.operators.quadrature import RuleSizes
from fraclap.sampling.rules import RULE_REVISION
from fraclap.storage import LAYOUTS_FOLDER
from fraclap.storage.digests import digest
from fraclap.storage.keys import Key

LAYOUT_FORMAT = 1


class Layout(NamedTuple):
    basis: Basis
    sizes: RuleSizes
    P: int
    rows: Key
    residual: float


def read_layout(path: Path, domain: Domain) -> Layout | None:
    """Returns a record, or None if it is damaged or newer. The rows are then assembled anew."""
    with suppress(OSError, LookupError, TypeError, ValueError, AttributeError, RecursionError):
        stored = json.loads(path.read_bytes())
        if stored["format"] == LAYOUT_FORMAT and math.isfinite(stored["residual"]):
            basis = ExpansionNetwork.from_shape(domain, stored["basis"]).basis
            sizes = RuleSizes(**{name: int(count) for name, count in stored["sizes"].items()})
            if stored["check"] == digest(basis.description(), vars(sizes), stored["P"], stored["residual"]):
                return Layout(basis, sizes, stored["P"], Key(*stored["rows"]), stored["residual"])
    return None


def write_layout(path: Path, layout: Layout) -> None:
    content = [layout.basis.description(), vars(layout.sizes), layout.P, layout.residual]
    stored = dict(zip(("basis", "sizes", "P", "residual"), content, strict=True))
    path.parent.mkdir(parents=True, exist_ok=True)
    with atomic_write(path) as file:
        file.write(
            json.dumps(
                {"format": LAYOUT_FORMAT, **stored, "rows": layout.rows, "check": digest(*content)}
            ).encode()
        )


class StoredLayouts:
    """The records that may serve the first of some rounds, which have a `targets` folder."""

    def __init__(self, rounds: CollocationRounds, request: Request) -> None:
        store, self._rounds, self._request = rounds.context.store, rounds, request
        assert store.folder and store.problem_key
        stated = reuse.left_side(rounds.problem), reuse.kind_of(rounds), rounds.seed, request.M, request.P
        name = f"{digest(store.problem_key.current, rounds.subspace)}.json"
        self._path = store.folder / LAYOUTS_FOLDER / digest(RULE_REVISION, *stated) / name
        self.used: Layout | None = None

    def serve(self) -> bool:
        """Makes the `latest` round of another problem's rows, and tells whether these resolve this one.

        A problem that was solved before takes the rows that it took then, and any other the newest.
        """
        rounds = self._rounds
        paths = [self._path] if self._path.exists() else self._path.parent.glob("*.json")
        newest = max(paths, key=lambda path: path.stat().st_mtime_ns, default=None)
        if not (layout := newest and read_layout(newest, rounds.problem.domain)):
            return False
        if rounds.context.analysis.roughness or layout.rows == self._identity(layout.basis, layout.sizes):
            return False
        before = rounds.subspace, rounds.form.grid, rounds.store.reused
        with suppress(MissingRows, InputError):
            if reuse.adopts(rounds, layout.basis) and self._resolves(layout):
                self.used = layout
                return True
        rounds.subspace, rounds.form.grid, rounds.store.reused = before
        return False

    def record(self, weights: Array) -> None:
        """Writes which rows gave the first round these coefficients."""
        rounds, found = self._rounds, self._rounds.latest
        if rounds.round_count == 1 and found.unseen is None:
            rows = self._identity(found.basis, found.sizes)
            own = Layout(found.basis, found.sizes, found.P, rows, reuse.residual_of(rounds, weights))
            write_layout(self._path, self.used or own)

    def _identity(self, basis: Basis, sizes: RuleSizes) -> Key:
        rounds = self._rounds
        return rounds.store.identity(basis, sizes, rounds.key(FINAL, 1, back=rounds.round_count))

    def _resolves(self, layout: Layout) -> bool:
        rounds, basis = self._rounds, layout.basis
        points, rng = rounds.points(basis, layout.P, FINAL)
        sizes = reuse.sizes_for(rounds, self._request, basis, layout.sizes, layout.residual)
        data = reuse.integrated_data(rounds, basis, sizes, points)
        with closing(rounds.store.rows_of(layout.rows, basis, points)) as shards:
            blocks = reuse.with_data(rounds.blocks(basis, points, shards), data)
            rounds.latest = rounds.filled(basis, sizes, layout.P, blocks, rng, has_subsamples=True)
        weights, allowed = rounds.latest.system.solved(), reuse.WORSE_WITH_DATA * layout.residual
        return weights is not None and reuse.is_accurate(rounds, self._request, weights, allowed)
