"""Reads outlines from files, WKT and shapely's objects, and assembles them into polygons with holes."""

import json
import os
import re
import warnings
from typing import Any

import numpy as np
import shapely

from fraclap.checks import Array, describe_point
from fraclap.errors import FraclapWarning, InputError
from fraclap.files.features import shapes_in_geojson, shapes_in_wkt, without_comments
from fraclap.files.formats import WKT_START, format_of, opened
from fraclap.files.grids.flat import flat_shapes
from fraclap.files.grids.reading import read_grid
from fraclap.files.grids.selection import Choice
from fraclap.files.points import load_points
from fraclap.files.text import TableError, decoded, decoded_lines
from fraclap.files.vertex_lists import read_pieces

Part = list[Array]
"""An outline, and then its holes."""

# The share of the area that trimming may cut off. A cusp whose sides meet by rounding loses far less.
_NEGLIGIBLE = 1e-3


def read_outline(source: Any, group: Choice = None) -> list[Part]:
    """Returns the polygons of a file, of WKT or of an object. Only a mesh's file has groups."""
    if isinstance(source, os.PathLike) or (isinstance(source, str) and not re.search(WKT_START, source)):
        return _of_file(source, group)
    if group is not None:
        raise InputError(f"group={group!r} picks a part of a mesh, so vertices must be the path of its file")
    try:
        return _parts_of_shapes(
            list(shapes_in_wkt(source) if isinstance(source, str) else shapes_in_geojson(source))
        )
    except TableError as error:
        raise InputError(f"the outline{error}") from None


def _of_file(path: str | os.PathLike[str], group: Choice) -> list[Part]:
    with opened(path, "the outline") as file:
        is_array = file.peek(8).startswith(np.lib.format.MAGIC_PREFIX)
        format_name = None if is_array else format_of(file)
        if format_name not in (None, "WKT", "GeoJSON"):
            shapes = flat_shapes(read_grid(file, format_name), group)
            return _parts_of_shapes(shapes) if isinstance(shapes, list) else _parts_of_pieces([shapes])
        if group is not None:
            raise TableError("this file is no mesh, so it has no groups: leave group unset")
        if is_array:
            return _parts_of_pieces([load_points(path, 2)])
        if format_name == "GeoJSON":
            try:
                return _parts_of_shapes(list(shapes_in_geojson(json.loads(decoded(file.read())))))
            except json.JSONDecodeError as error:
                raise TableError(f"this is not whole JSON ({error.msg})", error.lineno) from None
        # A polygon may be longer than any line of a table.
        lines = [decoded(file.read())] if format_name else list(decoded_lines(file))
        text = without_comments("".join(lines))
        if format_name or re.search(WKT_START, text):
            return _parts_of_shapes(list(shapes_in_wkt(text)))
        return _parts_of_pieces(read_pieces(lines))


def _parts_of_pieces(pieces: list[Array]) -> list[Part]:
    """Returns the polygons that runs of vertices bound, as rings of their own or as stretches of one."""
    closed = _closed_rings(np.vstack(pieces))
    is_explicit = all((ring[0] == ring[-1]).all() for ring in closed)
    pieces = closed if is_explicit else [ring for piece in pieces for ring in _closed_rings(piece)]
    if len(pieces) == 1:
        return [[_trimmed(pieces[0])]]
    if len(pieces) == 2 and _are_two_sides(*pieces):
        return [[_trimmed(np.vstack([pieces[0][::-1], pieces[1]]))]]
    whole = np.vstack(pieces)
    links = [np.linalg.norm(a[-1] - b[0]) for a, b in zip(pieces, pieces[1:] + pieces[:1], strict=True)]
    gaps = [np.linalg.norm(piece[-1] - piece[0]) for piece in pieces]
    if min(map(len, pieces)) < 3 or (min(links) == 0 and max(gaps) > 0):
        return [[_trimmed(whole)]]
    rings = [shapely.Polygon(_trimmed(piece)) for piece in pieces]
    is_one = max(gaps) > 0 and shapely.Polygon(whole).is_valid
    if is_one and not all(ring.is_valid for ring in rings):
        return [[whole]]
    if is_one and not any(a.contains_properly(b) for a in rings for b in rings):
        is_one = sum(links) < 2 * sum(gaps)
        if sum(gaps) / 2 < sum(links) < 4 * sum(gaps):
            found = "one ring" if is_one else f"{len(rings)} rings"
            message = f"the vertices are taken as {found}. To be sure, end each ring with its first vertex"
            warnings.warn(message, FraclapWarning, stacklevel=2)
        if is_one:
            return [[whole]]
    return _parts(_nested(rings))


def _parts_of_shapes(shapes: Any) -> list[Part]:
    """Returns the union of shapely's polygons, or if there are none, what the closed lines bound."""
    flat = shapely.get_parts(shapes)
    while (shapely.get_type_id(flat) > shapely.GeometryType.POLYGON).any():
        flat = shapely.get_parts(flat)
    flat = shapely.force_2d(flat[~shapely.is_empty(flat)])
    if not np.isfinite(shapely.get_coordinates(flat)).all():
        raise TableError("a vertex is not finite")
    dimensions = shapely.get_dimensions(flat)
    lines = flat[dimensions == 1]
    if len(areas := flat[dimensions == 2]):
        whole = _union([_valid(area) for area in areas])
        if len(lines):
            _check_lines_beside(areas, lines)
        return _parts(whole)
    if not len(lines):
        raise TableError("found no polygon and no closed line")
    chains = shapely.get_parts(shapely.line_merge(shapely.multilinestrings(lines)))
    for chain in chains:
        if len(chains) > 1 and not chain.is_closed:
            where = describe_point(np.array(chain.coords[0]))
            raise TableError(f"the lines do not form rings: one ends or branches at {where}")
    if min(len(chain.coords) for chain in chains) < 3:
        raise TableError("an outline needs at least 3 different vertices")
    return _parts(_nested([shapely.Polygon(chain.coords) for chain in chains]))


def _check_lines_beside(areas: Any, lines: Any) -> None:
    """Refuses lines that bound an area of their own, which may be a part or a hole, and notes the others."""
    own = lines[~shapely.covered_by(lines, shapely.union_all(shapely.boundary(areas)))]
    if rings := list(shapely.polygonize([shapely.union_all(own)]).geoms):
        where = describe_point(np.array(rings[0].exterior.coords[0]))
        raise TableError(
            f"beside the polygons, a closed LineString through {where} may be a part or a hole. "
            "Make it a polygon or a polygon's hole, or remove it"
        )
    if len(own):
        message = f"beside the polygons, {len(own)} open LineString(s) are left out of the outline"
        warnings.warn(message, FraclapWarning, stacklevel=2)


def _closed_rings(piece: Array) -> list[Array]:
    """Returns the run of vertices, split wherever it comes back to its start and another ring follows."""
    rings: list[Array] = []
    start = 0
    while True:
        returns = np.flatnonzero((piece[start + 3 : -3] == piece[start]).all(axis=1))
        if not len(returns):
            return [*rings, piece[start:]]
        rings.append(piece[start : start + returns[0] + 4])
        start += returns[0] + 4


def _are_two_sides(upper: Array, lower: Array) -> bool:
    """Tells whether two runs are an airfoil's sides, both from the leading edge, as in Lednicer's layout."""
    if min(len(upper), len(lower)) < 2:
        return False
    chord = np.ptp(upper[:, 0])
    run_back = all(side[-1, 0] - side[0, 0] > 0.9 * chord for side in (upper, lower))
    return run_back and bool(np.linalg.norm(upper[0] - lower[0]) < 0.02 * chord)


def _trimmed(ring: Array) -> Array:
    """Returns the ring without the specks where a cusp's sides meet. Worse crossings are refused later."""
    if len(np.unique(ring, axis=0)) < 3 or (shape := shapely.Polygon(ring)).is_valid:
        return ring
    pieces = shapely.get_parts(shapely.make_valid(shape, method="structure", keep_collapsed=False))
    areas = shapely.area(pieces)
    if not areas.sum() or areas.max() < (1 - _NEGLIGIBLE) * areas.sum() or pieces[areas.argmax()].interiors:
        return ring
    kept = pieces[areas.argmax()]
    if shapely.hausdorff_distance(kept, shape) > 0.1 * np.ptp(ring, axis=0).max():
        return ring
    message = f"the outline meets itself, so a speck of it is cut off ({shapely.is_valid_reason(shape)})"
    warnings.warn(message, FraclapWarning, stacklevel=2)
    return np.array(kept.exterior.coords)


def _valid(shape: Any) -> Any:
    if not shape.is_valid:
        raise TableError(f"an outline crosses or touches itself ({shapely.is_valid_reason(shape)})")
    return shape


def _union(shapes: list[Any]) -> Any:
    return shapes[0] if len(shapes) == 1 else shapely.union_all(shapes)


def _nested(rings: list[Any]) -> Any:
    """Returns the area that rings bound: a ring inside another is a hole, and one in a hole an island."""
    inner, outer = shapely.STRtree([_valid(ring) for ring in rings]).query(rings, "within")
    areas = shapely.area(rings)
    depths = np.bincount(inner[areas[inner] < areas[outer]], minlength=len(rings))
    whole = None
    for depth in range(depths.max() + 1):
        layer = _union([ring for ring, own in zip(rings, depths, strict=True) if own == depth])
        whole = layer if whole is None else whole - layer if depth % 2 else whole | layer
    return whole


def _parts(shape: Any) -> list[Part]:
    return [[np.array(ring.coords) for ring in shapely.get_rings(part)] for part in shapely.get_parts(shape)]
