"""Other programs' files, as points and as solids."""

import os
import subprocess
import sys
from pathlib import Path

import meshio
import numpy as np
import pytest
import trimesh
from vtkmodules import vtkFiltersSources, vtkIOLegacy, vtkIOXML

import fraclap as fl
from fraclap.files.grids import reading
from fraclap.files.points import load_points

SAMPLES = Path(__file__).parent / "samples"
TWO = [[0.5, 0.25], [0.1, 0.2]]
THREE = [*TWO, [0.3, 0.4]]
CUBE = np.array(
    [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1)], float
)
TETRAHEDRA = np.array([(0, 1, 2, 6), (0, 2, 3, 6), (0, 3, 7, 6), (0, 7, 4, 6), (0, 4, 5, 6), (0, 5, 1, 6)])


def volume(path):
    return pytest.approx(np.exp(fl.Mesh(path).log_volume), rel=1e-6)


def rows(array, start=None):
    return "".join(
        ("" if start is None else f"{start + k}, ") + ", ".join(map(str, row)) + "\n"
        for k, row in enumerate(array)
    )


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("names", "expected"),
    [
        (
            "comsol_unit_1.txt comsol_at.txt paraview.csv paraview_points_only.csv fluent.csv fluent_xy.csv",
            TWO,
        ),
        ("tecplot_point.dat tecplot_multiline.dat tecplot_point_yx.dat", THREE),
        ("abaqus_nodes.inp abaqus_full.inp triangle.node", THREE),
        ("ansys.txt", [[0.5, 0.25, 0.1], [0.1, 0.2, 0.3]]),
        ("tecplot_fe.dat", [[0, 0, 0.1], [0.5, 0, 0.1], [0.5, 0.5, 0.1], [0, 0.5, 0.1]]),
        ("tecplot_block.dat", [[0.1, 0.4, 0], [0.2, 0.5, 0], [0.3, 0.6, 0]]),
        ("tetra_as_points.obj", [[0, 0, 0], [0.5, 0, 0], [0, 0.5, 0], [0, 0, 0.5]]),
    ],
)
@pytest.mark.parametrize(("ending", "encoding"), [("\n", "utf-8"), ("\r\n", "utf-16"), ("\r", "utf-8-sig")])
def test_samples_as_points(write, names, expected, ending, encoding):
    for name in names.split():
        path = write((SAMPLES / name).read_text().replace("\n", ending).encode(encoding), name)
        assert load_points(path, len(expected[0])).tolist() == expected, name


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "text",
    [
        "% X,Y,T (K) @ t=1,T (K) @ t=2\n0.5,0.25,7,8\n0.1,0.2,NaN,9\n",
        "% x  y  solid.mises (N/m^2) @ 1: p=2, q=3  u + v (1)\n0.5 0.25 1+2i 4\n0.1 0.2 3 4\n",
        "% Dimension: 2\n% Coordinates\n0.5 0.25\n0.1 0.2\n% Elements (segments)\n1 2\n% Data (T)\n7\n8\n",
        "Point ID,Points_0,Points_1,Points_2,Points_Magnitude\n0,0.5,0.25,0,1\n1,0.1,0.2,0,1\n",
        "Node Number  X Location (mm)  Y Location (mm)\n1 0.5 0.25\n2 0.1 0.2\n",
        " LIST ALL NODES. DSYS= 0\n NODE X Y Z THXY\n 1 0.5 0.25 0 0\n\n NODE X Y Z THXY\n 2 0.1 0.2 0 0\n",
        "[Name]\nPlane\n\n[Data]\nX [ m ], Y [ m ], Pressure [ Pa ]\n0.5, 0.25, 1\n0.1, 0.2, 1\n",
        "cellnumber     y-coordinate     x-coordinate\n1 0.25 0.5\n2 0.2 0.1\n",
        '"Position[Y] (m)","Position[X] (m)"\n0.25,0.5\n0.2,0.1\n',
        "x(1),x(2)\n0.5,0.25\n0.1,0.2\n",
        'VARIABLES="X" "Y"\nZONE T="empty"\nZONE I=2\n0.5 0.25\n0.1 0.2\n',
        'VARIABLES="CoordinateX" "CoordinateY"\nZONE T="1 2" I=1\n0.5 0.25\nZONE I=1\n0.1, 0.2\n',
        "VARIABLES=P,X,Y\nZONE I=2, DATAPACKING=BLOCK, VARLOCATION=([1]=CELLCENTERED)\n9\n.5 .1 .25 .2\n",
        "*NODE, NSET=a\n7, 0.5, 0.25\n** more\n*Node\n3, 0.1, 0.2,\n*Node Output\nU,\n",
        "*Part, name=P\n*Node\n1, 0.25, 0\n2, -0.15, -0.05\n*End Part\n"
        "*Instance, name=I, part=P\n0.25, 0.25, 0\n*End Instance\n",
    ],
    ids=lambda text: ascii(text[:30]),
)
def test_more_of_their_kinds(write, text):
    np.testing.assert_allclose(load_points(write(text), 2), TWO, atol=1e-15)


@pytest.mark.parametrize(
    ("name", "d", "cause"),
    [
        ("comsol_unit_1.txt", 3, "coordinates x, y, but d = 3"),
        ("abaqus_nodes.inp", 3, "2 coordinates, but d = 3"),
        ("tetra.obj", 2, "3 coordinates, but d = 2"),
        ("polar.csv", 2, "r, theta look polar"),
        ("comsol_axisym.txt", 2, "r, z.* axisymmetric"),
        ("comsol_axisym.txt", 3, "r, z.* axisymmetric"),
        ("matlab_p.csv", 2, "transpose"),
        ("count_line.dat", 2, "line 2: .* count"),
        ("outline.geojson", 2, "GeoJSON"),
    ],
)
def test_samples_that_are_not_such_points(name, d, cause):
    with pytest.raises(fl.InputError, match=cause):
        load_points(SAMPLES / name, d)


def test_columns_of_other_names_get_a_note(write):
    with pytest.warns(fl.FraclapWarning, match="lat, lon are taken as x1 to x2"):
        assert load_points(write("lat,lon\n0.5,0.25\n0.1,0.2\n"), 2).tolist() == TWO


@pytest.mark.parametrize(
    ("content", "name"),
    [
        ('<?xml version="1.0"?>\n<svg>\n0 0\n1 0\n0 1\n</svg>', "SVG"),
        ("  0\r\nSECTION\r\n  2\r\nHEADER\r\n", "DXF"),
        ("ISO-10303-21;\nHEADER;\n", "STEP"),
        ("Point(1) = {0, 0, 0, 1};\n", "Gmsh geometry"),
        (b"\x89HDF\r\n\x1a\n\0\0", "HDF5"),
        ('(title "T")\n((xy/key/label "a")\n0 1\n1 2\n)\n', "Fluent"),
    ],
)
@pytest.mark.parametrize("read", [lambda path: load_points(path, 2), fl.Polygon, fl.Mesh])
def test_formats_that_are_not_read_are_named(write, content, name, read):
    with pytest.raises(fl.InputError, match=f"this is {name}.*Convert it to"):
        read(write(content))


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.msh", {"file_format": "gmsh22", "binary": False}),
        ("a.msh", {"file_format": "gmsh", "binary": False}),
        ("a.msh", {"file_format": "gmsh", "binary": True}),
        # Each damaged copy starts a process for VTK.
        pytest.param("a.vtk", {"binary": False}, marks=pytest.mark.slow),
        pytest.param("a.vtk", {"binary": True}, marks=pytest.mark.slow),
        ("a.vtu", {}),
        ("a.inp", {}),
        ("a.mesh", {}),
        ("a.node", {}),
        ("a.dat", {"file_format": "tecplot"}),
    ],
)
def test_volume_meshes_whole_and_cut_short(tmp_path, name, options, capfd):
    path = tmp_path / name
    meshio.Mesh(CUBE * [2, 1, 1], [("tetra", TETRAHEDRA)]).write(path, **options)
    capfd.readouterr()
    assert (load_points(path, 3) == CUBE * [2, 1, 1]).all() and volume(path) == 2
    content = path.read_bytes()
    for share in (0.15, 0.3, 0.45, 0.6, 0.75):
        path.write_bytes(content[: int(share * len(content))])
        with pytest.raises(fl.InputError):
            fl.Mesh(path)
    assert capfd.readouterr() == ("", "")


def test_version_4_0_of_gmsh_and_nastran_without_its_heading(write):
    gmsh = "$MeshFormat\n4 0 8\n$EndMeshFormat\n$Nodes\n1 2\n1 1 0 2\n1 0.5 0.25 0\n2 0.1 0.2 0\n$EndNodes\n"
    gmsh += "$Elements\n1 1\n1 1 1 1\n1 1 2\n$EndElements\n"
    for text in (gmsh, "GRID,1,0,0.5,0.25,0.\nGRID,2,0,0.1,0.2,0.\nENDDATA\n"):
        assert load_points(write(text), 2).tolist() == TWO


def test_accents_in_comments_do_not_depend_on_the_locale(write):
    paths = [
        write("$ pièce\nGRID,1,0,0.5,0.25,0.\nGRID,2,0,0.1,0.2,0.\nENDDATA\n", "a.bdf"),
        write(
            "# pièce\nMeshVersionFormatted 2\nDimension 2\nVertices\n2\n0.5 0.25 0\n0.1 0.2 0\nEnd\n",
            "a.mesh",
        ),
        write("% pièce\nNDIME= 2\nNPOIN= 2\n0.5 0.25\n0.1 0.2\nNELEM= 1\n3 0 1\nNMARK= 0\n", "a.su2"),
    ]
    code = (
        "import sys, fraclap.files.points as p; print([p.load_points(f, 2).tolist() for f in sys.argv[1:]])"
    )
    ascii_only = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    run = subprocess.run([sys.executable, "-c", code, *paths], env=ascii_only, capture_output=True, text=True)
    assert run.stdout.strip() == str([TWO] * 3), run.stderr


def test_bricks_of_two_instances_and_of_a_lattice(write):
    part = f"*Part, name=a\n*Node\n{rows(CUBE, 11)}"
    part += "*Element, type=DC3D8\n1, 11, 12, 13, 14,\n15, 16, 17, 18\n*End Part\n"
    turned = "*Instance, part=a\n0, 0, 0\n0, 0, 0, 0, 0, 1, 90\n*End Instance\n"
    path = write(part + "*Instance, part=a\n3, 0, 0\n*End Instance\n" + turned)
    assert volume(path) == 2 and fl.Mesh(path).contains(np.array([[3.5, 0.5, 0.5], [-0.5, 0.5, 0.5]])).all()
    lattice = [(x, y, z) for z in (0, 1) for y in (0, 1, 2) for x in (0, 1, 2, 3)]
    assert volume(write(f'VARIABLES="X","Y","Z"\nZONE I=4, J=3, K=2\n{rows(lattice)}')) == 6
    with pytest.raises(fl.InputError, match=r"kind U1 \(line 11\) are not read"):
        fl.Mesh(write(part.replace("DC3D8", "U1")))


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("l_prism_ngon.obj", 3),
        ("l_prism_ngon.ply", 3),
        ("u_prism_ngon.obj", 5),
        ("u_prism_ngon.ply", 5),
        ("overlap.obj", 1.944),
        ("tetra.off", 1 / 6),
    ],
)
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_samples_as_solids(write, name, expected, ending):
    assert volume(write((SAMPLES / name).read_text().replace("\n", ending), name)) == expected


def test_the_value_in_a_prism_with_faces_that_are_not_convex(tmp_path):
    meshio.read(SAMPLES / "l_prism_ngon.ply").write(tmp_path / "binary.ply")
    assert volume(tmp_path / "binary.ply") == 3
    result = fl.estimate(fl.Problem(fl.Mesh(SAMPLES / "l_prism_ngon.obj"), 1.5, f=1), [0.5, 0.5, 0.5], 2**15)
    assert abs(result.value - 0.1700) < 4 * result.stderr < 0.0017


def test_shells_that_overlap_a_little_keep_their_cavity(tmp_path):
    boxes = [trimesh.creation.box(bounds=bounds) for bounds in ([[0] * 3, [1] * 3], [[0.25] * 3, [0.75] * 3])]
    boxes.append(trimesh.creation.box(bounds=[[1 - 2**-16, 0.25, 0.25], [2, 0.75, 0.75]]))
    trimesh.util.concatenate(boxes).export(tmp_path / "a.stl")
    assert volume(tmp_path / "a.stl") == 1 - 1 / 8 + 1 / 4
    assert len(load_points(tmp_path / "a.stl", 3)) == 24
    assert fl.Mesh(tmp_path / "a.stl").signed_distance(np.array([[1, 0.5, 0.5]])) == pytest.approx(-0.25)


@pytest.mark.parametrize("writer", [vtkIOLegacy.vtkPolyDataWriter, vtkIOXML.vtkXMLPolyDataWriter])
def test_surfaces_that_only_vtk_reads(tmp_path, writer, monkeypatch):
    source, writer = vtkFiltersSources.vtkCubeSource(), writer()
    writer.SetInputConnection(source.GetOutputPort())
    writer.SetFileName(str(tmp_path / "a"))
    writer.Write()
    assert volume(tmp_path / "a") == 1 and len(load_points(tmp_path / "a", 3)) == 24
    monkeypatch.setattr(reading, "find_spec", lambda name: None)
    with pytest.raises(fl.InputError, match=r"\[vtk\]"):
        fl.Mesh((tmp_path / "a").rename(tmp_path / "b"))


def test_an_image_of_vtk(write):
    image = (
        '<ImageData WholeExtent="0 2 0 1 0 1" Origin="0 0 0" Spacing="1 2 1"><Piece Extent="0 2 0 1 0 1"/>'
    )
    assert volume(write(f'<VTKFile type="ImageData" version="1.0">{image}</ImageData></VTKFile>')) == 4


def test_open_and_flat_meshes_are_still_refused(write):
    with pytest.raises(fl.InputError, match="is open"):
        fl.Mesh(write((SAMPLES / "l_prism_ngon.obj").read_text().replace("f 1 2 8 7\n", "")))
    with pytest.raises(fl.InputError, match="use Polygon"):
        fl.Mesh(SAMPLES / "flat_plate.obj")


def test_a_mesh_that_lives_until_the_end_is_not_reported_as_leaked():
    keep = "ctypes.pythonapi.Py_IncRef(ctypes.py_object(fraclap.Mesh(sys.argv[1])))"
    command = [sys.executable, "-c", f"import ctypes, sys, fraclap; {keep}", SAMPLES / "tetra.obj"]
    assert subprocess.run(command, capture_output=True, text=True, check=True).stderr == ""
