import shutil
from pathlib import Path
from xml.etree import ElementTree

import meshio
import numpy as np
import pytest
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

import fraclap as fl

SAMPLES = Path(__file__).parents[1] / "files" / "samples"
NODES = np.array([(0, 0, 0), (0.6, 0, 0), (0.6, 0.6, 0), (0, 0.6, 0), (-0.8, 0, 0)])
TORSION = 2 / np.pi * np.sqrt(1 - np.sum(NODES**2, axis=1))
ESTIMATE = ["estimate", "problem=custom", "problem.f=1", "M=512"]


def by_vtk(path):
    reader = vtkXMLUnstructuredGridReader()
    reader.SetFileName(path)
    reader.Update()
    grid = reader.GetOutput()
    data = grid.GetPointData()
    arrays = {data.GetArrayName(k): vtk_to_numpy(data.GetArray(k)) for k in range(data.GetNumberOfArrays())}
    cells = [
        (
            grid.GetCellType(k),
            [grid.GetCell(k).GetPointId(j) for j in range(grid.GetCell(k).GetNumberOfPoints())],
        )
        for k in range(grid.GetNumberOfCells())
    ]
    return vtk_to_numpy(grid.GetPoints().GetData()), cells, arrays


@pytest.mark.parametrize("command", ["estimate", "predict"])
@pytest.mark.parametrize(
    "files", ["points=m.msh output=u.vtu", "m.msh -o u.vtu", "--output u.vtu --points m.msh", "m.msh u.vtu"]
)
def test_values_go_onto_the_users_mesh_however_the_files_are_named(
    empty_project, saved_solution, command, files
):
    meshio.Mesh(NODES, [("quad", [[0, 1, 2, 3]]), ("triangle", [[0, 3, 4]])]).write("m.msh", "gmsh22")
    words = [*ESTIMATE, "alpha=1"] if command == "estimate" else ["predict", saved_solution]
    result = empty_project.call(*words, *files.split())
    assert (result.status, result.err) == (0, "")
    points, cells, arrays = by_vtk("u.vtu")
    assert (points == NODES).all() and cells == [(9, [0, 1, 2, 3]), (5, [0, 3, 4])]
    assert arrays["u"] == pytest.approx(TORSION, rel=1e-4) and ("stderr" in arrays) == (command == "estimate")


def test_a_table_becomes_vertices_with_an_array_for_each_time(empty_project):
    Path("p.csv").write_text("x\n0\n0.5\n")
    assert (
        empty_project.call("estimate", "problem=survival", "d=1", "p.csv", "--t", "0,1", "-o", "u.vtu").status
        == 0
    )
    points, cells, arrays = by_vtk("u.vtu")
    assert points[:, 0].tolist() == [0, 0.5] and cells == [(1, [0]), (1, [1])]
    assert (arrays["u at t=0"] == 1).all() and 0.5 > arrays["u at t=1"][0] > arrays["u at t=1"][1]


@pytest.mark.parametrize("command", ["estimate", "predict"])
def test_a_problem_in_time_gives_a_series_on_the_users_mesh(empty_project, command):
    meshio.Mesh(NODES, [("quad", [[0, 1, 2, 3]]), ("triangle", [[0, 3, 4]])]).write("m.msh", "gmsh22")
    problem = fl.Problem(fl.Ball(2), 1, initial=1, T=1)
    words = ["estimate", "problem=survival", "d=2", "alpha=1", "problem.T=1", "M=8192"]
    (u := fl.solve(problem, M=256, P=128)).save("solution")
    Path("out").mkdir()
    result = empty_project.call(
        *(words if command == "estimate" else ["predict", "solution"]),
        *("points=m.msh", "t=0.5,0.1,0.5", 'output=out/a&b <"é">.pvd'),
    )
    assert (result.status, result.err) == (0, "")
    series = ElementTree.parse('out/a&b <"é">.pvd').findall("Collection/DataSet")
    assert [each.get("timestep") for each in series] == ["0.1", "0.5"] and len(
        list(Path("out").iterdir())
    ) == 3
    for each in series:
        points, cells, arrays = by_vtk(f"out/{each.get('file')}")
        assert (points == NODES).all() and cells == [(9, [0, 1, 2, 3]), (5, [0, 3, 4])]
        errors = arrays.pop("u") - u(NODES[:, :2], float(each.get("timestep")))
        assert (abs(errors) <= (4 * arrays.pop("stderr") + 1e-3 if command == "estimate" else 1e-9)).all()
        assert not arrays


@pytest.mark.parametrize("command", ["estimate", "predict"])
def test_rounded_nodes_and_points_outside(empty_project, saved_solution, command):
    shutil.copy(SAMPLES / "rounded_boundary_nodes.csv", "p.csv")
    words = [
        *(ESTIMATE if command == "estimate" else ["predict", f"solution={saved_solution}"]),
        "p.csv",
        "output=u.npy",
    ]
    assert empty_project.call(*words).err.count("snap=1e-05") == 1 and np.load("u.npy")[0, 2] > 0
    assert empty_project.call(*words, "snap=1e-5").err == ""
    assert np.load("u.npy")[:, :3].tolist() == [[0.86602, 0.5, 0], [0.86603, 0.5, 0]]
    Path("p.csv").write_text("x,y\n500,250\n")
    assert empty_project.call(*words).err.count("every point lies outside") == 1
    assert "snap must be" in empty_project.call(*words, "snap=-1").err


def test_a_custom_problem_without_data_gets_a_note(empty_project):
    Path("p.csv").write_text("x,y\n0,0\n")
    assert "no f and no g" in empty_project.call("estimate", "problem=custom", "p.csv", "-o", "u.csv").err


@pytest.mark.parametrize(
    ("words", "hint"),
    [
        ("train s=0.5", "alpha = 2s"),
        ("train m=100", "did you mean M?"),
        ("train f=1", "problem=custom problem.f="),
        ("train radius=2", "domain.radius"),
        ("estimate f=1 p.csv -o u.csv", "problem=custom problem.f="),
        ("estimate d=4 q.csv -o u.vtu", "three coordinates at most"),
        ("estimate d=4 problem=survival t=1 q.csv -o u.pvd", "three coordinates at most"),
        ("estimate d=2 p.csv -o u.pvd", "steady: write .vtu"),
        ("estimate p.csv q.csv", "the output is missing"),
    ],
)
def test_hints(empty_project, words, hint):
    Path("p.csv").write_text("x,y\n0,0\n")
    Path("q.csv").write_text("0,0,0,0\n")
    result = empty_project.call(*words.split())
    assert result.status == 2 and hint in result.err and len(list(Path().iterdir())) == 2
