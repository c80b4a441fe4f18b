"""Reads an outline from a file, from WKT, or from an object of shapely or GeoPandas."""

import json
import os
import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import shapely

from fraclap.errors import InputError
from fraclap.files.formats import WKT_START, format_of, opened
from fraclap.files.grids.reading import read_grid
from fraclap.files.outlines.assembly import Part, parts_of_grid, parts_of_pieces, parts_of_shapes
from fraclap.files.outlines.vertex_lists import read_pieces
from fraclap.files.points import load_points
from fraclap.files.text import TableError, decoded, decoded_lines

_MEMBERS = ("features", "geometries")


def read_outline(source: Any) -> list[Part]:
    if isinstance(source, os.PathLike) or (isinstance(source, str) and not re.search(WKT_START, source)):
        return _of_file(source)
    try:
        return parts_of_shapes(list(_of_wkt(source) if isinstance(source, str) else _of_geojson(source)))
    except TableError as error:
        raise InputError(f"the outline{error}") from None


def _of_file(path: str | os.PathLike[str]) -> list[Part]:
    with opened(path, "the outline") as file:
        if file.peek(8).startswith(np.lib.format.MAGIC_PREFIX):
            return parts_of_pieces([load_points(path, 2)])
        format_name = format_of(file)
        if format_name == "GeoJSON":
            try:
                return parts_of_shapes(list(_of_geojson(json.loads(decoded(file.read())))))
            except json.JSONDecodeError as error:
                raise TableError(f"this is not whole JSON ({error.msg})", error.lineno) from None
        if format_name not in (None, "WKT"):
            return parts_of_grid(read_grid(file, format_name))
        lines = list(decoded_lines(file))
        if format_name or re.search(WKT_START, "".join(lines)):
            return parts_of_shapes(list(_of_wkt("".join(lines))))
        return parts_of_pieces(read_pieces(lines))


def _of_geojson(node: Any) -> Iterator[Any]:
    node = getattr(node, "__geo_interface__", node)
    if not (isinstance(node, Mapping) and "type" in node):
        raise TableError("this is not GeoJSON: an object lacks its type")
    if node["type"] == "Topology":
        raise TableError("this is TopoJSON, a format that is not read. Convert it to GeoJSON")
    if "coordinates" not in node:
        for member in filter(
            None, [node.get("geometry"), *(each for key in _MEMBERS for each in node.get(key) or ())]
        ):
            yield from _of_geojson(member)
        return
    try:
        yield shapely.geometry.shape(node)
    except (ValueError, TypeError, LookupError, AttributeError, shapely.errors.ShapelyError) as error:
        raise TableError(f"a shape of type {str(node['type'])[:40]!r} is damaged ({error})") from None


def _of_wkt(text: str) -> Iterator[Any]:
    """Finds each shape by its brackets, so that it may stand in a collection, or in a column of a table."""
    for start in re.finditer(WKT_START, text):
        depth, end = 0, len(text)
        for bracket in re.compile(r"[()]").finditer(text, start.end()):
            depth += 1 if bracket[0] == "(" else -1
            if not depth:
                end = bracket.end()
                break
        try:
            yield shapely.from_wkt(text[start.start() : end])
        except shapely.errors.ShapelyError as error:
            raise TableError(
                f"this WKT is damaged ({str(error).strip()})", text.count("\n", 0, start.start()) + 1
            ) from None
