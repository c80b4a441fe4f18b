"""Each format's cards, keywords and kinds of cell: read, or refused by name."""

from pathlib import Path

import meshio
import numpy as np
import pytest
from vtkmodules import vtkFiltersSources, vtkIOXML

import fraclap as fl
from fraclap.files.grids import reading
from fraclap.files.points import load_points
from fraclap.files.results import result_writer

SAMPLES = Path(__file__).parent / "samples"
# Six nodes of the rectangle [0, 2] × [0, 1], and its left half as a cell.
STRIP = [(0, 0), (1, 0), (2, 0), (0, 1), (1, 1), (2, 1)]
NASTRAN = "BEGIN BULK\n" + "".join(f"GRID,{k},,{x}.,{y}.,0.\n" for k, (x, y) in enumerate(STRIP, 1))
NASTRAN += "CQUAD4,1,1,1,2,5,4\n"
ABAQUS = "*Node\n" + "".join(f"{k}, {x}, {y}\n" for k, (x, y) in enumerate(STRIP, 1))
ABAQUS += "*Element, type=CPS4, elset=A\n1, 1, 2, 5, 4\n"
GMSH = "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n6\n"
GMSH += "".join(f"{k} {x} {y} 0\n" for k, (x, y) in enumerate(STRIP, 1)) + "$EndNodes\n"
ROWS = "".join(f"{x} {y} 0\n" for x, y in STRIP)
MEDIT = f"MeshVersionFormatted 1\nDimension 2\nVertices 6\n{ROWS}Quadrilaterals\n1\n1 2 5 4 0\n"
SU2 = f"NDIME= 2\nNELEM= 1\n9 0 1 4 3 0\nNPOIN= 6\n{ROWS}"
PLY = "ply\nformat ascii 1.0\nelement vertex 6\nproperty float x\nproperty float y\nproperty float z\n"
LIST = "property list uchar int vertex_indices\n"
VTK = f"# vtk DataFile Version 3.0\n\nASCII\nDATASET UNSTRUCTURED_GRID\nPOINTS 6 double\n{ROWS}"
FACET = "facet normal 0 0 1\nouter loop\nvertex 0 0 0\nvertex 1 0 0\nvertex 0 1 0\nendloop\nendfacet\n"
pytestmark = pytest.mark.filterwarnings(
    "error::fraclap.FraclapWarning", "ignore:the domain is the whole mesh"
)


def measure(domain):
    return pytest.approx(np.exp(domain.log_volume), rel=1e-6)


def depth(domain, *point):
    return -domain.signed_distance(np.array([point], float))[0]


def slow(*values):
    """Marks a case that starts a process for VTK."""
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    ("name", "expected", "nodes", "point", "its_depth"),
    [
        ("slit_instances.inp", 1.4, 8, (0.7, 0.5), 0.5),
        ("slit_ogrid_single.dat", 7.794229, 14, (1.5, 0), 0.4330127),
        ("slit_ogrid_double.dat", 7.794229, 14, (1.5, 0), 0.4330127),
        ("slit_hanging_node.obj", 9, 8, (1.5, 1.5), 1.5),
        ("tecplot_shared_x.dat", 6, 8, (1, 1), 1),
        ("tecplot_shared_nodes.dat", 2, 6, (1, 0.5), 0.5),
        ("tecplot_passive.dat", 2, 4, (1, 0.5), 0.5),
        ("nastran_cp.bdf", 2, 4, (11, 0.5), 0.5),
        ("nastran_include.bdf", 2, 6, (1, 0.5), 0.5),
        ("nastran_large_field.bdf", 2, 6, (1, 0.5), 0.5),
        ("nastran_other_card.bdf", 2, 6, (1, 0.5), 0.5),
        ("nastran_theta.bdf", 2, 4, (1, 0.5), 0.5),
        ("nastran_no_enddata.bdf", 2, 4, (1, 0.5), 0.5),
        ("gmsh_two_groups.msh", 9, 8, (0.5, 0.5, -2), 0.5),
        ("gmsh_two_groups_touching.msh", 9, 5, (0.5, 0.5, -1), 0.5),
        ("gmsh_parametric.msh", 2, 4, (1, 0.5), 0.5),
        ("abaqus_elgen.inp", 2, 6, (1, 0.5), 0.5),
        ("abaqus_elcopy.inp", 2, 6, (1, 0.5), 0.5),
        ("abaqus_continued_instance.inp", 2, 8, (1, 0.5), 0.5),
        ("abaqus_beams.inp", 3.5, 5, (0.5, 1), 0.5),
        ("abaqus_spring_mass.inp", 2, 4, (1, 0.5), 0.5),
        ("abaqus_t3d3.inp", 2, 6, (0.5, 0.5), 0.5),
        ("ply_edges.ply", 3.5, 5, (0.5, 1), 0.5),
        ("wedge15.msh", 4, 15, (0.5, 0.5, 1), 0.5),
        ("wedge15.inp", 4, 15, (0.5, 0.5, 1), 0.5),
        ("vtk_lagrange_triangle.vtk", 2.5, 6, (1, -0.2), 0.3 / 1.25**0.5),
        ("vtk_pixel.vtk", 2, 4, (1, 0.5), 0.5),
        slow("vtk_lagrange_quad.vtk", 4.5, 9, (1, -0.2), 0.3 / 1.25**0.5),
        slow("vtk_voxel.vtk", 6, 8, (1, 0.5, 1), 0.5),
        slow("vtk_polyline.vtk", 3.5, 5, (0.5, 1), 0.5),
        slow("vtk_polyhedron.vtk", 4, 5, (1, 1, 0.25), 0.25),
        slow("wedge15.vtk", 4, 15, (0.5, 0.5, 1), 0.5),
    ],
)
def test_samples(tmp_path, name, expected, nodes, point, its_depth):
    domain = (fl.Polygon if len(point) == 2 else fl.Mesh)(SAMPLES / name)
    assert measure(domain) == expected and depth(domain, *point) == pytest.approx(its_depth, rel=1e-5)
    points = load_points(SAMPLES / name, len(point))
    assert len(points) == nodes
    with result_writer(tmp_path / "u.vtu", len(point), ["u"], SAMPLES / name) as add:
        add(points, points[:, 0])
    assert (meshio.read(tmp_path / "u.vtu").point_data["u"] == points[:, 0]).all()


def test_nodes_are_placed_but_not_welded_as_points():
    assert load_points(SAMPLES / "nastran_cp.bdf", 2).tolist() == [[10, 0], [12, 0], [12, 1], [10, 1]]
    assert load_points(SAMPLES / "slit_instances.inp", 2)[[1, 4], 0].tolist() == [0.699999988, 0.7]
    assert len(fl.Polygon(SAMPLES / "slit_ogrid_single.dat").holes) == 1


def test_a_deck_of_comments_is_refused():
    with pytest.raises(fl.InputError, match="no nodes"):
        fl.Polygon(SAMPLES / "nastran_only_comments.bdf")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (NASTRAN + "cquad4\t2\t1\t2\t3\t6\t5 $ by hand, with tabs\n", 2),
        (NASTRAN + "DEQATN  1       F(A,B)=\n        MAX(A,B)\n  ENDDATA\nCTRIA3,3,1,2,6,5\n\x1a", 1),
        (NASTRAN + "CQUAD4*,2,1,2,3,+A\n*A,6,5\n", 2),
        (NASTRAN + "CPLSTS3,2,1,2,3,6\nENDDATA\nCTRIA3,3,1,2,6,5\n", 1.5),
        (NASTRAN + "GRID,7,,1.5,-5.-1\nCQUAD8,2,1,2,3,6,5,7,,\n,,,.1\n", 2.25),
        (NASTRAN + "GRID,7,,1.5,-.5D0\nGRID,8,,2.,.5\nGRID,9,,1.5,.5\nCTRIAX6,2,1,2,7,3,8,6,9\n", 1.75),
        (NASTRAN + "PSHELL,1,1,.1\nMAT1,1,2.+11,,.3\nSPC1,1,123,1,2\nFORCE,1,3,,1.,1.\nPARAM,POST,-1\n", 1),
        (NASTRAN + "GRID,7,,0.,0.,9.\nRBE2,5,7,123,1,2\nCONM2,6,7,,1.\nCBUSH,7,2,1,7\nCBAR,8,3,1,2,7\n", 1),
        ("SOL 101\nCEND\nINCLUDE 'absent.dat'\nSET 1 = 1, 2\n" + NASTRAN.lower(), 1),
        (NASTRAN + "PARAM POST -1\nEIGRL 1 0. 9.\nCORD3G,5\nMFLUID,1\nCQUAD4          ,2,1,2,3,6,5\n", 2),
        (NASTRAN + "CBEND,9,1,1,2,4,,,1\n", 1),
        (ABAQUS + ",\n*Aqua\n*Print\n*Characteristic Length\n*Element, type=B21\n9, I.1, J.2\n", 1),
        (ABAQUS + "*Elgen, elset=B\n1, 2, 1, 1, 1\n*Elset, elset=C, generate\n1, 999999999\n", 2),
        (ABAQUS + "*Element,\n type=CPE3,\n1, 2, 3, 6\n*Element, type=S3R,\n7, 2,\n6, 5\n", 2),
        (ABAQUS + "*Node\n9, 0, 0, 5\n*Element, type=B31\n5, 1, 2, 9\n", 1),
        (
            ABAQUS + "*Solid Section, elset=A, material=M\n,\n*Material, name=M\n*Elastic\n1., .3\n"
            "*Boundary\n1, 1, 2\n*Step\n*Static\n*Cload\n2, 1, 1.\n*Any Load To Come\n*End Step\n",
            1,
        ),
        (GMSH + "$Elements\n1\n1 3 0 1 2 5 4\n$EndElements\n$Elements\n1\n2 2 0 2 3 6\n$EndElements\n", 1.5),
        (GMSH + "$Own\nany\n$EndOwn\n$Elements\n2\n1 3 1 1 1 2 5 4\n2 3 1 2 2 5 4 1\n$EndElements\n", 1),
        (MEDIT + "RequiredEdges 1\n1\nTriangles 1 2 3 6 0\nEnd\n", 1.5),
        (f"NZONE= 2\nIZONE= 1\n{SU2}IZONE= 2\n{SU2.replace('0 1 4 3', '1 2 5 4')}FFD_NBOX= 1\n0 0\n", 2),
        (f"{PLY}element tristrips 1\n{LIST}end_header\n{ROWS}8 0 1 3 4 -1 1 2 5\n", 1.5),
        (f"{PLY}element face 2\n{LIST}end_header\n{ROWS}\n4 0 1 4 3\n3 1 2 5\n", 1.5),
        (
            "VARIABLES=X,Y\nZONE N=3, E=1, F=FEPOINT, ET=TRIANGLE\n0 0\n1 0\n0 1\n1 2 3\n"
            "ZONE N=3, E=1, F=FEPOINT, ET=TRIANGLE, D=(2,FECONNECT)\n0\n-2\n0\n"
            'ZONE N=3, E=1, F=FEPOINT, ET=TRIANGLE, CONNECTIVITYSHAREZONE=1, AUXDATA a="1"\n1 1\n1 0\n0 1\n',
            2,
        ),
        ("VARIABLES=X,Y\nZONE T='x=1', I=2, J=2\n0 0\n2 0\n0 1\n2 1\n", 2),
        ("v 0 0 0\nv 2 0 0\nv 0 1 0\n// a note\nf 1 2 3\nend\n\0\0", 1),
        ("ZONE I=2, J=2, F=POINT\n0 0\n2 0\n0 1\n2 1\n\x1a", 2),
        slow(VTK + "CELLS 2 10\n4 0 1 3 4\n4 1 2 4 5\nCELL_TYPES 2\n6 8\n", 2),
    ],
    ids=lambda value: ascii(value)[-40:],
)  # fmt: skip
def test_what_real_files_hold(write, text, expected):
    assert measure(fl.Polygon(write(text))) == expected


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (NASTRAN + "CRAC2D,2,1,2,3,6,5\n", r"CRAC2D \(line 9\)"),
        (NASTRAN + "SELOC,1,1,2,4,2,3,5\n", "SELOC"),
        (NASTRAN + "=,*1,=,*1,*1,*1,*1\n", "line 9: cards such as ="),
        (NASTRAN + "BEGIN SUPER=1\n", "BEGIN SU"),
        (NASTRAN + "CQUAD4 2 1 2 3 6 5\n", "line 9: .*columns of 8"),
        (NASTRAN + "CORD2R,1,,1.,0.,0.,1.,0.,1.,+A\nMAT1,1\n+A,2.,0.,0.\n", "lacks its continuation"),
        (NASTRAN + "INCLUDE 'absent.blk'\n", "included file absent.blk is missing"),
        (NASTRAN + "INCLUDE 'file.txt'\n", "includes itself"),
        (NASTRAN + "GRID,7,3,0.,0.,0.\n", "coordinate system 3"),
        (NASTRAN + "GRID,7,3,0.,0.,0.\nCORD1R,3,7,1,2\n", "rests on itself"),
        (NASTRAN + "GRID,5,,3.,3.,0.\n", "given twice"),
        (NASTRAN + "CQUAD4,2,1,2,3,6\n", "node that is missing"),
        (ABAQUS + "*Element, type=CINPS4\n2, 2, 3, 6, 5\n", "CINPS4"),
        (ABAQUS + "*Element, type=CPS4\n2, 2, 3, 6\n", "lacks its 4 nodes"),
        (ABAQUS + "*Elmirror\n", r"\*ELMIRROR \(line 10\)"),
        (f"*Part, name=P\n{ABAQUS}", r"ends early, or lacks an \*END PART"),
        ("*Node\n1, 0, 0\n*Element, type=T2D2\n1, 1, 1\n", "nodes lie on one line"),
        ("% Elements: 2\n% Coordinates\n0 0\n1 0\n0 1\n% Elements (triangles)\n1 2 3\n", "1 of its 2"),
        (ABAQUS + "*Ngen\n1, 3\n", r"\*NGEN"),
        (ABAQUS + "*Symmetric Model Generation, reflect=line\n", "SYMMETRICMODELGENERATION"),
        (ABAQUS + "*Instance, library=old, instance=A\n*End Instance\n", "lacks the part"),
        (ABAQUS + "*Elgen\n1, 99999, 1, 1, 99999\n", "more elements than"),
        (GMSH + "$Elements\n2\n1 3 0 1 2 5 4\n2 34 0 2 3 6 5\n$EndElements\n", "type 34"),
        (GMSH + "$Elements\n1\n1 3 0 1 2 5 4\n2 3 0 2 3 6 5\n$EndElements\n", "do not fit their count"),
        (GMSH + "$Elements\n1\n1 3 0 1 2 5 4\n$EndElements\n2 3 0 2 3 6 5\n", "in no section"),
        (MEDIT + "Polygons 1\n4 2 3 6 5 0\n", "Polygons"),
        (MEDIT + "2 3 6 5 0\n", "Quadrilaterals do not fit"),
        (SU2.replace("NELEM= 1", "NELEM= 2\n7 1 2 5 4"), "type 7"),
        (SU2.replace("NELEM= 1", "NELEM= 1\n9 1 2 5 4"), "2 rows follow"),
        (f"{PLY}element face 1\n{LIST}element patch 1\n{LIST}end_header\n{ROWS}3 0 1 3\n3 1 2 5\n", "patch"),
        (f"{PLY}element face 1\n{LIST}end_header\n{ROWS}3 0 1 3\n3 1 2 5\n", "more rows"),
        (f"OFF\n6 1 0\n{ROWS}3 0 1 3\n3 1 2 5\n", "more rows"),
        (f"OFF\n6 1 0\n{ROWS}4 0 1 3\n", "lacks its 4 corners"),
        ("v 0 0 0\nv 1 0 0\nv 0 1 0\nf 1 2 3\ncall more.obj\n", "'call'"),
        ("v 0 0 0\nv 1 0 0\nv 0 1 0\nf 1 2 3\nf 1 2\n", "line 5: .*fewer than 3"),
        (f"solid a\n{FACET}endsolid a\nsolid b\n{FACET}", "no whole solid"),
        ("VARIABLES=X,Y\nZONE I=2, J=2, BLANK=1\n0 0\n1 0\n0 1\n1 1\n", "BLANK"),
        (VTK + "CELLS 2 8\n3 0 1 3\n3 1 2 5\nCELL_TYPES 1\n5\n", "differ in number"),
        slow(VTK + "CELLS 2 8\n3 0 1 3\n3 1 2 5\nCELL_TYPES 2\n5 76\n", "type 76"),
    ],
    ids=lambda value: ascii(value)[-40:],
)
def test_what_could_change_the_shape_is_refused_by_name(write, text, cause):
    with pytest.raises(fl.InputError, match=cause):
        fl.Polygon(write(text))


def test_nodes_serve_as_points_whatever_the_cells(write):
    for text in (NASTRAN + "CRAC2D,2,1,2,3,6,5\n", ABAQUS + "*Elmirror\n", MEDIT + "Polygons 0\n"):
        assert load_points(write(text), 2).tolist() == list(map(list, STRIP))


def test_coordinate_systems_of_nastran_rest_on_each_other(write):
    deck = """BEGIN BULK
GRDSET,,2
CORD2R,1,,10.,0.,0.,10.,0.,1.,+
+,10.,1.,0.
CORD2C,2,1,1.,0.,0.,1.,0.,1.
,2.,0.,0.
CORD1S,3,1,2,3
GRID,1,,0.,0.,0.
GRID,2,0,10.,1.,5.
GRID,3,,2.,90.,0.
GRID,4,3,2.,90.,90.
GRID,5,3,3.,0.,0.
"""
    expected = [[10, 1, 0], [10, 1, 5], [8, 1, 0], [10, -1, 0], [10, 1, 3]]
    np.testing.assert_allclose(load_points(write(deck), 3), expected, atol=1e-14)


def test_includes_may_nest_and_hold_bare_rows(write, tmp_path):
    (tmp_path / "parts").mkdir()
    write("2, 2, 3, 6\n*Include, input=more.inp\n", "parts/cells.inp")
    write("3, 2, 6, 5\n", "parts/more.inp")
    assert measure(fl.Polygon(write(ABAQUS + "*Element, type=CPS3\n*Include, input=parts\\cells.inp\n"))) == 2
    write("CQUAD4,2,1,2,3,6,5\n", "parts/cells.blk")
    assert measure(fl.Polygon(write(NASTRAN + "include 'parts/\n    cells.blk'\n"))) == 2


def test_cubic_cells_keep_the_nodes_of_their_edges(write):
    ring = [(0, 0), (1, -1), (2, 0), (3, 0), (3, 1), (4, 2), (3, 3), (2, 3), (1, 5), (0, 3), (0, 2), (-1, 1)]
    points = np.array([*ring, (1, 1), (2, 1), (1, 2), (2, 2)]) @ np.eye(2, 3)
    for name, kind, edges, options in (
        ("a.msh", "quad16", [7, 8, 10, 11], {"file_format": "gmsh22"}),
        ("a.vtu", "VTK_LAGRANGE_QUADRILATERAL", [8, 7, 11, 10], {}),
    ):
        cell = [0, 3, 6, 9, 1, 2, 4, 5, *edges, 12, 13, 14, 15]
        meshio.Mesh(points, [(kind, [cell])]).write(path := write("", name), **options)
        assert measure(fl.Polygon(path)) == 14


@pytest.mark.parametrize(
    ("text", "note"),
    [
        (ABAQUS + "*Element, type=T2D2\n2, 2, 3\n", "without the lines apart from them"),
        (ABAQUS + "*Element, type=CPS4\n2, 2, 3, 5, 6\n", "crosses itself"),
        ("*Node\n1, 0, 0\n2, 1, 0\n3, 0, 1\n", "nodes are taken as the outline"),
    ],
)
def test_what_may_not_be_meant_gets_a_note(write, text, note):
    with pytest.warns(fl.FraclapWarning, match=note):
        assert fl.Polygon(write(text)).contains(np.array([[0.25, 0.25]]))


def test_a_volume_mesh_keeps_the_order_of_triangles_that_stored_work_is_keyed_on(write):
    """A pyramid, and a tetrahedron listed inside out. The triangles are those of release c2475c6."""
    nodes = "*Node\n1,0,0,0\n2,2,0,0\n3,2,2,0\n4,0,2,0\n5,1,1,1\n6,1,-2,1\n"
    mesh = fl.Mesh(write(nodes + "*Element,type=C3D5\n1,1,2,3,4,5\n*Element,type=C3D4\n2,2,1,5,6\n"))
    expected = [[2, 0, 4], [1, 0, 3], [2, 3, 0], [4, 5, 3], [3, 2, 4], [5, 1, 3], [0, 1, 5], [0, 5, 4]]
    assert mesh.faces.tolist() == expected


def test_blanked_cells_are_no_part_of_the_mesh(tmp_path):
    cells, ghosts = [("quad", [[0, 1, 4, 3], [1, 2, 5, 4]])], {"vtkGhostType": [np.uint8([1, 32])]}
    meshio.Mesh(np.array(STRIP) @ np.eye(2, 3), cells, cell_data=ghosts).write(tmp_path / "a.vtu")
    assert measure(fl.Polygon(tmp_path / "a.vtu")) == 1


@pytest.mark.slow
@pytest.mark.parametrize(
    "number", [6, 9, 10, 12, 13, 14, 15, 16, 22, 23, 24, 25, 26, 27, 28, 29, 42, 69, 70, 72, 73]
)
def test_each_kind_of_cell_as_vtk_writes_it(tmp_path, number):
    source, writer = vtkFiltersSources.vtkCellTypeSource(), vtkIOXML.vtkXMLUnstructuredGridWriter()
    source.SetCellType(number)
    source.SetCellOrder(3)
    source.SetBlocksDimensions(2, 2, 2)
    writer.SetInputConnection(source.GetOutputPort())
    writer.SetFileName(str(tmp_path / "a.vtu"))
    writer.Write()
    d = source.GetCellDimension()
    assert measure((fl.Polygon if d == 2 else fl.Mesh)(tmp_path / "a.vtu")) == 2**d


@pytest.mark.slow
def test_polyhedra_among_other_cells_are_read_and_written(write, tmp_path):
    text = (SAMPLES / "vtk_polyhedron.vtk").read_text().replace("5 double", "6 double")
    text = text.replace("CELLS 1 23", "1 -2 0\nCELLS 3 31\n4 0 1 4 5\n2 0 1").replace("S 1\n", "S 3\n10 3 ")
    path = write(text)
    assert measure(fl.Mesh(path)) == 6
    with result_writer(tmp_path / "u.vtu", 3, ["u"], path) as add:
        add(load_points(path, 3), np.arange(6))
    assert measure(fl.Mesh(tmp_path / "u.vtu")) == 6


def test_without_vtk_its_cells_are_refused_with_the_remedy(write, monkeypatch):
    monkeypatch.setattr(reading, "find_spec", lambda name: None)
    with pytest.raises(fl.InputError, match=r"\[vtk\]"):
        fl.Mesh(write((SAMPLES / "vtk_voxel.vtk").read_text()))
