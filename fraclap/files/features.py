"""WKT and GeoJSON as shapely's objects. A geometry that is not read is refused by name, never skipped."""

import re
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import shapely

from fraclap.errors import FraclapWarning
from fraclap.files.text import TableError

# The kinds of WKT that are read, each as the one that GEOS has for it.
_KINDS = {kind: kind for kind in ("POLYGON", "MULTIPOLYGON", "LINESTRING", "MULTILINESTRING", "LINEARRING")}
_KINDS |= {"TRIANGLE": "POLYGON", "CURVEPOLYGON": "POLYGON", "MULTICURVE": "MULTILINESTRING"}
_KINDS |= dict.fromkeys(["TIN", "POLYHEDRALSURFACE", "MULTISURFACE"], "MULTIPOLYGON")
_KINDS |= {"COMPOUNDCURVE": "MULTILINESTRING"}
_TAG = re.compile(r"(?i)\b([A-Z]\w*?)\s*(ZM|Z|M)?\s*(?=\()")
_NUMBER = r"[-+.\d][-+.\deE]*"
# What tells a geometry from a label such as "Triangle (2)" or "rgb(0, 9, 0)" in another column of a table.
_BODY = re.compile(rf"(?i)\(\s*(\(|EMPTY\b|[A-Z][ A-Z]*\(|({_NUMBER}|nan|inf)[\s,]+[-+.\d])")
_UNKNOWN_BODY = re.compile(
    rf"(?i)\((?:\s|\(|[A-Z][ A-Z]*\(|EMPTY\s*,)*{_NUMBER} +{_NUMBER}(\s*,| +[-+.\d])|\(\s*POINT\s*\("
)
_COMMENT = re.compile(r'(?m)^[ \t]*#(?!\d)[^,;\t"(\n]*(\(.*)?$')
_MEMBERS = {"featurecollection": "features", "feature": "geometry", "geometrycollection": "geometries"}
_GEOMETRIES = ("point", "linestring", "linearring", "polygon")
_ADVICE = "Convert it to a polygon, as QGIS and PostGIS's ST_CurveToLine can"


def without_comments(text: str) -> str:
    """Blanks the lines after a #, but not the rows of a table whose first cell starts with one."""
    return _COMMENT.sub("", text)


def shapes_in_wkt(text: str) -> Iterator[Any]:
    """Yields each shape in a text. Found by its brackets, it may stand in a collection or in a table."""
    position = collection_end = 0
    while tag := _TAG.search(text, position):
        kind, position = tag[1].upper(), tag.end()
        if kind == "GEOMETRYCOLLECTION":
            collection_end = max(collection_end, _end_of_brackets(text, tag))
        elif kind in _KINDS and (position < collection_end or _BODY.match(text, position)):
            position = _end_of_brackets(text, tag)
            yield _shape(text, tag, position)
        elif kind in ("POINT", "MULTIPOINT"):
            continue
        elif position < collection_end or kind == "ENVELOPE" or _UNKNOWN_BODY.match(text, position):
            raise TableError(f"{tag[0].strip()[:40]} is a geometry that is not read. {_ADVICE}", _line(tag))


def _shape(text: str, tag: re.Match[str], end: int) -> Any:
    def untagged(member: re.Match[str]) -> str:
        if member[1].upper() not in ("POLYGON", "CURVEPOLYGON", "TRIANGLE", "LINESTRING"):
            raise TableError(
                f"{tag[1]} has a {member[0].strip()[:40]}, which is not read. {_ADVICE}", _line(tag)
            )
        return ""

    body = _TAG.sub(untagged, text[tag.end() : end])
    try:
        with np.errstate(invalid="ignore"):
            return shapely.from_wkt(f"{_KINDS[tag[1].upper()]} {tag[2] or ''} {body}")
    except shapely.errors.ShapelyError as error:
        raise TableError(f"this WKT is damaged ({str(error).strip()})", _line(tag)) from None


def _end_of_brackets(text: str, tag: re.Match[str]) -> int:
    depth = 0
    for bracket in re.compile(r"[()]").finditer(text, tag.end()):
        depth += 1 if bracket[0] == "(" else -1
        if not depth:
            if re.compile(rf"\s*(,\s*\(+\s*{_NUMBER} +{_NUMBER}\s*,)").match(text, bracket.end()):
                raise TableError(f"this WKT is damaged (rings follow the end of its {tag[1]})", _line(tag))
            return bracket.end()
    raise TableError(f"this WKT is damaged (its {tag[1]} lacks a closing bracket)", _line(tag))


def _line(tag: re.Match[str]) -> int:
    return tag.string.count("\n", 0, tag.start()) + 1


def shapes_in_geojson(node: Any) -> Iterator[Any]:
    """Yields each shape in parsed GeoJSON, or in an object with a `__geo_interface__`."""
    node = getattr(node, "__geo_interface__", node)
    if not (isinstance(node, Mapping) and "type" in node):
        raise TableError("this is not GeoJSON: an object lacks its type")
    name = str(node["type"])[:40]
    if name == "Topology":
        raise TableError("this is TopoJSON, a format that is not read. Convert it to GeoJSON")
    if name.lower() not in _MEMBERS and name.lower().removeprefix("multi") not in _GEOMETRIES:
        raise TableError(f"a shape of type {name!r} is damaged or not read. {_ADVICE}")
    try:
        if key := _MEMBERS.get(name.lower()):
            _check_extensions(node)
            for member in [node[key]] if key == "geometry" else node[key]:
                yield from () if member is None else shapes_in_geojson(member)
        else:
            parts = _in_plane(node["coordinates"])
            parts = list(filter(len, parts)) if name.lower().startswith("multi") else parts
            yield shapely.geometry.shape({"type": name, "coordinates": parts})
    except (ValueError, TypeError, LookupError, AttributeError, shapely.errors.ShapelyError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise TableError(f"a shape of type {name!r} is damaged ({cause})") from None


def _check_extensions(feature: Mapping[str, Any]) -> None:
    """Notices the shapes that JSON-FG and drawing tools keep outside a feature's geometry."""
    geometry, properties = feature.get("geometry"), feature.get("properties")
    if geometry is None and isinstance(place := feature.get("place"), Mapping):
        raise TableError(f'a feature has its {place.get("type")} as a "place", which is not read. {_ADVICE}')
    is_point = isinstance(geometry, Mapping) and geometry.get("type") == "Point"
    if is_point and isinstance(properties, Mapping) and properties.get("radius"):
        message = "a Point with a radius is left out of the outline. If it is a disc, convert it to a polygon"
        warnings.warn(message, FraclapWarning, stacklevel=2)


def _in_plane(coordinates: Any) -> Any:
    """Returns nested positions without their heights and measures."""
    is_position = len(coordinates) and not isinstance(coordinates[0], list | tuple | np.ndarray)
    return coordinates[:2] if is_position else [_in_plane(each) for each in coordinates]
