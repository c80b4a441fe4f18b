import json
import pickle
from pathlib import Path

import meshio
import numpy as np
import pandas as pd
import pytest
import shapely

import fraclap as fl

SAMPLES = Path(__file__).parent / "samples"
DIAMOND = "1.0 0.0\n0.5 0.1\n0.0 0.0\n0.5 -0.1\n"
OUTER, INNER, APART = "0 0\n3 0\n3 3\n0 3\n", "1 1\n2 1\n2 2\n1 2\n", "5 0\n6 0\n6 1\n5 1\n"
ROWS = (OUTER + INNER).splitlines()
FRAME = shapely.box(0, 0, 3, 3) - shapely.box(1, 1, 2, 2)
pytestmark = pytest.mark.filterwarnings("error::fraclap.FraclapWarning", "ignore:the relative L2 error of")


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "outline.dat").write_text(text)
        return fl.Polygon(tmp_path / "outline.dat")

    return read


def area(domain):
    return pytest.approx(np.exp(domain.log_volume))


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        ("outline_lines.obj outline.geojson outline.wkt outline_xyz.csv flat_plate.obj", 2),
        ("count_line.dat title_word_number.dat footer.dat", 0.1),
        ("two_rings.txt", 8),
        ("lednicer_blunt.dat", 0.105),
        ("tecplot_fe.dat", 0.25),
        ("selig_footer.dat", 0.1),
    ],
)
def test_samples(names, expected):
    for name in names.split():
        assert area(fl.Polygon(SAMPLES / name)) == expected, name


def test_tabs_and_spaces_may_alternate():
    assert len(fl.Polygon(SAMPLES / "mixed_tabs.dat").vertices) == 120


@pytest.mark.parametrize(
    ("name", "alpha", "point", "expected"),
    [("outline_lines.obj", 1, [1, 0.5], 0.4467), ("two_rings.txt", 1.5, [0.5, 1.5], 0.290)],
)
def test_values_in_outlines_that_could_be_misread(name, alpha, point, expected):
    result = fl.estimate(fl.Problem(fl.Polygon(SAMPLES / name), alpha, f=1), point, 2**17)
    assert abs(result.value - expected) < 4 * result.stderr + 5e-4 < 0.01 * expected


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("HQ 1.5\n" + DIAMOND + "\n26/10/2001 http://example.org/a?t=10\nThickness: 20.0 %\n", 0.1),
        ("Lift: 6.6\n" + DIAMOND + "Slope: 6.6879\nMoment(cm0):\t-0,09\t\t\nCamber\t1.73\nCm\t- 0.04\n", 0.1),
        (DIAMOND + "\nCamber 1.73\nfor Re from 60,000 to\n400,000 and more\n1.35 with 10 of flap\n", 0.1),
        (DIAMOND + "\nCorrected\n0.5 0.11 -> 0.5 0.1\n0.5\t-0.11->-0.1\n", 0.1),
        (DIAMOND + "4 points\n", 0.1),
        ("20-32C AIRFOIL\nfrom 2 drawings\n" + DIAMOND + "\x1a", 0.1),
        ("4412\n -2.0 3.0 -2.5 3.5\n" + DIAMOND, 0.1),
        ("NACA\n1.0 ......\n1.0 (0.0)\n0.5 0.1\n0.0 ......\n0.0 0.0\n0.5 (-0.1)\n", 0.1),
        (DIAMOND.replace("\n", "\n\n"), 0.1),
        ("(1.0, 0.0),\n(0.5, 0.1),\n(0.0, 0.0),\n(0.5, -0.1)\n", 0.1),
        ("1,0;0\n0,5;0,1\n0;0\n0,5;-0,1\n", 0.1),
        ("id,y,x\n1,0,1\n2,0.1,0.5\n3,0,0\n4,-0.1,0.5\nThe end\n", 0.1),
        ("1.0 0.01\n0.5 0.1\n0.0 0.001\n\n0.0 -0.001\n0.5 -0.1\n1.0 -0.01\n", 0.1055),
        ("a\n3. 3.\n0 0\n0.5 0.1\n1 0\n0 0\n0.5 -0.1\n1 0\n", 0.1),
        ("a\n4.0 3.0\n\n0 0\n0.5 0.1\n1 0\n\n0 0\n0.5 -0.1\n1 0\n", 0.1),
        ("0 0\n0.5 0.1\n1 0\n\n0 0\n0.5 -0.1\n1 0\n", 0.1),
        (INNER + "NaN NaN\n" + OUTER, 8),
        (OUTER + "0 0\n" + INNER + "1 1\n", 8),
        ("0 0\n3 0\n\n3 3\n0 3\n0 0\n" + INNER + "1 1\n", 8),
        ("0 0 origin\n999 0\n999 999\n0 999\n", 999**2),
        ("4\n" + OUTER + "4\n" + INNER, 8),
        ("ring x y\n" + "".join(f"{k // 4} {row}\n" for k, row in enumerate(ROWS)), 8),
        (OUTER + "\n" + APART + "\n" + INNER, 9),
        (DIAMOND + "999.0 999.0\n" + APART, 1.1),
        (OUTER + "\n" + INNER + "\n1.25 1.25\n1.75 1.25\n1.75 1.75\n1.25 1.75\n", 8.25),
        ("".join(f"v {row} 0\n" for row in ROWS) + "l 1 2 3 4 1\nl -1 -2 -3 -4 -1\n", 8),
        (f"SRID=4326;{FRAME.wkt}\n{shapely.box(3, 0, 4, 1).wkt}", 9),
        (f'name,WKT\nplate,"{shapely.force_3d(FRAME).wkt}"\n', 8),
        (json.dumps({"type": "FeatureCollection", "features": [
            {"type": "Feature", "geometry": each and shapely.geometry.mapping(each)}
            for each in (FRAME, None, shapely.Point(9, 9), shapely.box(3, 3, 4, 4))
        ]}), 9),
    ],
    ids=lambda value: ascii(value)[:30],
)  # fmt: skip
def test_outlines_as_people_write_them(read, text, expected):
    assert area(read(text)) == expected


def test_a_cusp_whose_sides_meet_loses_only_that(read):
    with pytest.warns(fl.FraclapWarning, match="speck"):
        assert area(read("1.02 0\n" + DIAMOND + "1.0 0.0\n1.02 0\n")) == 0.1


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("0.9 O.1\n" + DIAMOND, "line 1"),
        (DIAMOND + "0.7\n", "line 5"),
        ("about 0.9\t-0.02\n" + DIAMOND.replace(" ", "\t"), "line 1: this may be a title or a vertex"),
        ("wedge\nTE 0.9 -0.02\n" + DIAMOND, "line 2: this may be a title or a vertex"),
        (DIAMOND.replace("-0.1", "(0.05)"), "line 4: a number in brackets may be negative"),
        ("wedge\nO.9 0.1\n" + DIAMOND, "line 2"),
        ("x,y\nabout 0.9,0.1\n" + DIAMOND.replace(" ", ","), "line 2"),
        ('{"type": null, "coordinates": []}', "damaged"),
        (DIAMOND + "0.7 abc\n" + "0.8 -0.05\n", "line 5"),
        ("0 0\n1 1\n1 0\n0 1\n", "crosses"),
        ("r theta\n" + DIAMOND, "polar"),
        ("0,0,0\n2,0,1\n2,1,0\n0,1,0\n", "third column"),
        ("POLYGON ((0 0, 1 1, 1 0, 0 1, 0 0))", "crosses"),
        ("POLYGON ((0 0, 1 1, 1", "WKT is damaged"),
        ('{"type": "Polygon", "coordinates": [[[0, 0]]]}', "damaged"),
        ('{"type": "Polygon"', "not whole JSON"),
        ('// exported\n{"type": "Polygon"}', "line 1: this is not whole JSON"),
        ('{"type": "Point", "coordinates": [0, 0]}', "no polygon"),
        ("v 0 0 0\nv 1 0 0\nv 0 1 0\nv 2 2 0\nl 1 2 3 1\nl 3 4\n", "do not form rings"),
        ((SAMPLES / "tetra.obj").read_text(), "3 coordinates"),
    ],
    ids=lambda value: ascii(value)[:30],
)
def test_broken_outlines_are_refused(read, text, cause):
    with pytest.raises(fl.InputError, match=cause):
        read(text)


@pytest.mark.parametrize("footer", ["", "\nThickness: 0.2\nCamber 0.0\n"])
@pytest.mark.parametrize("above", [2, 4])
@pytest.mark.parametrize(
    "row",
    ["0.8", "0.8 abc", "abc -0.04", "O.8 -0.04", "0.8 -0.O4", "1 O", "l 0", "1 ?", "0.8-0.04", "0.8 NaN",
     "TE 0.8 -0.04", "0.8 -0.04 -> 0.8 -0.05"],
)  # fmt: skip
def test_a_damaged_vertex_is_reported_not_taken_for_a_note(read, row, above, footer):
    rows = DIAMOND.splitlines()
    with pytest.raises(fl.InputError, match=f"line {above + 2}"):
        read("\n".join(["Diamond", *rows[:above], row, *rows[above:], footer]))


def test_a_ring_with_labels_is_not_taken_for_notes(read):
    with pytest.raises(fl.InputError, match="line 7"):
        read(OUTER + "\nhole\nA 1 1\nB 2 1\nC 2 2\n")


def test_objects_in_memory():
    for outline in (FRAME, FRAME.wkt, FRAME.boundary, shapely.geometry.mapping(FRAME)):
        assert area(pickle.loads(pickle.dumps(fl.Polygon(outline)))) == 8
    assert area(fl.Polygon(shapely.box(0, 0, 3, 3), [shapely.box(1, 1, 2, 2)])) == 8
    assert fl.Polygon(pd.DataFrame({"y": [0, 0, 1], "x": [0, 2, 0]})).upper.tolist() == [2, 1]


def test_a_subclass_cannot_become_a_union():
    class Plate(fl.Polygon):
        pass

    assert type(Plate(FRAME)) is Plate
    with pytest.raises(fl.InputError, match="several parts, which a Plate cannot"):
        Plate(FRAME | shapely.box(4, 0, 5, 1))


def test_several_parts_make_a_union_that_solves_and_saves(tmp_path):
    parts = shapely.MultiPolygon([shapely.box(0, 0, 3, 3), shapely.box(4, 0, 5, 1), shapely.box(6, 0, 7, 1)])
    domain = fl.Polygon(parts, [shapely.box(1, 1, 2, 2)])
    points = np.array([[0.5, 0.5], [4.5, 0.5], [6.5, 0.5], [1.5, 1.5], [3.5, 0.5]])
    assert area(domain) == 10 and domain.contains(points).tolist() == [True, True, True, False, False]
    u = fl.solve(fl.Problem(domain, 1, f=1), M=16, P=64, trainer=fl.Trainer(lm_steps=1))
    u.save(tmp_path)
    assert (fl.load(tmp_path)(points) == u(points)).all()


@pytest.mark.parametrize("name", ["a.vtu", "a.inp", "a.stl"])
def test_the_boundary_of_a_flat_mesh_has_its_hole_and_no_needless_vertex(tmp_path, name):
    nodes = np.array([(x, y, 0) for y in range(4) for x in range(4)], float)
    quads = np.array([(k, k + 1, k + 5, k + 4) for k in (0, 1, 2, 4, 6, 8, 9, 10)])
    meshio.Mesh(nodes, [("triangle", np.vstack([quads[:, :3], quads[:, [0, 2, 3]]]))]).write(tmp_path / name)
    frame = fl.Polygon(tmp_path / name)
    assert area(frame) == 8 and (len(frame.vertices), len(frame.holes[0])) == (4, 4)


def test_a_mesh_in_another_plane_gets_a_note(read):
    with pytest.warns(fl.FraclapWarning, match="x and z serve"):
        assert area(read("v 0 0 0\nv 2 0 0\nv 2 0 1\nv 0 0 1\nf 1/1 2/1 3/1 4/1\n")) == 2
