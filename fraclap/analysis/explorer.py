"""Searches one field for its excess: at declared places, from a pilot sample's outliers, and on lattices."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from fraclap.analysis.band import LEVELS, band_of, pilot
from fraclap.analysis.cells import Cells
from fraclap.analysis.constituents import density_on
from fraclap.analysis.excess import Excess, Part
from fraclap.analysis.lattice import MOST_DIMENSIONS, Hits, Scan, blocks_for
from fraclap.analysis.maxima import Singularity, core_radius, maximise, singularity_at
from fraclap.analysis.shells import Shells
from fraclap.analysis.sides import Side
from fraclap.checks import Array
from fraclap.geometry.domain import unmet_constituents
from fraclap.problems.places import Pole, Spot
from fraclap.screen import is_watched, tell
from fraclap.timing import clock

# A local maximisation takes some thousands of values. Peaks beyond these counts are left to the cells.
_ASCENTS_A_STAGE, _MOST_ASCENTS = 6, 24
# A hit (a point with an excess) is explained if the density's height there is at least this share of it.
_EXPLAINED = 0.25
# By dimension: the boundary points that find a target of 1e-3 of the width in the plane, and 1e-2 in space.
_BOUNDARY_POINTS, _BOUNDARY_POINT_COST = {1: 64, 2: 2**16, 3: 2**18}, 100
_NEGLIGIBLE = 1e-9  # A hit with less than this share of the excess's mass cannot move u.
# The points read in each hole and part, and the share of hits from which the excess counts as filling it.
_VISITS, _FILLED = 256, 0.1
_CHEAP = 150  # Nanoseconds. A much costlier field probably holds the GIL, so threads will not help.


class Explorer:
    """Builds the importance density of one field's excess, and lists the `singularities` that it meets."""

    def __init__(self, side: Side, grows: bool, margin: float) -> None:
        self.side, domain, rng = side, side.domain, np.random.default_rng(0)
        self._points, self._values = pilot(side, rng)
        self.band = band_of(side, self._values, grows, margin, rng)
        self.singularities: list[Singularity] = []
        self.is_scanned = False
        self.unreached: Array | None = None
        """A point of an excess that fills a hole or a part, and that no density covers."""
        self._parts: list[Part] = []
        self._maxima: list[Array] = []
        reach = domain.size * (1.0625 if side.is_inside else 2.0 ** (LEVELS + 1))
        # Off centre, so that the domain's middle is not a corner of cells at every scale.
        self._cells = (
            Cells(domain.midpoint - 0.97 * reach, 2 * reach) if domain.d <= MOST_DIMENSIONS else None
        )

    def excess(self) -> Excess | None:
        cells = [self._cells] if self._cells and len(self._cells.leaves) else []
        parts = [*self._parts, *cells]
        return Excess(self.band, parts) if parts else None

    def add_pole(self, pole: Pole) -> None:
        """Adds shells about a declared pole. Its order is measured, since the core's mass depends on it."""
        measured = singularity_at(self._height, pole.location, self.side.domain)
        self._maxima.append(pole.location)
        self._add_singularity(measured or Singularity(pole.location, 0.0, 0.0, False))

    def add_spot(self, spot: Spot) -> None:
        self._add_shells(spot.location, 1.5 * spot.radius, 0.0)

    def follow_pilot(self) -> None:
        excess = self.band.excess(self._values, self._points)
        spacing = self.side.domain.size * max(len(excess), 1) ** (-1 / self.side.domain.d)
        self._cover(
            Hits(self._points[excess != 0], excess[excess != 0], np.full(np.count_nonzero(excess), spacing))
        )

    def visit_constituents(self) -> None:
        """Reads the field in the domain's holes and parts, however small, and covers what is new there."""
        side, count = self.side, int(np.clip(len(self._points) // 8, 16, _VISITS))
        for shape, points in unmet_constituents(side.domain, self._points, count):
            excess = self.band.excess(side.values(points), points)
            spacing = np.full(np.count_nonzero(excess), 2 * shape.size * count ** (-1 / shape.d))
            hits = Hits(points[excess != 0], excess[excess != 0], spacing)
            new = hits.points[self._unexplained(hits, self._heights(hits), np.arange(len(spacing)))]
            if self._cells or len(new) < _FILLED * count:
                self._cover(hits)
            elif part := density_on(shape, side, self.band, new, self._log_left_to_shells):
                self._parts.append(part)
            else:
                self.unreached = new[0]

    def scan(self, spots: Sequence[Spot], budget: float, mapper: Callable[..., Iterator[Any]]) -> None:
        """Reads the field on as many ever finer lattices as the `budget` of nominal nanoseconds allows."""
        side = self.side
        if not len(self._points) or 100 * side.cost > budget:
            return
        # The first stage reads up to some 20,000 points.
        thinning = 2 ** int(np.ceil(np.log2(max(4e4 * side.cost / budget, 1)) / side.domain.d))
        blocks = blocks_for(side, [(spot.location, spot.radius) for spot in spots], thinning)
        scan = Scan(side, self.band, blocks, mapper if side.cost < 4 * _CHEAP else map)
        started = clock()
        while not scan.is_finished:
            if clock() > started + 5 and is_watched():
                tell(
                    f"{side.name} is slow, and the search for narrow features goes on: search=False skips it."
                )
                started = math.inf
            # Once a feature is found there may be more, so the budget is raised.
            if scan.cost_after_next() > budget * (2 if scan.cost < _CHEAP else 1) * (
                4 if self.excess() else 1
            ):
                break
            self._cover(scan.next_stage())
        self.is_scanned = scan.points_read > 50 * len(self._points)

    def scan_boundary(self, budget: float) -> None:
        """Reads g just outside the boundary, where a small target matters most, at ever more points."""
        side, domain, rng = self.side, self.side.domain, np.random.default_rng(0)
        count, cost = 64, side.cost + _BOUNDARY_POINT_COST + 6 * domain.query_cost
        # As many points as the pilot sample had, up to 1024, are read whatever the budget.
        while count <= _BOUNDARY_POINTS[domain.d] and (
            count <= min(len(self._points), 1024) or count * cost < budget
        ):
            spacing = 4 * domain.size * count ** (-1 / max(domain.d - 1, 1))
            offsets = min(spacing, 1e-3 * domain.size) * rng.standard_normal((count, domain.d))
            points = domain.sample_boundary(count, rng) + offsets
            excess = self.band.excess(side.values(points), points)
            self._cover(
                Hits(points[excess != 0], excess[excess != 0], np.full(np.count_nonzero(excess), spacing / 4))
            )
            count *= 4

    def _cover(self, hits: Hits) -> None:
        """Maximises locally from the highest unexplained hits, and covers the remaining ones with cells."""
        d, heights = self.side.domain.d, self._heights(hits)
        rows = self._unexplained(hits, heights, np.argsort(-heights, kind="stable"))
        waiting = rows
        for _ in range(_ASCENTS_A_STAGE):
            if not len(waiting) or len(self._maxima) >= _MOST_ASCENTS:
                break
            start, spacing = hits.points[waiting[0]], hits.spacing[waiting[0]]
            self._ascend_from(start, spacing)
            waiting = waiting[np.linalg.norm(hits.points[waiting] - start, axis=1) > 3 * spacing]
            waiting = (
                self._unexplained(hits, heights, waiting) if d > MOST_DIMENSIONS or self._parts else waiting
            )
        rows = self._unexplained(hits, heights, rows)
        if self._cells and len(rows):
            self._cells.cover(hits.points[rows], heights[rows], hits.spacing[rows], self._left_to_cells)

    def _heights(self, hits: Hits) -> Array:
        return np.minimum(np.abs(hits.excess), 1e300) * np.exp(self.side.log_influence(hits.points))

    def _unexplained(self, hits: Hits, heights: Array, rows: np.ndarray) -> np.ndarray:
        rows = rows[heights[rows] > 0]
        if (excess := self.excess()) is None:
            return rows
        log_shares = np.log(heights[rows]) - excess.log_mass
        is_higher = log_shares + np.log(_EXPLAINED) > excess.log_density(hits.points[rows])
        matters = log_shares + self.side.domain.d * np.log(hits.spacing[rows]) > np.log(_NEGLIGIBLE)
        # Where there is no density at all, even a faint hit may be the foot of another peak.
        return rows[is_higher & (matters | (excess.log_density(hits.points[rows]) == -np.inf))]

    def _ascend_from(self, start: Array, spacing: float) -> None:
        domain = self.side.domain
        peak, top = maximise(self._height, start, spacing / 2, domain.resolution / 64)
        is_known = any(np.linalg.norm(peak - other) < 1e-6 * domain.size for other in self._maxima)
        self._maxima.append(peak)
        if is_known:
            return
        if singularity := singularity_at(self._height, peak, domain):
            self._add_singularity(singularity)
        elif domain.d > MOST_DIMENSIONS or top > 10 * self._height(start[None])[0]:
            distance = float(np.linalg.norm(peak - start))
            self._add_shells(peak, 2 * (distance + (spacing if self._cells else domain.size)), 0.0)

    def _add_singularity(self, singularity: Singularity) -> None:
        domain = self.side.domain
        self.singularities.append(singularity)
        if not self.side.is_inside:
            # Only a declared pole of g is integrated, so this one is left to the walks, with a warning.
            self.side.skipped.append((singularity.location, 0.05 * domain.size))
        elif not singularity.is_ridge and singularity.order < domain.d:
            self._add_shells(
                singularity.location, float(np.linalg.norm(domain.upper - domain.lower)), singularity.order
            )

    def _add_shells(self, centre: Array, radius: float, order: float) -> None:
        core = min(core_radius(centre, self.side.domain.d if order else 0, self.side.domain), radius / 1e3)
        shells = Shells(centre, radius, order, core, self._log_left_to_shells)
        if not shells.is_empty:
            self._parts.append(shells)

    def _height(self, points: Array) -> Array:
        return np.abs(self.band.excess(self.side.values(points), points))

    def _log_left_to_shells(self, points: Array) -> Array:
        """Returns the logarithm of the excess, times its influence, where no shells explain it."""
        with np.errstate(divide="ignore"):
            log_heights = np.log(np.minimum(self._height(points), 1e300)) + self.side.log_influence(points)
        for part in self._parts:
            log_heights[part.log_height(points) > log_heights + np.log(_EXPLAINED)] = -np.inf
        return log_heights

    def _left_to_cells(self, points: Array) -> Array:
        return np.exp(self._log_left_to_shells(points))
