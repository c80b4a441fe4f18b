"""Whatever is added to a good mesh file, the domain is not smaller in silence."""

import string
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fraclap as fl
from fraclap.files.grids import reading

# Each file has the square [0, 1]² as a cell. The addition lists the nodes of [1, 2] × [0, 1].
STRIP = [(0, 0), (1, 0), (2, 0), (0, 1), (1, 1), (2, 1)]
ROWS = "".join(f"{x} {y} 0\n" for x, y in STRIP)
LABELLED = "".join(f"{k} {x} {y} 0\n" for k, (x, y) in enumerate(STRIP, 1))
LIST = "property list uchar int vertex_indices\n"
FACET = "facet normal 0 0 1\nouter loop\nvertex {}\nvertex {}\nvertex {}\nendloop\nendfacet\n"
SOLID = FACET.format("0 0 0", "1 0 0", "1 1 0") + FACET.format("0 0 0", "1 1 0", "0 1 0")
ZONE = "ZONE N=6, E=1, DATAPACKING=POINT, ZONETYPE=FE{}\n" + ROWS
ARRAY = '<DataArray type="Int32" Name="{}" format="ascii">{}</DataArray>'
# No format knows a word that starts with J and then X, or gives these numbers to a kind of cell.
WORDS = st.text(string.ascii_uppercase + string.digits, max_size=5).map("JX".__add__)
NUMBERS = st.integers(141, 255)
# Each format's file, with its two pieces in either order, and the name that a refusal must give.
FORMATS = {
    "Gmsh 2": (
        f"$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n6\n{LABELLED}$EndNodes\n"
        "$Elements\n{n}\n{}$EndElements\n",
        "1 3 0 1 2 5 4\n", "2 {} 0 2 3 6 5\n", NUMBERS,
    ),
    "Gmsh 4": (
        f"$MeshFormat\n4.1 0 8\n$EndMeshFormat\n$Nodes\n1 6 1 6\n2 1 0 6\n1 2 3 4 5 6\n{ROWS}$EndNodes\n"
        "$Elements\n{n} {n} 1 {n}\n{}$EndElements\n",
        "2 1 3 1\n1 1 2 5 4\n", "2 1 {} 1\n2 2 3 6 5\n", NUMBERS,
    ),
    "VTK": (
        f"# vtk DataFile Version 3.0\n\nASCII\nDATASET UNSTRUCTURED_GRID\nPOINTS 6 double\n{ROWS}"
        "CELLS {n} {fives}\n{cells}CELL_TYPES {n}\n{}",
        "9\n", "{}\n", NUMBERS,
    ),
    "VTK XML": (
        '<VTKFile type="UnstructuredGrid"><UnstructuredGrid><Piece NumberOfPoints="6" NumberOfCells="{n}">'
        f'<Points><DataArray type="Float64" NumberOfComponents="3" format="ascii">{ROWS}</DataArray></Points>'
        f"<Cells>{ARRAY.format('connectivity', '{nodes}')}{ARRAY.format('offsets', '{ends}')}"
        f"{ARRAY.format('types', '{}')}</Cells></Piece></UnstructuredGrid></VTKFile>",
        "9 ", "{} ", NUMBERS,
    ),
    "Abaqus element": (
        "*Node\n" + LABELLED.replace(" ", ", ") + "{}",
        "*Element, type=CPS4\n1, 1, 2, 5, 4\n", "*Element, type={}\n2, 2, 3, 6, 5\n", WORDS,
    ),
    "Abaqus keyword": (
        "*Node\n" + LABELLED.replace(" ", ", ") + "{}",
        "*Element, type=CPS4\n1, 1, 2, 5, 4\n", "*{}\n2, 2, 3, 6, 5\n", WORDS,
    ),
    "Nastran": (
        "BEGIN BULK\n" + "".join(f"GRID,{k},,{x}.,{y}.\n" for k, (x, y) in enumerate(STRIP, 1)) + "{}",
        "CQUAD4,1,1,1,2,5,4\n", "{:8}2       1       2       3       6       5\n", WORDS.map("C".__add__),
    ),
    "Tecplot": ("VARIABLES=X,Y,Z\n{}", ZONE.format("QUADRILATERAL") + "1 2 5 4\n", ZONE + "2 3 6 5\n", WORDS),
    "Medit": (
        f"MeshVersionFormatted 2\nDimension 2\nVertices\n6\n{ROWS}{{}}End\n",
        "Quadrilaterals\n1\n1 2 5 4 0\n", "{}\n1\n2 3 6 5 0\n", WORDS,
    ),
    "SU2": (f"NDIME= 2\nNPOIN= 6\n{ROWS}NELEM= {{n}}\n{{}}", "9 0 1 4 3\n", "{} 1 2 5 4\n", NUMBERS),
    "PLY": (
        "ply\nformat ascii 1.0\nelement vertex 6\nproperty float x\nproperty float y\nproperty float z\n"
        f"{{}}end_header\n{ROWS}{{cells}}",
        f"element face 1\n{LIST}", f"element {{}} 1\n{LIST}", WORDS,
    ),
    "OBJ": ("".join(f"v {x} {y} 0\n" for x, y in STRIP) + "{}", "f 1 2 5 4\n", "{} 2 3 6 5\n", WORDS),
    "OFF": (f"OFF\n6 {{n}} 0\n{ROWS}{{}}", "4 0 1 4 3\n", "{} 1 2 5 4\n", NUMBERS),
    "STL": ("solid a\n{}endsolid a\n", SOLID, "{} 1 0 0 2 0 0 2 1 0 1 1 0\n", WORDS),
    "COMSOL": (
        "% Coordinates\n" + ROWS + "{}",
        "% Elements (quadrilaterals)\n1 2 4 5\n", "% Elements ({})\n2 3 5 6\n", WORDS,
    ),
}  # fmt: skip


def text_of(form, pieces, cells):
    counts = {"n": len(cells), "fives": 5 * len(cells), "ends": " ".join(["4", "8"][: len(cells)])}
    return form.format(
        "".join(pieces), cells="".join(f"4 {each}\n" for each in cells), nodes=" ".join(cells), **counts
    )


def check(path, name, data):
    form, good, addition, unknowns = FORMATS[name]
    path.write_text(text_of(form, [good], ["0 1 4 3"]))
    assert np.exp(fl.Polygon(path).log_volume) == pytest.approx(1)
    unknown, order = data.draw(unknowns), data.draw(st.sampled_from([1, -1]))
    path.write_text(text_of(form, [good, addition.format(unknown)][::order], ["0 1 4 3", "1 2 5 4"][::order]))
    with pytest.raises(fl.InputError) as refusal:
        fl.Polygon(path)
    assert str(unknown) in str(refusal.value).removeprefix(str(path)).upper()


@pytest.mark.parametrize("name", FORMATS)
@settings(max_examples=10, deadline=None, derandomize=True, database=None)
@given(st.data())
def test_an_unknown_element_is_refused_by_name(tmp_path_factory, name, data):
    with pytest.MonkeyPatch.context() as patch:
        # VTK itself takes a process for each file.
        patch.setattr(reading, "find_spec", lambda name: None)
        check(tmp_path_factory.mktemp("mesh") / "a", name, data)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["VTK", "VTK XML"])
@settings(max_examples=4, deadline=None, derandomize=True, database=None)
@given(st.data())
def test_vtk_itself_skips_no_unknown_cell(tmp_path_factory, name, data):
    check(tmp_path_factory.mktemp("mesh") / "a", name, data)


@given(st.integers(4, 30))
@settings(max_examples=10, deadline=None, derandomize=True, database=None)
def test_cells_of_triangle_with_an_unknown_number_of_nodes(tmp_path_factory, count):
    path = tmp_path_factory.mktemp("mesh") / "a.node"
    path.write_text("6 2 0 1\n" + LABELLED)
    path.with_suffix(".ele").write_text(f"1 {count + (count == 6)} 0\n1" + " 1 2 5" * 11)
    with pytest.raises(fl.InputError, match=f"cells with {count + (count == 6)} nodes"):
        fl.Polygon(path)


@pytest.mark.parametrize(
    "name", [name for name in FORMATS if FORMATS[name][3] is NUMBERS and "VTK" not in name]
)
@settings(max_examples=25, deadline=None, derandomize=True, database=None)
@given(st.integers(0, 140))
def test_a_cell_of_any_type_is_covered_noted_or_refused(tmp_path_factory, name, number):
    form, good, addition, _ = FORMATS[name]
    path = tmp_path_factory.mktemp("mesh") / "a"
    path.write_text(text_of(form, [good, addition.format(number)], ["", ""]))
    with warnings.catch_warnings(record=True, action="always") as notes:
        try:
            area = np.exp(fl.Polygon(path).log_volume)
        except fl.InputError:
            return
    # A vertex has no area.
    assert area > 1.49 or notes or (area == pytest.approx(1) and number == 1)
