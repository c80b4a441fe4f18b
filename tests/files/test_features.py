"""A geometry in WKT or GeoJSON that could change the shape is read or refused by name, never skipped."""

import json
from pathlib import Path

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

import fraclap as fl

SAMPLES = Path(__file__).parent / "samples"
SQUARE, RING = "POLYGON ((0 0, 1 0, 1 1, 0 1, 0 0))", "(2 0, 4 0, 4 1, 2 1, 2 0)"
JSON_SQUARE = shapely.geometry.mapping(shapely.from_wkt(SQUARE))
JSON_RING = [[2, 0], [4, 0], [4, 1], [2, 1], [2, 0]]
LAYOUTS = {
    "lines": "\n".join,
    "collection": lambda shapes: f"GEOMETRYCOLLECTION ({', '.join(shapes)})",
    "nested": lambda shapes: f"SRID=4326;GeometryCollection(GeometryCollection({','.join(shapes)}))",
    "table": lambda shapes: "id,WKT\n" + "".join(f'#{k},"{each}"\n' for k, each in enumerate(shapes)),
}
pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(scope="module")
def area(tmp_path_factory):
    path = tmp_path_factory.mktemp("features") / "outline.txt"

    def area(content):
        path.write_text(content if isinstance(content, str) else json.dumps(content))
        return round(float(np.exp(fl.Polygon(path).log_volume)), 9)

    return area


def features(*geometries):
    return {"type": "FeatureCollection", "features": [{"type": "Feature", "geometry": g} for g in geometries]}


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("wkt_triangle.wkt", 2),
        ("wkt_multisurface.wkt", 3),
        ("geojson_xyzm.geojson", 2),
        ("geojson_closed_lines.geojson", 15.5),
    ],
)
def test_samples(name, expected):
    assert np.exp(fl.Polygon(SAMPLES / name).log_volume) == pytest.approx(expected)


def test_an_arc_is_refused_by_name():
    with pytest.raises(fl.InputError, match="line 1: CURVEPOLYGON has a CIRCULARSTRING"):
        fl.Polygon(SAMPLES / "wkt_curvepolygon.wkt")


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(
    "other",
    [
        f"polygon({RING})",
        f"MULTIPOLYGON (EMPTY, ({RING}))",
        f"MultiSurface (Polygon ({RING}), EMPTY)",
        f"MULTISURFACE (CURVEPOLYGON ({RING}))",
        f"CurvePolygon ({RING})",
        f"POLYHEDRALSURFACE (({RING}))",
        "TIN Z (((2 0 1, 4 0 1, 4 1 2, 2 0 1)), ((2 0 1, 4 1 2, 2 1 1, 2 0 1)))",
        "TRIANGLEM((2 0 7, 6 0 7, 2 1 7, 2 0 7))",
        "PolygonZM ((2 0 1 5, 6 0 1 5, 2 1 1 5, 2 0 1 5))",
        "POLYGON((2 0 1,6 0 1,2 1 1,2 0 1))",
    ],
)
def test_wkt_that_is_read(area, layout, other):
    assert area(LAYOUTS[layout]([SQUARE, other])) == 3 and area(LAYOUTS[layout]([other])) == 2


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(
    "other",
    [
        "POLYGON EMPTY",
        "CURVEPOLYGON Z EMPTY",
        "POINT Z (5 5 5)",
        "MULTIPOINT ((5 5), (6 6))",
        "LINESTRING (0 0, 1 0, 1 1, 0 1, 0 0)",
    ],
)
def test_wkt_that_changes_nothing(area, layout, other):
    assert area(LAYOUTS[layout]([other, SQUARE])) == 1


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(
    ("other", "cause"),
    [
        ("circularstring (2 0, 4 0, 2 0)", "circularstring"),
        ("COMPOUNDCURVE (CIRCULARSTRING (2 0, 3 1, 4 0), (4 0, 2 0))", "CIRCULARSTRING"),
        (f"MultiSurface (CurvePolygon (CompoundCurve ({RING})))", "CompoundCurve"),
        ("BOX(2 0,4 1)", "BOX"),
        ("ENVELOPE (2, 4, 1, 0)", "ENVELOPE"),
        ("BUFFER (POINT (3 0), 1)", "BUFFER"),
        (f"POLYGN ({RING})", "POLYGN"),
        (f"LINESTRING {RING}", "closed LineString"),
        ("MULTILINESTRING ((2 0, 4 0, 4 1), (4 1, 2 0))", "closed LineString"),
        ("POLYGON ((2,0), (4,0), (4,1), (2,0))", "damaged"),
        ("POLYGON ((x 0, 4 0, 4 1, 2 0))", "damaged"),
        ("POLYGON ((2 0, 4 0, 4 1, 2 0)", "damaged"),
        ("POLYGON ((2 0, 4 nan, 4 1, 2 0))", "not finite"),
        (f"MULTIPOLYGON (((5 0, 6 0, 6 1, 5 0))), ({RING}))", "damaged"),
    ],
)
def test_wkt_that_is_refused(area, layout, other, cause):
    with pytest.raises(fl.InputError, match=cause):
        area(LAYOUTS[layout]([SQUARE, other]))


def test_labels_and_comments_are_not_geometries(area):
    assert area(f'name,colour,WKT (m)\nTriangle (2),"rgb(0, 9, 0)","{SQUARE}"\nLot (12 3),,\n') == 1
    assert area(f"# was POLYGON ({RING})\n{SQUARE}\n") == 1
    assert area("Triangle (3 4 5)\n0 0\n4 0\n0 3\n") == 6


def test_a_polygon_may_be_longer_than_a_line_of_a_table(area):
    assert area(SQUARE.replace(",", "," + " " * 2**19)) == 1


def test_what_has_no_area_but_may_be_meant_gets_a_note(area):
    with pytest.warns(fl.FraclapWarning, match="1 open LineString"):
        assert area(f"{SQUARE}\nLINESTRING (2 0, 4 0, 4 1)") == 1
    drawn = features(JSON_SQUARE, {"type": "Point", "coordinates": [3, 0]})
    drawn["features"][1]["properties"] = {"radius": 1}
    with pytest.warns(fl.FraclapWarning, match="Point with a radius"):
        assert area(drawn) == 1


@pytest.mark.parametrize(
    ("other", "expected"),
    [
        ({"type": "polygon", "coordinates": [[[2, 0, 5], *JSON_RING[1:]]]}, 3),
        ({"type": "MultiPolygon", "coordinates": [[], [JSON_RING]]}, 3),
        ({"type": "GeometryCollection", "geometries": [{"type": "Polygon", "coordinates": [JSON_RING]}]}, 3),
        ({"type": "Polygon", "coordinates": []}, 1),
        ({"type": "GeometryCollection", "geometries": []}, 1),
    ],
)
def test_geojson_that_is_read(area, other, expected):
    assert area(features(JSON_SQUARE, other)) == expected


@pytest.mark.parametrize(
    ("other", "cause"),
    [
        ({"type": "Circle", "center": [3, 0], "radius": 1}, "'Circle'"),
        ({"type": "CurvePolygon", "geometries": []}, "'CurvePolygon'"),
        ({"type": "Polygon", "coords": [JSON_RING]}, "lacks 'coordinates'"),
        ({"type": "Polygon", "coordinates": None}, "damaged"),
        ({"type": "Polygon", "coordinates": [[], JSON_RING]}, "damaged"),
        ({"type": "GeometryCollection", "coordinates": [JSON_RING]}, "lacks 'geometries'"),
        ({"type": "Feature", "geometry": None, "place": {"type": "Prism"}}, "Prism"),
        ({"type": "LineString", "coordinates": JSON_RING}, "closed LineString"),
    ],
)
def test_geojson_that_is_refused(area, other, cause):
    with pytest.raises(fl.InputError, match=cause):
        area(features(JSON_SQUARE, other))


NAMES = "POLYGON MULTIPOLYGON TRIANGLE TIN CURVEPOLYGON MULTISURFACE MULTICURVE LINESTRING CIRCULARSTRING"
KINDS = st.one_of(
    st.sampled_from(NAMES.split()), st.from_regex(r"[A-Z][A-Z_0-9]{2,12}", fullmatch=True)
).filter(lambda kind: "POINT" not in kind)
CASES = st.sampled_from([str.upper, str.lower, str.title])


def assert_whole_or_refused(area, content):
    try:
        assert area(content) == 3
    except fl.InputError as error:
        assert "outline.txt" in str(error)


@settings(max_examples=150, deadline=None, derandomize=True, database=None)
@given(
    st.lists(KINDS, min_size=1, max_size=2),
    CASES,
    st.integers(0, 2),
    st.sampled_from([*LAYOUTS]),
    st.booleans(),
)
def test_one_more_geometry_in_wkt_is_never_lost(area, kinds, case, depth, layout, is_first):
    other = kinds[0] + " " + "(" * depth + RING + ")" * depth
    other = case(f"{kinds[1]} ({other})" if kinds[1:] else other)
    assert_whole_or_refused(area, LAYOUTS[layout]([other, SQUARE] if is_first else [SQUARE, other]))


@settings(max_examples=150, deadline=None, derandomize=True, database=None)
@given(KINDS, CASES, st.integers(0, 2), st.sampled_from(["coordinates", "geometries", "arcs"]), st.booleans())
def test_one_more_geometry_in_geojson_is_never_lost(area, kind, case, depth, key, as_features):
    shapes = [JSON_SQUARE, {"type": case(kind), key: [JSON_RING, [JSON_RING], [[JSON_RING]]][depth]}]
    collection = {"type": "GeometryCollection", "geometries": shapes}
    assert_whole_or_refused(area, features(*shapes) if as_features else collection)
